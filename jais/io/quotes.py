"""The terms of each option in a file."""

import functools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from jais.core.pytree import take
from jais.core.status import Status
from jais.finance import American, Curve, European, ImpliedVolatility, implied_volatility
from jais.io.columns import TYPE_WORDS
from jais.io.exercise import is_never_early, is_remarked_american, read_american, stated_styles
from jais.io.fields import Fields, look_up
from jais.io.maturity import read_maturity
from jais.io.messages import InputError, count, quoted
from jais.io.names import QUOTE_ROLES, simplified
from jais.io.numbers import Numbers, is_blank, parse_numbers
from jais.io.padding import BLOCK, SOLVER_BLOCK, in_blocks
from jais.io.symbols import parse_symbols
from jais.io.units import read_rate, read_volatility

# A name may come before the number, but then the number has decimals: "S&P 500" is no spot.
_SPOT_REMARK = (
    r"(?i)\b(?:last|spot|underlying|stock price)(?: price| value| index)?\s*[:=,]\s*"
    r"(?:\W{0,3}?|\D{0,12}?(?=[\d,]+\.\d))(\d+(?:[.,]\d+)*)(?![\d/:-]|[.,]\d| \d)"
)
# Vendors write 0, or a solver's floor such as 1e-5, where they found no volatility.
_NO_VOLATILITY = 1e-3


@dataclass
class Quotes:
    """One entry for each option. A number is NaN where the file gives none; `fields.status` has the faults.

    `market_price` is `quoted_price` for calls and puts. Other prices say nothing of a volatility by their formulas.
    `shared` holds the arguments of a model that all rows have in common: a curve as the rate, and cash dividends.
    """

    symbol: pl.Series
    underlying: pl.Series
    type: np.ndarray
    spot: np.ndarray
    strike: np.ndarray
    rate: np.ndarray
    dividend_yield: np.ndarray
    quoted_price: np.ndarray
    market_price: np.ndarray
    maturity: np.ndarray
    volatility: np.ndarray
    volatility_source: np.ndarray
    is_american: np.ndarray
    shared: dict[str, Any]

    @property
    def may_pay_early(self) -> np.ndarray:
        """The American options that can be worth more than European ones."""
        never = not self.shared and is_never_early(self.type == "call", self.rate, self.dividend_yield)
        return np.asarray(self.is_american & ~np.asarray(never))

    def implied(self, maturity: np.ndarray, *, roughly: bool = False) -> ImpliedVolatility:
        """The volatilities of the market prices, as NumPy arrays. `roughly` takes only the quick formula."""
        found: Any = ImpliedVolatility(np.full(len(maturity), np.nan), np.full(len(maturity), Status.INVALID_INPUT))  # type: ignore[arg-type]
        early, shared = self.may_pay_early & (not roughly), {} if roughly else self.shared
        terms = {name: getattr(self, name) for name in ("spot", "rate", "dividend_yield")}
        columns = self.market_price, (self.strike, maturity, self.type == "call"), terms
        for kind, chosen in ((European, ~early), (American, early)):
            if len(rows := np.flatnonzero(chosen & ~np.isnan(self.market_price))):
                block = BLOCK if kind is European and not shared else SOLVER_BLOCK
                part = in_blocks(functools.partial(_implied, kind, shared), *take(columns, rows), block=block)
                found.volatility[rows], found.status[rows] = part.volatility, part.status
        return found  # type: ignore[no-any-return]


def _implied(kind: Any, shared: dict[str, Any], price: Any, contract: Any, market: Any) -> ImpliedVolatility:
    return implied_volatility(price, kind(*contract), **market | shared)


