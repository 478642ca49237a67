"""The market price of each row."""

from collections.abc import Callable

import numpy as np
import polars as pl

from jais.io.messages import count, quoted
from jais.io.roles.catalogue import ENTRY_PRICES
from jais.io.roles.fields import Fields
from jais.io.roles.markets import IN_FRACTIONS, from_fractions
from jais.io.roles.names import simplified
from jais.io.roles.symbols import parse_symbols
from jais.io.tables.numbers import is_blank

COINS = ("BTC", "ETH", "XBT")


def read_market_price(fields: Fields, *, quietly: bool = False) -> np.ndarray:
    """A stated price, or else the mid of bid and ask, or else the last trade, which may be stale."""
    price = fields.numbers("market_price").values
    if np.isnan(price).any() and "bid" in fields and "ask" in fields:
        bid, ask = fields.numbers("bid").values, fields.numbers("ask").values
        quoted_mid = np.isnan(price) & (bid >= 0) & (ask >= bid) & (ask > 0)
        price = np.where(quoted_mid, (bid + ask) / 2, price)
        if quoted_mid.any() and not quietly:
            fields.notes.assumptions.append(
                f"The market price of {count(quoted_mid.sum(), 'row')} is the mid of bid and ask."
            )
    if np.isnan(price).any() and "last" in fields and "market_price" not in fields:
        last = fields.numbers("last").values
        traded = np.isnan(price) & (last != 0) & ~np.isnan(last)
        price = np.where(traded, last, price)
        if traded.any() and not quietly:
            name = quoted(fields.columns.headers["last"])
            fields.notes.assumptions.append(f"The market price of {count(traded.sum(), 'row')} is from {name}.")
    return price


def read_fractions(fields: Fields) -> None:
    """Bond and grain futures are quoted in parts of a point. Elsewhere an apostrophe groups thousands."""
    symbol = fields.peek("symbol")
    names = symbol.zip_with(is_blank(fields.peek("underlying")), fields.peek("underlying"))
    for role in ("market_price", "bid", "ask", "last", "spot"):
        if role in fields and fields.peek(role).str.contains(IN_FRACTIONS).any():
            is_option = parse_symbols(symbol)["type"].is_not_null().to_numpy() | (fields.numbers("strike").values > 0)
            values = np.fmax(
                *(from_fractions(fields.peek(role), each, is_option & (role != "spot")) for each in (symbol, names))
            )
            if np.isfinite(values).any():
                fields.corrected[role] = values
                fields.notes.assumptions.append(
                    f"Prices such as {fields.peek(role)[int(np.nanargmax(values))]} are in parts of a point."
                )


def is_unreadable(fields: Fields, price: np.ndarray) -> np.ndarray:
    columns = [fields.numbers(role) for role in ("market_price", "bid", "ask", "last") if role in fields.used]
    return np.asarray(np.isnan(price) & np.any([np.isnan(each.values) & ~each.blank for each in columns], axis=0))


def without_entry_prices(fields: Fields) -> None:
    """In a book with the dates of its trades, a bare "Price" or "Premium" may be what was paid then."""
    name = fields.columns.headers.get("last", "")
    is_dated = fields.peek("trade_date").n_unique() > 1 or ("trade_date" in fields and "date" in fields.hints.dates)
    is_chosen = {"last", "market_price"} & fields.hints.columns.keys()
    if not is_dated or simplified(name) not in ENTRY_PRICES or is_chosen or "market_price" in fields:
        return
    if "market_value" in fields or "bid" in fields or all(fields.has(role) for role in ("spot", "volatility")):
        del fields.columns.cells["last"]
        return
    fields.ask(
        f"column {quoted(name)} may be the price of each trade, not today's: pass --column market_price=NAME if it is "
        "today's, or else --spot and --volatility"
    )


def in_coins(
    fields: Fields, underlying: pl.Series, price: np.ndarray, spot: np.ndarray, misfit: Callable[[np.ndarray], float]
) -> np.ndarray:
    """Which prices are in units of the underlying. `misfit` says how badly some prices fit the stated volatilities."""
    unit = fields.hints.units.get("market_price")
    named = fields.words("currency").str.to_uppercase()
    found = (
        ((named == underlying) & (named != "")).to_numpy()
        if unit is None
        else np.full(fields.size, unit == "underlying")
    )
    suspect = underlying.is_in(COINS).to_numpy() & (named == "").to_numpy() & (spot > 100) & (price > 0)
    if unit is None and suspect.any() and np.median(price[suspect]) < 1:
        if fields.has("volatility"):
            found = found | (suspect & (misfit(np.where(suspect, price * spot, price)) < misfit(price)))
        else:
            fields.ask(
                f"a price of {price[suspect][0]:g} may be in the coin: pass --unit market_price=underlying or "
                "--unit market_price=currency"
            )
    if (found := found & np.isfinite(price)).any():
        fields.notes.assumptions.append(
            f"The market price of {count(found.sum(), 'row')} is in coins or other units of the underlying, "
            "and is multiplied by the spot."
        )
    return np.asarray(found)
