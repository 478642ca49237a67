"""The command's reader, for use from Python."""

import os
import warnings
from pathlib import Path

import numpy as np
import polars as pl

from jais.io.contracts import read_contracts
from jais.io.fields import Fields, Hints
from jais.io.messages import Notes
from jais.io.quotes import add_volatility, read_terms

_COLUMNS = ("type", "spot", "strike", "maturity", "rate", "dividend_yield", "market_price", "volatility")


def read_options(
    path: str | os.PathLike[str],
    *,
    spot: float | None = None,
    rate: float | None = None,
    dividend_yield: float | None = None,
    volatility: float | None = None,
    columns: dict[str, str] | None = None,
) -> pl.DataFrame:
    """A row for each option in a file that `jais price` can read, or `InputError`. Its doubts become warnings.

    The columns are `symbol`, `contract`, `type`, `spot`, `strike`, `maturity` in years, `rate`, `dividend_yield`,
    `market_price`, `volatility`, `status` and `exercise`. Only a row whose status is "ok" is whole. The further
    terms of an exotic contract are not returned.

    Args:
        path: CSV, Parquet or xlsx.
        spot: For the rows that have none, like the next three.
        columns: The file's column for a role, such as `{"strike": "K"}`.
    """
    given = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield, "volatility": volatility}
    values = {role: value for role, value in given.items() if value is not None}
    fields = Fields(Path(path), Hints(values, columns=columns or {}), Notes())
    kinds = read_contracts(fields).kind
    quotes = read_terms(fields, exotic=kinds != "european")
    add_volatility(fields, quotes)
    for warning in fields.notes.warnings:
        warnings.warn(warning, stacklevel=2)
    table = {
        "contract": np.where(quotes.is_american, "american", kinds),
        **{name: getattr(quotes, name) for name in _COLUMNS},
        "status": fields.status,
    }
    table["exercise"] = np.where(quotes.is_american, "american", "european")
    return pl.DataFrame({"symbol": quotes.symbol} | {name: column.tolist() for name, column in table.items()})