def read_terms(fields: Fields, *, exotic: np.ndarray | bool = False, book: bool = False) -> Quotes:
    """Everything but the volatility, which not every model needs.

    `exotic` marks the rows that are not plain calls or puts. A `book` may hold shares, its rows on one
    underlying need give the spot, rate and yield only once, and its options count as European.
    """
    symbol = fields.text("symbol" if "symbol" in fields else "underlying")
    named = parse_symbols(symbol)
    kind = _read_type(fields, named["type"], book)
    is_option = kind != "share"
    underlying = named["root"].fill_null(symbol)
    underlying = underlying.zip_with(is_blank(fields.text("underlying")), fields.text("underlying"))
    underlying = underlying.str.to_uppercase()
    groups = underlying if book else None
    price = _read_market_price(fields)
    spots = fields.numbers("spot")
    own_price = spots.blank & ~is_option & (price > 0)
    spots = Numbers(np.where(own_price, price, spots.values), spots.blank & ~own_price, spots.has_percent_sign)
    spot = _read_spot(fields, spots.shared_within(groups), underlying)
    if "strike" not in fields and named["strike"].is_null().all() and is_option.any():
        raise fields.lacks("strike")
    strike = fields.filled("strike", fields.numbers("strike"), named["strike"].to_numpy(), needed=is_option)
    fields.flag(spot <= 0, "invalid_spot")
    fields.flag(is_option & (strike <= 0), "invalid_strike")
    unknown, shared = np.full(fields.size, np.nan), _read_shared(fields, underlying)
    quotes = Quotes(
        symbol=symbol,
        underlying=underlying,
        type=kind,
        spot=spot,
        strike=strike,
        rate=np.zeros(fields.size) if "rate" in shared else read_rate(fields, "rate", groups),
        dividend_yield=read_rate(fields, "dividend_yield", groups),
        quoted_price=price,
        market_price=np.where(exotic | ~is_option, np.nan, price),
        maturity=unknown,
        volatility=unknown,
        volatility_source=np.full(fields.size, "", object),
        is_american=np.zeros(fields.size, bool) if book else read_american(fields, is_option & ~np.asarray(exotic)),
        shared=shared,
    )
    if book and (np.any(stated_styles(fields) == "american") or is_remarked_american(fields)):
        fields.notes.warnings.append("The file says that exercise is American. Early exercise is not valued.")

    def misfit(maturity: np.ndarray) -> float:
        gaps = np.log10(
            np.maximum(fields.numbers("volatility").values, 1e-9) / quotes.implied(maturity, roughly=True).volatility
        )
        gaps = np.minimum(np.abs(gaps), np.abs(gaps - 2))  # The unit is not settled yet.
        usable = (quotes.market_price > 0) & (fields.numbers("volatility").values > 0)
        return float(np.median(np.nan_to_num(gaps[usable], nan=np.inf)) * np.log(10)) if usable.any() else np.nan

    if is_option.any():
        quotes.maturity = read_maturity(fields, named["expiry"].fill_null(""), misfit, is_option)
    _warn(fields, quotes)
    return quotes


