"""The terms of each option in a file."""

import datetime
import functools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from jais.core.padding import BLOCK, SOLVER_BLOCK, in_blocks
from jais.core.pytree import take
from jais.core.status import Status
from jais.finance import American, Curve, European, ImpliedVolatility, implied_volatility
from jais.finance.models.market import flat_rate
from jais.io.chains.exercise import is_never_early, read_american
from jais.io.chains.kinds import OPTIONS, Instruments, quoted_instruments
from jais.io.chains.maturity import read_maturity
from jais.io.chains.prices import COINS, in_coins, read_fractions, read_market_price
from jais.io.chains.spots import held_spots, read_spot, warn_of_dates, without_adjusted
from jais.io.chains.units import read_rate
from jais.io.messages import InputError, quoted
from jais.io.roles.catalogue import STRIKE_UNITS
from jais.io.roles.fields import Fields
from jais.io.roles.witnesses import Witness, settle

# Strikes this far from the spot are suspect; and if all are this much further, in another unit.
_ODD_STRIKES, _OTHER_UNIT = 15, 30
_ROUNDING = 0.011  # Of a strike that a split has left with many digits.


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
    date: np.ndarray
    volatility: np.ndarray
    volatility_source: np.ndarray
    is_american: np.ndarray
    shared: dict[str, Any]

    @property
    def may_pay_early(self) -> np.ndarray:
        """The American options that can be worth more than European ones."""
        never = not self.shared and is_never_early(self.type == "call", self.rate, self.dividend_yield)
        return np.asarray(self.is_american & ~np.asarray(never))

    @property
    def payoff(self) -> np.ndarray:
        """At today's spot."""
        return np.asarray(np.maximum(np.where(self.type == "call", 1, -1) * (self.spot - self.strike), 0))

    @property
    def is_explained_by_payoff(self) -> np.ndarray:
        """Deep in the money, a price bears out the units of the terms, and says little of the volatility."""
        return np.asarray(np.abs(self.market_price - self.payoff) < self.payoff / 4)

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


def read_terms(
    fields: Fields,
    *,
    exotic: np.ndarray | bool = False,
    held: Instruments | None = None,
    price: np.ndarray | None = None,
    unread: Collection[str] = (),
    skips_flagged: bool = False,
) -> Quotes:
    """Everything but the volatility, which not every model needs.

    `exotic` marks the rows that are not plain calls or puts. A book comes with what is `held` and its `price`. Its rows
    on one underlying need give the spot, rate and yield only once. A rate or a yield that is `unread` is 0.
    If the caller `skips_flagged` rows, no date is asked for them.
    """
    rows = held or quoted_instruments(fields)
    kind, underlying, is_option, groups = rows.kind, rows.underlying, rows.is_option, held and held.underlying
    if price is None:
        read_fractions(fields)
        price = read_market_price(fields)
    fields.name_rows(underlying)
    spots, no_carry = (fields.numbers("spot"), rows.on_future) if held is None else held_spots(fields, held, price)
    spots = without_adjusted(fields, spots, rows)
    spot = read_spot(
        fields, spots, underlying, ~np.isin(kind, ("cash", "other")) & (fields.status != "adjusted_contract")
    )
    if "strike" not in fields and rows.terms["strike"].is_null().all() and np.isin(kind, OPTIONS).any():
        fields.lacks("strike")
    strike = _read_strike(fields, rows)
    unknown, shared = np.full(fields.size, np.nan), _read_shared(fields, underlying)
    rate = np.zeros(fields.size) if "rate" in (*shared, *unread) else read_rate(fields, "rate", groups)
    dividend_yield = 0 * rate if "dividend_yield" in unread else read_rate(fields, "dividend_yield", groups, spot)
    quotes = Quotes(
        symbol=rows.symbol,
        underlying=underlying,
        type=kind,
        spot=spot,
        strike=strike,
        rate=rate,
        dividend_yield=np.where(no_carry, rate, dividend_yield),
        quoted_price=price,
        market_price=np.where(exotic | ~is_option, np.nan, price),
        maturity=unknown,
        date=unknown,
        volatility=unknown,
        volatility_source=np.full(fields.size, "", object),
        is_american=read_american(fields, is_option & ~np.asarray(exotic)),
        shared=shared,
    )
    if np.any(no_carry):
        fields.notes.assumptions.append("The price of a future has no drift, so its yield is the rate.")

    def misfit(maturity: np.ndarray, prices: np.ndarray = quotes.market_price) -> float:
        stated = np.where(np.isnan(given := fields.given("volatility")), fields.numbers("volatility").values, given)
        implied = replace(quotes, market_price=prices).implied(maturity, roughly=True).volatility
        gaps = np.log10(np.maximum(stated, 1e-9) / implied)
        gaps = np.minimum(np.abs(gaps), np.abs(gaps - 2))  # The unit is not settled yet.
        usable = (prices > 0) & (stated > 0)
        return float(np.median(np.nan_to_num(gaps[usable], nan=np.inf)) * np.log(10)) if usable.any() else np.nan

    if np.any(is_option & ((fields.status == "ok") | (held is None) | ((kind != "") & (not skips_flagged)))):
        quotes.maturity, quotes.date = read_maturity(fields, rows.terms["expiry"].fill_null(""), misfit, is_option)
        warn_of_dates(fields, spots.blank, underlying, quotes.date)
    if "rate" in shared and np.any(no_carry):
        quotes.dividend_yield = np.where(no_carry, flat_rate(shared["rate"], quotes.maturity), dividend_yield)  # type: ignore[arg-type]
    coins = in_coins(fields, underlying, quotes.market_price, spot, functools.partial(misfit, quotes.maturity))
    quotes.quoted_price, quotes.market_price = (np.where(coins, x * spot, x) for x in (price, quotes.market_price))
    _check_units(fields, quotes)
    if held is None and "bid" in fields and not coins.any() and not underlying.is_in(COINS).any():
        _warn_of_weekend(fields, quotes.date)
    return quotes


