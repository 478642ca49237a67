"""QuantLib's objects from plain numbers."""

import QuantLib as ql

TODAY = ql.Date(2, 1, 2025)
ql.Settings.instance().evaluationDate = TODAY


def black_scholes(spot: float, rate: float, volatility: float, dividend_yield: float = 0.0) -> ql.StochasticProcess:
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, ql.Actual365Fixed())
    )
    return ql.BlackScholesMertonProcess(_quote(spot), _curve(dividend_yield), _curve(rate), surface)


def heston(spot: float, rate: float, *variance: float) -> ql.HestonProcess:
    """`variance` is v0, kappa, theta, xi and rho."""
    return ql.HestonProcess(_curve(rate), _curve(0.0), _quote(spot), *variance)


def payoff(strike: float, is_call: bool = True) -> ql.PlainVanillaPayoff:
    return ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)


def _quote(value: float) -> ql.QuoteHandle:
    return ql.QuoteHandle(ql.SimpleQuote(value))


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))