def add_volatility(fields: Fields, quotes: Quotes) -> None:
    """Take each row's volatility from the file, or else the flag, or else its market price."""
    flag = fields.hints.values.get("volatility")
    if flag is None and not any(role in fields for role in QUOTE_ROLES):
        raise fields.lacks("volatility", "nor a market_price. Pass --volatility, or ")
    implied = quotes.implied(quotes.maturity)
    bounds = np.asarray(implied.status)
    numbers = read_volatility(fields, np.asarray(implied.volatility), quotes.market_price > 0)
    has_other = ~np.isnan(quotes.market_price) | (flag is not None)
    blank = numbers.blank | (numbers.values == 0) | (has_other & (np.abs(numbers.values) < _NO_VOLATILITY))
    from_market = blank & (flag is None)
    for status in (Status.BELOW_ARBITRAGE_BOUND, Status.ABOVE_ARBITRAGE_BOUND):
        fields.flag(from_market & (bounds == status), status.name.lower())
    fields.flag(from_market & _unreadable_price(fields, quotes), "malformed_market_price")
    numbers = Numbers(numbers.values, blank, numbers.has_percent_sign)
    quotes.volatility = fields.filled(
        "volatility", numbers, np.asarray(implied.volatility), needed=quotes.type != "share"
    )
    fields.flag(quotes.volatility < 0, "invalid_volatility")
    places = np.select([np.isnan(quotes.volatility), from_market, blank], [0, 1, 2], 3)
    quotes.volatility_source = source = np.array(["", "implied", "flag", "file"], object)[places]

    if num_implied := int(np.sum(source == "implied")):
        fields.notes.assumptions.append(
            f"The volatility of {count(num_implied, 'row')} is implied from the market price, so agreement with that "
            "price is circular: it checks the sampler, and is no evidence about the market."
        )
    outside = np.isin(bounds, (Status.BELOW_ARBITRAGE_BOUND, Status.ABOVE_ARBITRAGE_BOUND))
    if num_outside := int(np.sum(outside & ~from_market & (fields.status == "ok"))):
        fields.notes.warnings.append(
            f"The market price of {count(num_outside, 'row')} is outside the arbitrage bounds. "
            "Their volatility does not come from it, so they are priced."
        )
    ratios = (np.asarray(implied.volatility) / quotes.volatility)[~from_market & (quotes.market_price > 0)]
    too_high = np.sum(bounds == Status.ABOVE_ARBITRAGE_BOUND) > np.sum(quotes.market_price > 0) / 2
    if too_high or (len(ratios) and np.mean((ratios > 0.2) & (ratios < 5)) < 0.1 and np.isfinite(ratios).any()):
        fields.notes.warnings.append(
            "The market prices do not fit the other terms. They may be in other units than the spot, "
            "such as cents or whole contracts."
        )


def _read_shared(fields: Fields, underlying: pl.Series) -> dict[str, Any]:
    shared: dict[str, Any] = {}
    if fields.hints.zero_rates:
        if "rate" in fields or "rate" in fields.hints.values:
            raise InputError("--zero-rate takes the place of the rate: leave out --rate, and pass --column rate=")
        shared["rate"] = Curve(*zip(*fields.hints.zero_rates, strict=True))
        fields.notes.assumptions.append("The forward rate is flat between the times of --zero-rate, and beyond them.")
    if fields.hints.dividends:
        shared["dividends"] = np.array(fields.hints.dividends)
        fields.notes.assumptions.append("The spot of every row drops by the cash of each --dividend.")
        if len(names := underlying.str.head(3).unique()) > 1:
            fields.notes.warnings.append(f"The dividends serve every row, though there are {len(names):,} symbols.")
    return shared


def _read_type(fields: Fields, from_symbol: pl.Series, shares: bool) -> np.ndarray:
    headings = fields.sheet.heading_type.gather(fields.columns.rows).replace("", None)
    elsewhere = from_symbol.fill_null(headings).str.to_lowercase()
    if "type" not in fields and elsewhere.is_null().all() and (not shares or "strike" in fields):
        raise fields.lacks("type")
    cells = fields.words("type").str.replace_all("-", " ")
    cells = elsewhere.fill_null(cells).zip_with(cells.is_in(["", "option", "options", "opt"]), cells)
    words = dict(TYPE_WORDS)
    if simplified(fields.columns.headers.get("type")) == "iscall":
        words |= dict.fromkeys(["true", "1", "yes"], "call") | dict.fromkeys(["false", "0", "no"], "put")
    kind, blank = look_up(cells, words), (cells == "").to_numpy()
    if shares:
        # Brokers list shares among the options, as a plain ticker with no terms.
        bare = np.all([is_blank(fields.text(role)) for role in ("strike", "maturity", "expiry", "days")], axis=0)
        ticker = fields.text("symbol" if "symbol" in fields else "underlying").str.contains(r"^[\pL\d.^/-]{1,8}$")
        if (guessed := blank & bare & ticker.to_numpy()).any():
            fields.notes.assumptions.append(
                f"Tickers with no type, strike or expiry are shares: {count(guessed.sum(), 'row')}."
            )
        kind = np.where(guessed, "share", kind)
    fields.flag(blank & (kind == ""), "missing_type")
    fields.flag(kind == "", "malformed_type")
    fields.flag((kind == "share") & (not shares), "not_an_option")
    return kind


