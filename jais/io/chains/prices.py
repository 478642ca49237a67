"""The market price of each row."""

from collections.abc import Callable

import numpy as np
import polars as pl

from jais.io.messages import InputError, count, quoted
from jais.io.roles.fields import Fields
from jais.io.roles.names import ENTRY_PRICES, simplified

_COINS = ("BTC", "ETH", "XBT")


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
    raise InputError(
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
    suspect = underlying.is_in(_COINS).to_numpy() & (named == "").to_numpy() & (spot > 100) & (price > 0)
    if unit is None and suspect.any() and np.median(price[suspect]) < 1:
        if fields.has("volatility"):
            found = found | (suspect & (misfit(np.where(suspect, price * spot, price)) < misfit(price)))
        else:
            raise InputError(
                f"a price of {price[suspect][0]:g} may be in the coin: pass --unit market_price=underlying or "
                "--unit market_price=currency"
            )
    if (found := found & np.isfinite(price)).any():
        fields.notes.assumptions.append(
            f"The market price of {count(found.sum(), 'row')} is in coins or other units of the underlying, "
            "and is multiplied by the spot."
        )
    return np.asarray(found)
