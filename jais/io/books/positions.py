"""A book of options, shares, futures and cash."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from jais.io.books.currencies import read_currencies
from jais.io.books.history import History
from jais.io.books.outline import read_outline
from jais.io.books.sizes import Reconciliation, read_multiplier, read_quantity, read_values, reconcile
from jais.io.books.underlyings import read_underlyings
from jais.io.books.unread import ask_about_unread
from jais.io.causes import cause
from jais.io.chains.contracts import read_contracts
from jais.io.chains.kinds import OPTIONS, Instruments, held_instruments
from jais.io.chains.prices import read_fractions, read_market_price, without_entry_prices
from jais.io.chains.quotes import read_terms
from jais.io.chains.volatilities import add_volatility
from jais.io.messages import InputError, count, quoted
from jais.io.roles.fields import Fields
from jais.io.roles.hints import for_each

# The statuses that no guess at another term can cause.
_SURE = ("may_be_a_future", "may_be_short", "unsupported_kind", "adjusted_contract", "shifted_row", "malformed_row")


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


def read_book(fields: Fields, *, skip_flagged: bool, history: History | None = None) -> Book:
    """Refuses a book with a flagged row, since its risk would be another book's, unless `skip_flagged`."""
    if fields.columns.side_by_side:
        raise InputError("calls and puts stand side by side, with one quantity: give each position its own row")
    with fields.gathering() as questions:
        if "quantity" not in fields:
            fields.lacks("quantity")
        positions, reconciliation, historic = _read_positions(fields, history, skip_flagged)
        is_idle = _are_idle(fields, positions)
        sound, flagged = (positions.filter(~is_idle & ((fields.status == "ok") == own)) for own in (True, False))
        # After a question the statuses rest on a guess, so only what is sure to be missing is asked too.
        is_guess = bool(questions)
        if len(flagged) and (sound.is_empty() or not skip_flagged):
            _ask_about_rows(
                fields,
                positions,
                flagged.filter(pl.col("status").is_in(_SURE) | (not is_guess)),
                ~is_idle,
                len(sound) > 0,
            )
        elif len(flagged):
            fields.notes.warnings.append(
                f"This is NOT the risk of the whole book. It leaves out {_fault(flagged, positions)}."
            )
        _ask_about_volatilities(fields, positions.filter(~is_idle) if questions else sound, historic)
    if is_idle.any():
        lines = fields.lines[is_idle]
        fields.notes.assumptions.append(
            f"Rows with no risk are skipped: {count(len(lines), 'line')}, first {lines[0]}."
        )
    underlyings = read_underlyings(fields, sound.filter(pl.col("type") != "cash"), historic)
    return Book(positions.filter(~is_idle), underlyings, reconciliation)


def _are_idle(fields: Fields, positions: pl.DataFrame) -> np.ndarray:
    """Rows that hold nothing, or a share that is worth nothing. One that is sound may still serve its underlying."""
    value = pl.col("market_value")
    is_void = (pl.col("quantity") == 0) & (value.fill_null(0) == 0)
    is_void |= (
        pl.col("type").is_in(["share", "fund"])
        & (pl.col("market_price").fill_null(0) == 0)
        & (value == 0)
        & (pl.col("status") != "ok")
    )
    is_void = is_void.fill_null(False) & ~pl.col("status").is_in(["malformed_row", "shifted_row"])
    serves = (pl.col("status") == "ok") & (~is_void).any().over("underlying")
    idle = positions.select(is_void & ~serves).to_series().to_numpy()
    if idle.all():
        raise InputError("the book holds nothing: every row has a quantity or a value of 0")
    return idle


def _fault(flagged: pl.DataFrame, positions: pl.DataFrame) -> str:
    """The first row of each status."""
    firsts = flagged.unique("status", keep="first", maintain_order=True).select("line", "symbol", "status").rows()
    parts = (
        f"{f'{quoted(symbol)}, ' * bool(symbol)}on line {line}: {cause(status)}" for line, symbol, status in firsts
    )
    return f"{len(flagged):,} of {count(len(positions), 'position')} (first {'; also '.join(parts)})"


def _ask_about_rows(
    fields: Fields, positions: pl.DataFrame, flagged: pl.DataFrame, rows: np.ndarray, has_rest: bool
) -> None:
    """A row has one status, but may lack several terms that flags could give."""
    is_valued = rows & ~positions["type"].is_in(["other", "cash", ""]).to_numpy()
    lacking = {role: positions.filter(fields.gaps.get(role, False) & is_valued) for role in ("spot", "multiplier")}
    names = {role: own["underlying"].unique(maintain_order=True).to_list() for role, own in lacking.items()}
    flags = " ".join(for_each(role, own) for role, own in names.items() if own)
    if len(flagged):
        remedy = f". Pass {flags}" if flags else ". Mend the file" if has_rest else ""
        remedy += ", or pass --skip-flagged for the risk of the rest" * has_rest
        fields.ask(f"cannot use {_fault(flagged, positions)}{remedy}")
    elif flags:
        fields.ask(f"some rows have no {' or '.join(role for role, own in names.items() if own)}: pass {flags}")


