"""The volatility of each row."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from jais.core.status import Status
from jais.io.chains.kinds import OPTIONS
from jais.io.chains.prices import is_unreadable
from jais.io.chains.quotes import Quotes
from jais.io.chains.units import read_volatility
from jais.io.messages import count
from jais.io.roles.catalogue import QUOTE_ROLES
from jais.io.roles.fields import Fields
from jais.io.tables.numbers import Numbers

# Vendors write 0, or a solver's floor such as 1e-5, where they found no volatility.
_NO_VOLATILITY = 1e-3
_NEAR, _FAR_FROM_QUOTES = 1.5, 0.1  # Standard deviations; a share of the volatility.
_STALE = 0.1  # Of the spot. A price further under the payoff shows a wrong term.


def add_volatility(fields: Fields, quotes: Quotes, historic: Mapping[str, float] | None = None) -> None:
    """Take each row's volatility from the file, or else the flag, or else its market price.

    In a book, an option whose price is missing or stale borrows one, at last from the `historic` ones.
    """
    is_option, for_all = np.isin(quotes.type, (*OPTIONS, "")), quotes.type != "fund"
    flagged = ~np.isnan(fields.given("volatility", for_all=for_all))
    if not flagged.any() and not historic and not any(role in fields for role in (*QUOTE_ROLES, "market_value")):
        fields.lacks("volatility", "nor a market_price. Pass --volatility, or ")
    implied = quotes.implied(quotes.maturity)
    bounds = np.asarray(implied.status)
    numbers = read_volatility(fields, np.asarray(implied.volatility), quotes.market_price > 0)
    has_other = ~np.isnan(quotes.market_price) | flagged
    blank = numbers.blank | (numbers.values == 0) | (has_other & (np.abs(numbers.values) < _NO_VOLATILITY))
    from_market = blank & ~flagged
    numbers = Numbers(numbers.values, blank, numbers.has_percent_sign)
    unreadable, default = is_unreadable(fields, quotes.quoted_price), np.asarray(implied.volatility)
    borrowed = np.zeros(fields.size, bool)
    if fields.book:
        is_low = (bounds == Status.BELOW_ARBITRAGE_BOUND) & (quotes.payoff - quotes.market_price < _STALE * quotes.spot)
        stale = (
            from_market
            & is_option
            & ~unreadable
            & (is_low | ~(np.abs(quotes.market_price) > 0))
            & (fields.status == "ok")
        )
        known = np.where(blank, np.where(flagged, fields.given("volatility"), default), numbers.values)
        default = np.where(
            stale, _nearest(quotes, np.where(fields.status == "ok", known, np.nan), stale, historic or {}), default
        )
        borrowed = stale & np.isfinite(default)
        from_market &= ~borrowed
    for status in (Status.BELOW_ARBITRAGE_BOUND, Status.ABOVE_ARBITRAGE_BOUND):
        fields.flag(from_market & (bounds == status), status.name.lower())
    fields.flag(from_market & unreadable, "malformed_market_price")
    quotes.volatility = fields.filled("volatility", numbers, default, needed=is_option, for_all=for_all)
    places = np.select([np.isnan(quotes.volatility), from_market, borrowed, blank], [0, 1, 2, 3], 4)
    quotes.volatility_source = source = np.array(["", "implied", "borrowed", "flag", "file"], object)[places]

    if num_implied := int(np.sum(source == "implied")):
        fields.notes.assumptions.append(
            f"The volatility of {count(num_implied, 'row')} is implied from the market price, so agreement with that "
            "price is circular: it checks the sampler, and is no evidence about the market."
        )
    if borrowed.any():
        fields.notes.warnings.append(
            f"The price of {count(borrowed.sum(), 'option')} is missing, zero or stale, first on line "
            f"{fields.lines[borrowed][0]}. The volatility is borrowed from the nearest row on the same underlying."
        )
    outside = ~borrowed & np.isin(bounds, (Status.BELOW_ARBITRAGE_BOUND, Status.ABOVE_ARBITRAGE_BOUND))
    if num_outside := int(np.sum(outside & ~from_market & (fields.status == "ok"))):
        fields.notes.warnings.append(
            f"The market price of {count(num_outside, 'row')} is outside the arbitrage bounds. "
            "Their volatility does not come from it, so they are priced."
        )
    telling = ~from_market & ~borrowed & (quotes.market_price > 0) & ~quotes.is_explained_by_payoff
    ratios = (np.asarray(implied.volatility) / quotes.volatility)[telling]
    too_high = (
        np.sum((bounds == Status.ABOVE_ARBITRAGE_BOUND) & ~quotes.is_explained_by_payoff)
        > np.sum(quotes.market_price > 0) / 2
    )
    if too_high or (len(ratios) and np.mean((ratios > 0.2) & (ratios < 5)) < 0.1 and np.isfinite(ratios).any()):
        fields.notes.warnings.append(
            "The market prices do not fit the other terms. They may be in other units than the spot, "
            "such as cents or whole contracts."
        )
    else:
        _compare(fields, quotes, np.asarray(implied.volatility), telling & (source == "file"))


def _compare(fields: Fields, quotes: Quotes, implied: np.ndarray, stated: np.ndarray) -> None:
    """A volatility and a quote are witnesses of one thing. Vendors' models differ, so the median row is judged."""
    with np.errstate(all="ignore"):
        distance = np.abs(np.log(quotes.strike / quotes.spot)) / (quotes.volatility * np.sqrt(quotes.maturity))
        ratios = (quotes.volatility / implied)[stated & (distance < _NEAR) & (fields.status == "ok") & (implied > 0)]
    if len(ratios) and abs(gap := np.median(ratios) - 1) > _FAR_FROM_QUOTES:
        fields.notes.warnings.append(
            f"The prices are far from the file's own quotes: near the money its volatilities are {abs(gap):.0%} "
            f"{'over' if gap > 0 else 'under'} those that the quotes imply. Check the date, the spot and the rates, "
            "or pass --column volatility= to imply them."
        )


def _nearest(quotes: Quotes, known: np.ndarray, wanted: np.ndarray, historic: Mapping[str, float]) -> np.ndarray:
    """That of the option nearest in strike and time, or else of a share, on the same underlying."""
    if not wanted.any():
        return np.full(len(known), np.nan)
    from scipy.spatial import KDTree  # Slow to import, and most books never come here.

    with np.errstate(all="ignore"):
        places = np.nan_to_num(
            np.stack([np.log(quotes.strike), np.sqrt(quotes.maturity) / 4], axis=1), nan=1e3, posinf=1e3, neginf=1e3
        )
    found, table = (
        np.full(len(known), np.nan),
        pl.DataFrame({"name": quotes.underlying, "wanted": wanted}).with_row_index(),
    )
    for name, group in table.filter(pl.col("wanted").any().over("name")).group_by("name").agg("index").rows():
        rows = np.array(group)
        lenders, rows = rows[known[rows] > 0], rows[wanted[rows]]
        nearest = KDTree(places[lenders]).query(places[rows], p=1)[1] if len(lenders) else None
        found[rows] = historic.get(name, np.nan) if nearest is None else known[lenders[nearest]]
    return found
