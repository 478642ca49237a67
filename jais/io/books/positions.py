"""A book of options, shares, futures and cash."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from jais.io.books.currencies import read_currencies
from jais.io.books.outline import read_outline
from jais.io.books.sizes import Reconciliation, read_multiplier, read_quantity, read_values, reconcile
from jais.io.books.underlyings import read_underlyings
from jais.io.books.unread import ask_about_unread
from jais.io.causes import cause
from jais.io.chains.contracts import read_contracts
from jais.io.chains.kinds import Instruments, held_instruments
from jais.io.chains.prices import read_market_price, without_entry_prices
from jais.io.chains.quotes import read_terms
from jais.io.chains.volatilities import add_volatility
from jais.io.messages import InputError, count, quoted
from jais.io.roles.fields import Fields


@dataclass(frozen=True)
class Book:
    """What a file holds.

    Attributes:
        positions: Each with its `status`. Only those that are "ok" count.
        underlyings: Those of the rows that count, in the order in which they first appear.
        reconciliation: None if the file states no values.
    """

    positions: pl.DataFrame
    underlyings: pl.DataFrame
    reconciliation: Reconciliation | None


def read_book(fields: Fields, *, skip_flagged: bool, historic: Mapping[str, float] | None = None) -> Book:
    """Refuses a book with a flagged row, since its risk would be another book's, unless `skip_flagged`.

    `historic` holds volatilities from prices over time.
    """
    if "quantity" not in fields:
        raise fields.lacks("quantity")
    if fields.columns.side_by_side:
        raise InputError("calls and puts stand side by side, with one quantity: give each position its own row")
    positions, reconciliation = _read_positions(fields, historic or {})
    sound, flagged = (positions.filter((pl.col("status") == "ok") == wanted) for wanted in (True, False))
    if len(flagged):
        line, symbol, status = flagged.select("line", "symbol", "status").row(0)
        named = f"{quoted(symbol)}, " * bool(symbol)
        fault = (
            f"{len(flagged):,} of {count(len(positions), 'position')} (first {named}on line {line}: {cause(status)})"
        )
        if sound.is_empty() or not skip_flagged:
            remedy = "" if sound.is_empty() else ". Mend the file, or pass --skip-flagged for the risk of the rest"
            raise InputError(f"cannot use {fault}{remedy}")
        fields.notes.warnings.append(f"This is NOT the risk of the whole book. It leaves out {fault}.")
    underlyings = read_underlyings(fields, sound.filter(pl.col("type") != "cash"), historic or {})
    return Book(positions, underlyings, reconciliation)


def _read_positions(fields: Fields, historic: Mapping[str, float]) -> tuple[pl.DataFrame, Reconciliation | None]:
    without_entry_prices(fields)
    outline = read_outline(fields)
    fields.flag(read_contracts(fields).kind != "european", "not_european")
    price = read_market_price(fields)
    held = held_instruments(fields, outline.rows, price)
    fields.name_rows(held.underlying)
    is_cash, unnamed = held.kind == "cash", (held.underlying == "").to_numpy()
    fields.flag(unnamed & ~is_cash & ~unnamed.all(), "missing_underlying")
    # The price of a bond future may be in 32nds, after an apostrophe.
    ticks = np.any(
        [fields.peek(role).str.contains(r"^\d+'\d+$").to_numpy() for role in ("market_price", "last")], axis=0
    )
    fields.flag(ticks & ((held.kind == "future") | held.on_future), "malformed_market_price")
    quantity = read_quantity(fields, outline, held.kind)
    currency, fx = read_currencies(fields, held)
    price = _unit_prices(fields, held, np.where(held.is_option & (quantity < 0), np.abs(price), price), outline.cash)
    values = read_values(fields, quantity, price)
    with np.errstate(all="ignore"):
        # The stated values may be in the book's currency, as those of its shares then show.
        in_base = np.any((fx != 1) & ~held.is_option & np.isclose(values, quantity * price * fx, rtol=0.005))
        local = values / fx if in_base else values
        multiplier = read_multiplier(fields, held, np.abs(local / (quantity * price)))
        unit_value = np.where(held.kind == "future", np.nan, local / (quantity * multiplier))
    ask_about_unread(fields, held, quantity, np.isclose(unit_value, price, rtol=0.02))
    reconciliation = reconcile(fields, held, quantity * multiplier, price, values, fx, outline.totals)
    quotes = read_terms(
        fields, held=held, price=np.where(~(price > 0) & (unit_value > 0) & np.isfinite(unit_value), unit_value, price)
    )
    add_volatility(fields, quotes, historic)
    only_options = {name: np.where(held.is_option, getattr(quotes, name), np.nan) for name in ("strike", "maturity")}
    positions = pl.DataFrame(
        {
            "row": fields.columns.rows + 1,
            "line": fields.lines,
            "symbol": quotes.symbol,
            "underlying": quotes.underlying,
            "type": pl.Series(quotes.type, dtype=pl.String),
            "quantity": quantity,
            "multiplier": multiplier,
            **{name: np.where(is_cash, np.nan, getattr(quotes, name)) for name in ("spot", "rate", "dividend_yield")},
            **only_options,
            "volatility": np.where(is_cash, np.nan, quotes.volatility),
            "volatility_source": pl.Series(np.where(is_cash, "", quotes.volatility_source), dtype=pl.String),
            "status": pl.Series(fields.status, dtype=pl.String),
            "exercise": np.select([quotes.is_american, held.is_option], ["american", "european"], ""),
            "market_price": quotes.quoted_price,
            "market_value": values,
            "currency": currency,
            "fx": fx,
        }
    )
    return positions.fill_nan(None), reconciliation


def _unit_prices(fields: Fields, held: Instruments, price: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """A share's may stand in the spot's column. The price of a balance is 1, whatever rate stands beside it."""
    price = np.where(~held.is_option & ~(price > 0), fields.numbers("spot").values, price)
    is_balance = (
        np.isfinite(amounts)
        | ~(price > 0)
        | held.terms["ticker"].str.contains("^[A-Za-z]{3}$").fill_null(False).to_numpy()
    )
    return np.where((held.kind == "cash") & is_balance, 1.0, price)