def _warn_of_weekend(fields: Fields, date: np.ndarray) -> None:
    if len(days := date[(date % 7 == 6) | (date % 7 == 0)]):
        day = datetime.date.fromordinal(int(days[0]))
        fields.notes.warnings.append(
            f"The valuation date {day} is a {'Sunday' if day.weekday() == 6 else 'Saturday'}, so the quotes may be "
            "Friday's, with more time left than is counted here."
        )


def _read_strike(fields: Fields, rows: Instruments) -> np.ndarray:
    numbers = fields.numbers("strike")
    named, column = rows.terms["strike"].to_numpy(), quoted(fields.columns.headers.get("strike", "strike"))
    unit, ratios = fields.hints.units.get("strike"), (numbers.values / np.where(named > 0, named, np.nan))
    if unit is None and len(ratios := ratios[ratios > 0]):
        unit = next((name for name, size in STRIKE_UNITS.items() if np.allclose(ratios, size, rtol=1e-3)), "units")
        if unit != "units":
            fields.notes.assumptions.append(f"Column {column} is in {unit}, as the symbols show.")
    stated = replace(numbers, values=numbers.values / STRIKE_UNITS[unit or "units"])
    fields.filled("strike", stated, named, needed=rows.is_option)
    # A flag's unit is that of the symbols only where there is no column.
    named = named / STRIKE_UNITS[unit if unit and numbers.blank.all() else "units"]
    witnesses = Witness(column, stated.values), Witness("the symbol", named, _ROUNDING, _ROUNDING)
    strike = np.where(
        numbers.blank | ~np.isnan(stated.values), settle(fields, "strike", witnesses, rows=rows.is_option), np.nan
    )
    return np.where(rows.is_option | (not fields.book), strike, np.nan)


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


def _check_units(fields: Fields, quotes: Quotes) -> None:
    sound = (quotes.spot > 0) & (quotes.strike > 0)
    ratios = np.where(quotes.is_explained_by_payoff, 1.0, quotes.strike / np.where(sound, quotes.spot, 1.0))[sound]
    if len(ratios) and ratios.min() > _OTHER_UNIT and "strike" not in fields.hints.units:
        fields.ask(
            f"the strikes are {np.median(ratios):.3g} times the spot, and may be in another unit: pass "
            "--unit strike=thousandths, --unit strike=cents or --unit strike=units"
        )
    if len(ratios) and max(np.mean(ratios > _ODD_STRIKES), np.mean(ratios < 1 / _ODD_STRIKES)) > 0.75:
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
