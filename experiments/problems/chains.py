"""Tables of European options."""

from pathlib import Path

import numpy as np

from experiments.tools import ROOT
from jais import io
from jais.finance import BlackScholes, European

EXAMPLE = ROOT / "examples" / "options.csv"


def read_options(path: Path, rate: float = 0.01) -> tuple[European, BlackScholes]:
    """The rows of a file that can be priced."""
    table = io.read_quotes(path, rate=rate).filter(status="ok")
    strike, maturity, kind, *model = table["strike", "maturity", "type", "spot", "rate", "volatility", "dividend_yield"]
    return European(strike.to_numpy(), maturity.to_numpy(), (kind == "call").to_numpy()), BlackScholes(
        *map(np.array, model)
    )


def made_up_options(count: int) -> tuple[European, BlackScholes]:
    """Listed options as they tend to be: a week to two years, within two standard deviations of the spot."""
    random = np.random.default_rng(0)
    maturity, volatility = random.integers(7, 730, count) / 365, random.uniform(0.15, 0.9, count)
    strike = 100 * np.exp(random.uniform(-2, 2, count) * volatility * np.sqrt(maturity))
    model = BlackScholes(np.full(count, 100.0), np.full(count, 0.01), volatility, np.zeros(count))
    return European(strike, maturity, random.random(count) < 0.5), model