def _read_spot(fields: Fields, spots: Numbers, underlying: pl.Series) -> np.ndarray:
    stated = None
    if spots.blank.all() and "spot" not in fields.hints.values:
        texts = [match[1] for remark in fields.sheet.remarks if (match := re.search(_SPOT_REMARK, remark))]
        readings = {parse_numbers(pl.Series([text]), mark).values[0] for text in texts[:1] for mark in ".,"}
        readings = {value for value in readings if value > 0}
        if len(readings) != 1:
            raise fields.lacks("spot", "pass --spot, or ")
        stated = readings.pop()
        fields.notes.assumptions.append(f"The spot is {texts[0]}, from the file's title or footer.")
    # SPXW and SPX, or AAPL1 and AAPL, share a spot.
    if spots.blank.all() and len(names := underlying.str.head(3).unique()) > 1:
        fields.notes.warnings.append(f"One spot serves every row, though there are {len(names):,} different symbols.")
    return fields.filled("spot", spots, stated)


def _read_market_price(fields: Fields) -> np.ndarray:
    """A stated price, or else the mid of bid and ask, or else the last trade, which may be stale."""
    price = fields.numbers("market_price").values
    if np.isnan(price).any() and "bid" in fields and "ask" in fields:
        bid, ask = fields.numbers("bid").values, fields.numbers("ask").values
        quoted_mid = np.isnan(price) & (bid >= 0) & (ask >= bid) & (ask > 0)
        price = np.where(quoted_mid, (bid + ask) / 2, price)
        if quoted_mid.any():
            fields.notes.assumptions.append(
                f"The market price of {count(quoted_mid.sum(), 'row')} is the mid of bid and ask."
            )
    if np.isnan(price).any() and "last" in fields and "market_price" not in fields:
        last = fields.numbers("last").values
        traded = np.isnan(price) & (last != 0) & ~np.isnan(last)
        price = np.where(traded, last, price)
        if traded.any():
            name = quoted(fields.columns.headers["last"])
            fields.notes.assumptions.append(f"The market price of {count(traded.sum(), 'row')} is from {name}.")
    return price


def _unreadable_price(fields: Fields, quotes: Quotes) -> np.ndarray:
    columns = [fields.numbers(role) for role in ("market_price", "bid", "ask", "last") if role in fields.used]
    return np.asarray(np.isnan(quotes.quoted_price) & np.any([np.isnan(c.values) & ~c.blank for c in columns], axis=0))


def _warn(fields: Fields, quotes: Quotes) -> None:
    sound = (quotes.spot > 0) & (quotes.strike > 0)
    ratios = quotes.strike[sound] / quotes.spot[sound]
    if len(ratios) and max(np.mean(ratios > 15), np.mean(ratios < 1 / 15)) > 0.75:
        fields.notes.warnings.append(
            f"Strikes are typically {np.median(ratios):.3g} times the spot. They may be in other units, such as cents."
        )
    if fields.columns.side_by_side and sound.sum() > 4:
        # A call gains on its put as the strike falls, whatever the model.
        gap = (quotes.market_price[::2] - quotes.market_price[1::2], quotes.strike[::2])
        known = np.isfinite(gap).all(axis=0)
        if (
            known.sum() > 2
            and np.ptp(np.array(gap)[:, known], axis=1).all()
            and np.corrcoef(np.array(gap)[:, known])[0, 1] > 0.5
        ):
            raise InputError("the prices show the puts on the side taken for calls: start the names with Call and Put")