def _ask_about_volatilities(fields: Fields, positions: pl.DataFrame, historic: Mapping[str, float]) -> None:
    """An option's price will imply one, once its other terms are known."""
    is_known = pl.col("volatility").is_not_null() & (pl.col("volatility_source") != "borrowed")
    is_known |= (pl.col("status") != "ok") & pl.col("type").is_in(OPTIONS) & (pl.col("market_price") > 0)
    held = positions.filter(~pl.col("type").is_in(["cash", "other", ""]), pl.col("status") != "shifted_row")
    names = held.filter(~is_known.any().over("underlying"))["underlying"].unique(maintain_order=True)
    if lacking := [name for name in names if name not in historic]:
        fields.ask(
            f"{quoted(lacking[0])}{f' and {len(lacking) - 1:,} more have' if lacking[1:] else ' has'} no volatility: "
            f"put one in a row, or pass {for_each('volatility', lacking)} or --history FILE"
        )


def _read_positions(
    fields: Fields, history: History | None, skip_flagged: bool
) -> tuple[pl.DataFrame, Reconciliation | None, dict[str, float]]:
    read_fractions(fields)
    without_entry_prices(fields)
    outline = read_outline(fields)
    fields.flag(read_contracts(fields).kind != "european", "not_european")
    price = read_market_price(fields)
    held = held_instruments(fields, outline.rows, price)
    fields.name_rows(held.underlying)
    is_cash, unnamed = held.kind == "cash", (held.underlying == "").to_numpy()
    fields.flag(unnamed & ~is_cash & (~unnamed.all() | (held.symbol != "").to_numpy()), "missing_underlying")
    historic = history.volatilities_for(held.underlying.filter(~is_cash).unique().to_list()) if history else {}
    for role in ("market_price", "last", "bid", "ask", "spot"):
        # Of a future that is not known, an apostrophe may part points from any fraction.
        is_unread = fields.peek(role).str.contains(r"^\d+'\d+$").to_numpy() & np.isnan(
            fields.corrected.get(role, np.nan)
        )
        fields.flag(is_unread & ((held.kind == "future") | held.on_future), "malformed_market_price")
    quantity = read_quantity(fields, outline, held.kind)
    currency, fx = read_currencies(fields, held)
    price = _unit_prices(fields, held, np.where(held.is_option & (quantity < 0), np.abs(price), price), outline.cash)
    price = _bill_prices(fields, held, quantity, price)
    values = read_values(fields, quantity, price)
    with np.errstate(all="ignore"):
        # The stated values may be in the book's currency, as those of its shares then show.
        in_base = np.any((fx != 1) & ~held.is_option & np.isclose(values, quantity * price * fx, rtol=0.005))
        local = values / fx if in_base else values
        multiplier = read_multiplier(fields, held, np.abs(local / (quantity * price)))
        unit_value = np.where(held.kind == "future", np.nan, local / (quantity * multiplier))
    ask_about_unread(fields, held, quantity, np.isclose(unit_value, price, rtol=0.02))
    reconciliation = reconcile(fields, held, quantity * multiplier, price, values, fx, outline)
    # An option's value is at its mark, which is later than its last trade.
    is_last = held.is_option & np.isnan(fields.numbers("market_price").values) & np.isnan(fields.numbers("ask").values)
    with np.errstate(all="ignore"):
        is_stale = is_last & (np.abs(unit_value - price) > 0.01 * price + 0.005)
    from_value = (~(price > 0) | is_stale) & (unit_value > 0) & np.isfinite(unit_value)
    quotes = read_terms(fields, held=held, price=np.where(from_value, unit_value, price), skips_flagged=skip_flagged)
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
    return positions.fill_nan(None), reconciliation, historic


def _unit_prices(fields: Fields, held: Instruments, price: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """A share's may stand in the spot's column. The price of a balance is 1, whatever rate stands beside it."""
    price = np.where(~held.is_option & ~(price > 0), fields.numbers("spot").values, price)
    is_balance = (
        np.isfinite(amounts)
        | ~(price > 0)
        | held.terms["ticker"].str.contains("^[A-Za-z]{3}$").fill_null(False).to_numpy()
    )
    return np.where((held.kind == "cash") & is_balance & ~np.asarray(held.is_bill), 1.0, price)


def _bill_prices(fields: Fields, held: Instruments, quantity: np.ndarray, price: np.ndarray) -> np.ndarray:
    """A bill's price is in percent of its face. Its stated value shows if the quantity is in thousands."""
    if not np.any(held.is_bill):
        return price
    fields.notes.assumptions.append(
        f"Treasury bills count as cash, with no risk: {count(np.sum(held.is_bill), 'row')}."
    )
    with np.errstate(all="ignore"):
        in_thousands = np.isclose(fields.numbers("market_value").values / (quantity * price), 10, rtol=0.02)
    return np.where(held.is_bill, price * np.where(in_thousands, 10, 0.01), price)
