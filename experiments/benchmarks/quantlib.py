"""QuantLib's objects from plain numbers. Times are whole days."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import QuantLib as ql

TODAY = ql.Date(2, 1, 2025)
ql.Settings.instance().evaluationDate = TODAY


def black_scholes(spot: float, rate: Any, volatility: float, dividend_yield: float = 0.0) -> ql.StochasticProcess:
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, ql.Actual365Fixed())
    )
    return ql.BlackScholesMertonProcess(_quote(spot), curve(dividend_yield), curve(rate), surface)


def local_volatility(
    spot: float, rate: float, level: float, dividend_yield: float, of_spots: Any
) -> ql.StochasticProcess:
    """`level` only sizes a grid."""
    spots, process = spot * np.exp(np.linspace(-12, 8, 2001)), black_scholes(spot, rate, 1.5 * level, dividend_yield)
    table = ql.Matrix(np.column_stack([of_spots(spots)] * 2).tolist())
    surface = ql.FixedLocalVolSurface(TODAY, [0.0, 100.0], spots.tolist(), table, ql.Actual365Fixed())
    curves = process.dividendYield(), process.riskFreeRate(), process.blackVolatility()
    return ql.GeneralizedBlackScholesProcess(_quote(spot), *curves, ql.LocalVolTermStructureHandle(surface))


def heston(spot: float, rate: float, *variance: float) -> ql.HestonProcess:
    """`variance` is v0, kappa, theta, xi and rho."""
    return ql.HestonProcess(curve(rate), curve(0.0), _quote(spot), *variance)


def bates(spot: float, rate: float, *others: float) -> ql.BatesModel:
    """Heston's five, then the jumps' three."""
    return ql.BatesModel(ql.BatesProcess(curve(rate), curve(0.0), _quote(spot), *others))


def payoff(strike: float, is_call: bool = True) -> ql.PlainVanillaPayoff:
    return ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)


def dates(days: Iterable[int]) -> list[ql.Date]:
    return [TODAY + int(day) for day in days]


def european(days: int) -> ql.Exercise:
    return ql.EuropeanExercise(TODAY + int(days))


def american(days: int) -> ql.Exercise:
    return ql.AmericanExercise(TODAY, TODAY + int(days))


def value(instrument: ql.Instrument, engine: ql.PricingEngine) -> float:
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def curve(rate: Any) -> ql.YieldTermStructureHandle:
    """A number, or discount factors by day."""
    if isinstance(rate, dict):
        return ql.YieldTermStructureHandle(
            ql.DiscountCurve(dates([0, *rate]), [1.0, *rate.values()], ql.Actual365Fixed())
        )
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def _quote(number: float) -> ql.QuoteHandle:
    return ql.QuoteHandle(ql.SimpleQuote(number))
