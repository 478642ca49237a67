"""The commands' readers, for use from Python."""

import datetime
import warnings
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl

from jais.finance import BlackScholes, Portfolio
from jais.io.books.portfolios import portfolio_and_model
from jais.io.books.positions import Book, read_book
from jais.io.chains.contracts import read_contracts
from jais.io.chains.quotes import read_terms
from jais.io.chains.spots import take_underlying_rows
from jais.io.chains.volatilities import add_volatility
from jais.io.messages import Notes
from jais.io.roles.fields import Fields
from jais.io.roles.hints import make_hints
from jais.io.tables.grid import Source

Term: TypeAlias = float | Mapping[str, float] | None

_COLUMNS = ("type", "spot", "strike", "maturity", "rate", "dividend_yield", "market_price", "volatility")


def read_quotes(
    path: Source,
    *,
    spot: Term = None,
    rate: Term = None,
    dividend_yield: Term = None,
    volatility: Term = None,
    date: str | datetime.date | None = None,
    expiry: str | datetime.date | None = None,
    type: Literal["call", "put"] | None = None,
    exercise: Literal["european", "american"] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    date_order: Literal["mdy", "dmy", "ymd"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
) -> pl.DataFrame:
    """A row for each option in a table that `jais price` can read, or `InputError`. Its doubts become warnings.

    The columns are `symbol`, `underlying`, `contract`, `type`, `spot`, `strike`, `maturity` in years, `rate`,
    `dividend_yield`, `market_price`, `volatility`, `status` and `exercise`. Only a row whose status is "ok" is whole.
    The further terms of an exotic contract are not returned. Each keyword is the command's flag of that name.

    Args:
        path: CSV, Parquet or xlsx; or a pandas or polars frame.
        spot: For the rows that have none, like the next three: one number, or one for each underlying by name.
        columns: The file's column for a role, such as `{"strike": "K"}`.
        units: Of a role's column, such as `{"strike": "thousandths"}`.
    """
    values = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield, "volatility": volatility}
    reading = columns, units, date_order, decimal, encoding
    fields = _fields(path, values, {"date": date, "expiry": expiry}, reading, type=type, exercise=exercise)
    with fields.gathering():
        take_underlying_rows(fields)
        kinds = read_contracts(fields).kind
        quotes = read_terms(fields, exotic=kinds != "european")
        add_volatility(fields, quotes)
    _warn(fields)
    table = {
        "contract": np.where(quotes.is_american, "american", kinds),
        **{name: getattr(quotes, name) for name in _COLUMNS},
        "status": fields.status,
        "exercise": np.where(quotes.is_american, "american", "european"),
    }
    names = {"symbol": quotes.symbol, "underlying": quotes.underlying}
    return pl.DataFrame(names | {name: column.tolist() for name, column in table.items()})


class Positions:
    """A book, as tables and as the arguments of `portfolio_risk`.

    Attributes:
        positions: A polars table with the columns that `jais risk` writes. Only a row whose status is "ok" counts.
        underlyings: Another, in the order of the model's vectors.
        portfolio: The rows that count, but for cash, in the book's currency.
        model: Their underlyings.
        cash: What the book is worth beyond the portfolio.
    """

    positions: pl.DataFrame
    underlyings: pl.DataFrame
    portfolio: Portfolio
    model: BlackScholes
    cash: float

    def __init__(self, book: Book) -> None:
        self.positions, self.underlyings = book.positions, book.underlyings
        self.portfolio, self.model, self.cash = portfolio_and_model(book)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, column: str) -> pl.Series:
        return self.positions[column]

    def __repr__(self) -> str:
        return repr(self.positions)


def read_positions(
    path: Source,
    *,
    spot: Term = None,
    rate: Term = None,
    dividend_yield: Term = None,
    volatility: Term = None,
    multiplier: Term = None,
    fx: Mapping[str, float] | None = None,
    date: str | datetime.date | None = None,
    expiry: str | datetime.date | None = None,
    type: Literal["call", "put", "share", "future"] | None = None,
    exercise: Literal["european", "american"] | None = None,
    skip_flagged: bool = False,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    date_order: Literal["mdy", "dmy", "ymd"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
) -> Positions:
    """The book in a table that `jais risk` can read, or `InputError`. The arguments are as for `read_quotes`."""
    values = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield, "volatility": volatility}
    reading = columns, units, date_order, decimal, encoding
    more = {"type": type, "exercise": exercise, "fx": _texts(fx)}
    fields = _fields(
        path, values | {"multiplier": multiplier}, {"date": date, "expiry": expiry}, reading, book=True, **more
    )
    book = read_book(fields, skip_flagged=skip_flagged)
    _warn(fields)
    return Positions(book)


def _fields(
    source: Source,
    values: dict[str, Term],
    dates: dict[str, Any],
    reading: tuple[Any, ...],
    book: bool = False,
    **more: Any,
) -> Fields:
    """The keywords go through the flags' own checks."""
    texts = {role: _texts(value) for role, value in values.items()}
    days = {role: None if day is None else str(day) for role, day in dates.items()}
    hints = make_hints(texts, days, _texts(reading[0]), _texts(reading[1]), *reading[2:], **more)
    return Fields(source, hints, Notes(), book=book)


def _texts(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{name}={each}" for name, each in value.items()]
    return [] if value is None else [str(value)]


def _warn(fields: Fields) -> None:
    for warning in fields.notes.warnings:
        warnings.warn(warning, stacklevel=3)
