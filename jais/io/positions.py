"""A book of options and shares."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from jais.io.causes import cause
from jais.io.columns import DIRECTION_WORDS
from jais.io.contracts import read_contracts
from jais.io.fields import Fields
from jais.io.messages import InputError, count, quoted
from jais.io.numbers import Numbers
from jais.io.quotes import Quotes, add_volatility, read_terms


@dataclass(frozen=True)
class Book:
    """Two tables.

    Attributes:
        positions: Every row of the file, with its `status`. Only those that are "ok" count.
        underlyings: Those of the rows that count, in the order in which they first appear.
    """

    positions: pl.DataFrame
    underlyings: pl.DataFrame


def read_book(fields: Fields, *, skip_flagged: bool) -> Book:
    """Refuses a book with a flagged row, since its risk would be another book's, unless `skip_flagged`."""
    if "quantity" not in fields:
        raise fields.lacks("quantity")
    if fields.columns.side_by_side:
        raise InputError("calls and puts stand side by side, with one quantity: give each position its own row")
    fields.flag(read_contracts(fields).kind != "european", "not_european")
    quotes = read_terms(fields, book=True)
    add_volatility(fields, quotes)
    if len(currencies := set(fields.words("currency")) - {""}) > 1:
        raise InputError(
            f"the book is in {len(currencies)} currencies, whose losses cannot be added: "
            "convert spots and strikes to one, then drop the column or pass --column currency="
        )
    unnamed = (quotes.underlying == "").to_numpy()
    fields.flag(unnamed & ~unnamed.all(), "missing_underlying")
    quantity, multiplier = _read_quantity(fields), _read_multiplier(fields, quotes)
    positions = pl.DataFrame(
        {
            "row": fields.columns.rows + 1,
            "line": fields.lines,
            "symbol": quotes.symbol,
            "underlying": quotes.underlying,
            "type": pl.Series(quotes.type, dtype=pl.String),
            "quantity": quantity,
            "multiplier": multiplier,
            **{name: getattr(quotes, name) for name in ("spot", "rate", "dividend_yield", "strike", "maturity")},
            "volatility": quotes.volatility,
            "volatility_source": pl.Series(quotes.volatility_source, dtype=pl.String),
            "status": pl.Series(fields.status, dtype=pl.String),
        }
    ).fill_nan(None)

    sound, flagged = (positions.filter((pl.col("status") == "ok") == wanted) for wanted in (True, False))
    if len(flagged):
        line, status = flagged["line"][0], flagged["status"][0]
        fault = f"{len(flagged):,} of {count(len(positions), 'position')} (first on line {line}: {cause(status)})"
        if sound.is_empty() or not skip_flagged:
            remedy = "" if sound.is_empty() else ". Mend the file, or pass --skip-flagged for the risk of the rest"
            raise InputError(f"cannot use {fault}{remedy}")
        fields.notes.warnings.append(f"This is NOT the risk of the whole book. It leaves out {fault}.")
    return Book(positions, _underlyings(fields, sound))


def _read_quantity(fields: Fields) -> np.ndarray:
    quantity = fields.filled("quantity", fields.numbers("quantity"))
    if "direction" not in fields:
        return quantity
    words = fields.words("direction").str.replace_all("-", " ")
    sign = words.replace_strict(DIRECTION_WORDS, default=0).to_numpy()
    fields.flag((sign == 0) & (words == "").to_numpy() & (quantity > 0), "missing_direction")
    fields.flag((sign == 0) & (words != "").to_numpy(), "malformed_direction")
    fields.flag((sign > 0) & (quantity < 0), "conflicting_terms")
    return np.where(sign < 0, -np.abs(quantity), quantity)


def _read_multiplier(fields: Fields, quotes: Quotes) -> np.ndarray:
    numbers, is_share = fields.numbers("multiplier"), quotes.type == "share"
    blank = numbers.blank & ~is_share
    multiplier = fields.filled(
        "multiplier", Numbers(np.where(numbers.blank, 1.0, numbers.values), blank, numbers.has_percent_sign), 1.0
    )
    if blank.any() and "multiplier" not in fields.hints.values:
        fields.notes.warnings.append(
            f"The multiplier is 1 for {count(blank.sum(), 'option')} without one. For contracts, pass --multiplier 100."
        )
    fields.flag(multiplier <= 0, "invalid_multiplier")
    return multiplier


def _underlyings(fields: Fields, positions: pl.DataFrame) -> pl.DataFrame:
    shared = ("spot", "rate", "dividend_yield")
    for role in shared:
        first = pl.col(role).first().over("underlying")
        if len(odd := positions.with_columns(first=first).filter(pl.col(role) != first)):
            name, line, value, other = odd.select("underlying", "line", role, "first").row(0)
            raise InputError(
                f"{quoted(name) if name else 'the underlying'} has a {role.replace('_', ' ')} of {other}, but {value} "
                f"on line {line}: give each underlying its own name and one {role.replace('_', ' ')}"
            )
    # A share's own volatility comes first, then the options by distance from the money, then --volatility.
    distance = (pl.col("strike") / pl.col("spot")).log().abs()
    stated = (pl.col("type") == "share") & (pl.col("volatility_source") == "file")
    best = positions.filter(pl.col("volatility").is_not_null()).sort(
        ~stated, distance, "maturity", "volatility", nulls_last=True
    )
    table = (
        positions.unique("underlying", keep="first", maintain_order=True)
        .select("underlying", *shared)
        .join(
            best.unique("underlying", keep="first").select("underlying", "volatility", volatility_line="line"),
            on="underlying",
            how="left",
            maintain_order="left",
        )
    )
    if len(lacking := table.filter(pl.col("volatility").is_null())):
        raise InputError(
            f"{quoted(lacking['underlying'][0])} has no volatility: put one in its row, or pass --volatility"
        )
    fields.notes.assumptions.append(
        "An underlying's volatility is that of its share row, or else of its option nearest the money."
    )
    if len(twins := table.filter(pl.col("spot").is_duplicated())):
        one, other = twins.filter(pl.col("spot") == twins["spot"][0])["underlying"][:2]
        fields.notes.warnings.append(
            f"{quoted(one)} and {quoted(other)} have the same spot, but count as two underlyings. "
            "If they are one, name it in a column called underlying."
        )
    return table
