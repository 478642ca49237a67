"""Each published experiment, in its quick mode, prints what theory or its source says."""

import importlib
import re

import pytest
from pytest import approx  # noqa: PT013

from experiments.published.__main__ import SCRIPTS

# A row's first cell, a column, and the value there. Quick runs are few and short, so tolerances are about four errors.
CLAIMS = {
    "adaptation": [("12", "estimate", approx(4.80e-5, rel=0.04))],
    "phases": [("two regions", "estimate", approx(2.59e-5, rel=0.02))],
    "slides": [
        ("hard mixture, M = 2", "mass", approx(1, abs=0.003)),
        ("hard mixture, M = 2", "mean", approx(1, abs=0.08)),
        ("adaptive from N(3, 1)", "relative RMSE", approx(0, abs=0.01)),
    ],
    "slides_options": [("payoff-weighted", "worst", approx(0, abs=0.025))],
    "fundamentals": [
        ("N(4, 1.5²)", "mean", approx(3.167e-5, rel=0.07)),
        ("N(3, 1.5²), from the tail", "VaR", approx(3.6885, rel=0.015)),
        ("U(−2, 2)", "mean", approx(0.7385, rel=0.04)),  # The part of E[X²] that this proposal can see.
        ("U(−2, 2)", "flagged", 1),
    ],
    "lecture": [("min", "median over truth", approx(1, rel=0.25)), ("max", "median over truth", approx(0.5, rel=0.1))],
    "note": [("3", "exact VRF", approx(17.9)), ("3", "coverage", 1), ("20", "flagged", 1)],
    "metropolis": [("Gaussian, 2-d", "RMSE, adaptive", approx(0, abs=0.03))],
    "paper": [("SGD", "price", approx(2.1649e-5, rel=0.35)), ("SGD", "VaR", approx(2.284673, rel=0.005))],
    "closed_loop": [("strangle, 45 and 220", "closed loop", approx(3.7073e-4, rel=0.3))],
    "asian_ratios": [("Asian call 45, 16 fixings, volatility 0.1", "price", approx(6.055, abs=0.001))],
}


def cells(printed):
    """The cells of all Markdown tables, by their row's first cell and their column."""
    found = {}
    for table in re.findall(r"(?m)(?:^\|.*\n)+", printed):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        found |= {(row[0], column): cell for row in rows for column, cell in zip(header, row, strict=False)}
    return found


def number(cell):
    return float(re.sub(r" ± [\d.]+|[(),]", "", cell))


@pytest.mark.parametrize("name", SCRIPTS)
@pytest.mark.long
def test_the_quick_mode_prints_the_known_values(name, x64, capsys):
    importlib.import_module(f"experiments.published.{name}").main(quick=True)
    found = cells(capsys.readouterr().out)
    for row, column, value in CLAIMS[name]:
        assert number(found[row, column]) == value, (row, column)
