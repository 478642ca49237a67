"""The study on the tuning problems, which is in-sample: `python -m experiments.calibration.tuning --help`."""

import argparse
import dataclasses
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np

from experiments.calibration.summary import Summary
from experiments.problems import Case
from experiments.problems.tuning import evidence, greeks, integrals, options, reliability, risk
from experiments.results import save_numbers
from experiments.tools import SEED, print_table


def study(case: Case, replications: int, *, with_rtol: bool) -> Summary:
    # Each problem has its own keys, so that their errors are independent.
    keys = jax.random.split(jax.random.key((SEED + int.from_bytes(case.name.encode())) % (2**31 - 1)), replications)
    limits = {"budget": case.budget} | ({"rtol": case.rtol} if with_rtol else {})
    runs = jax.tree.map(lambda *leaves: np.array(leaves), *(case.solve(key, **limits) for key in keys))
    return Summary.of(runs, case.truth, relative=case.relative, truth_error=case.truth_error)


def rows(cases: list[Case], replications: int, *, with_rtol: bool) -> Iterator[tuple[object, ...]]:
    summaries = []
    for case in cases:
        summaries.append(study(case, replications, with_rtol=with_rtol))
        yield case.name, *summaries[-1][:4]
    yield "geometric mean; shares of all runs", *Summary.pooled(summaries)[:4]


def main() -> None:
    tables: dict[str, Callable[[], list[Case]]] = {
        "integrals": integrals.cases,
        "evidence": lambda: evidence.cases(flags.data),
        "rare-events": reliability.cases,
        "1000-d": lambda: [reliability.case(reliability.linear(1000), 500_000)],
        "risk": risk.cases,
        "prices": options.cases,
        "greeks": greeks.cases,
    }
    parser = argparse.ArgumentParser(
        description="Run each one-call function many times on problems with known answers."
    )
    parser.add_argument("--table", choices=list(tables), action="append", help="default: all")
    parser.add_argument("--only", default="", help="a pattern for the problems' names")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--precision", choices=["float32", "float64"], action="append", help="default: both")
    parser.add_argument("--stop", choices=["budget", "rtol"], action="append", help="default: both")
    parser.add_argument("--data", type=Path, help="a folder with radiata_pine.csv and pima.csv")
    parser.add_argument("--budget", type=int, help="in place of each problem's own")
    flags = parser.parse_args()
    kept = []
    for precision in flags.precision or ["float64", "float32"]:
        jax.config.update("jax_enable_x64", precision == "float64")
        for title, make_cases in tables.items():
            cases = make_cases() if title in (flags.table or tables) else []
            cases = [dataclasses.replace(case, budget=flags.budget or case.budget) for case in cases]
            for stop in flags.stop or ["budget", "rtol"]:
                chosen = [c for c in cases if re.search(flags.only, c.name) and (c.rtol or stop == "budget")]
                if chosen:
                    found, copies = itertools.tee(rows(chosen, flags.replications, with_rtol=stop == "rtol"))
                    heading = f"{title}, {precision}, to the {stop}, {flags.replications} replications"
                    print_table(heading, ("problem", "RMSE", "coverage", "flagged", "silently wrong"), found)
                    kept += [(title, precision, stop, flags.replications, *row) for row in copies]
    columns = "table", "precision", "stop", "runs", "problem", "rmse", "coverage", "flagged", "silently_wrong"
    save_numbers("tuning-problems", columns, kept)


if __name__ == "__main__":
    main()
