"""Tables of European options."""

from pathlib import Path

import numpy as np

from experiments.tools import ROOT
from jais.cli.messages import Notes
from jais.cli.reading.fields import Fields, Hints
from jais.cli.reading.quotes import add_volatility, read_terms
from jais.finance import BlackScholes, European

EXAMPLE = ROOT / "examples" / "options.csv"


def read_options(path: Path, rate: float = 0.01) -> tuple[European, BlackScholes]:
    """The rows of a file that can be priced."""
    fields = Fields(path, Hints(values={"rate": rate}), Notes())
    quotes = read_terms(fields)
    add_volatility(fields, quotes)
    good = fields.status == "ok"
    return (
        European(quotes.strike[good], quotes.maturity[good], quotes.type[good] == "call"),
        BlackScholes(quotes.spot[good], quotes.rate[good], quotes.volatility[good], quotes.dividend_yield[good]),
    )


def made_up_options(count: int) -> tuple[European, BlackScholes]:
    """Listed options as they tend to be: a week to two years, within two standard deviations of the spot."""
    random = np.random.default_rng(0)
    maturity, volatility = random.integers(7, 730, count) / 365, random.uniform(0.15, 0.9, count)
    strike = 100 * np.exp(random.uniform(-2, 2, count) * volatility * np.sqrt(maturity))
    model = BlackScholes(np.full(count, 100.0), np.full(count, 0.01), volatility, np.zeros(count))
    return European(strike, maturity, random.random(count) < 0.5), model
