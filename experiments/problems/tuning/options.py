"""Published option prices: Haug's, Lewis's, Andersen's and Levy's, as QuantLib's tests and PyFENG collect them.

Where there is a closed form it is the truth. The other figures were recomputed, except the Heston Asians.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.tree_util import Partial

from experiments.problems import Case
from jais.finance import Asian, Barrier, BlackScholes, Digital, European, Heston, closed_form, price

BUDGET = 2**15


class Quote(NamedTuple):
    """`terms()` is a contract and a model, built when the precision is known."""

    name: str
    terms: Callable[[], tuple[Any, Any]]
    given: float | None = None
    given_error: float = 0.0

    @property
    def truth(self) -> float:
        with jax.enable_x64(True):
            return float(closed_form(*self.terms())) if self.given is None else self.given


# Fixings, months to the first, price, and its standard error.
_LEVY = [
    (2, 0, 1.3939809, 0.0),
    (12, 0, 1.6993211, 3e-05),
    (26, 0, 1.7283111, 2e-05),
    (2, 1, 1.8475975, 6e-05),
    (4, 1, 2.0126257, 3e-05),
    (26, 1, 2.1375711, 2e-05),
    (52, 1, 2.1484719, 2e-05),
    (4, 3, 2.7766011, 4e-05),
    (12, 3, 2.8583562, 1e-05),
    (52, 3, 2.88885, 1e-05),
]
# Fixings, volatility, strike, price, its standard error, and the best variance ratio of Glasserman, Heidelberger and
# Shahabuddin (1999).
VARIANCE_RATIOS = [
    (16, 0.1, 45, 6.055032, 3e-05, 1246),
    (16, 0.1, 50, 1.91953, 2e-05, 5710),
    (16, 0.1, 55, 0.2023738, 6e-06, 17026),
    (16, 0.3, 45, 7.152352, 0.0001, 1664),
    (16, 0.3, 50, 4.171117, 8e-05, 1899),
    (16, 0.3, 55, 2.211724, 6e-05, 2296),
    (64, 0.1, 45, 5.995381, 2e-05, 1022),
    (64, 0.1, 50, 1.845424, 2e-05, 5665),
    (64, 0.1, 55, 0.1744557, 4e-06, 17841),
    (64, 0.3, 45, 7.020736, 9e-05, 1694),
    (64, 0.3, 50, 4.022479, 7e-05, 1971),
    (64, 0.3, 55, 2.07968, 5e-05, 2402),
]
_EUROPEANS = [
    (60, 65, 0.08, 0, 0.25, 0.3, True), (19, 19, 0.1, 0.1, 0.75, 0.28, False), (1.56, 1.6, 0.06, 0.08, 0.5, 0.12, True),
    (90, 100, 0.1, 0.1, 0.1, 0.15, True), (100, 100, 0.1, 0.1, 0.1, 0.15, True), (90, 100, 0.1, 0.1, 0.5, 0.35, True),
    (110, 100, 0.1, 0.1, 0.5, 0.35, True), (90, 100, 0.1, 0.1, 0.5, 0.15, False),
    (100, 100, 0.1, 0.1, 0.5, 0.35, False),
]  # fmt: skip
# Kind, is a call, barrier, rebate, maturity, then the spot, which is the strike too, rate, volatility and yield.
_BARRIERS = [
    *[
        (kind, is_call, 95 if "down" in kind else 105, 3, 0.5, 100, 0.08, 0.25, 0.04)
        for kind, is_call in [
            ("down-out", True),
            ("down-in", True),
            ("up-in", True),
            ("up-out", False),
            ("down-in", False),
        ]
    ],
    *[
        (kind, True, barrier, 0, 1, 100, 0.05, volatility, 0.02)
        for kind, barrier in [("down-in", 90), ("up-in", 110)]
        for volatility in (0.1, 0.2)
    ],
    ("down-out", True, 45, 0, 1, 50, math.log(1.1), 0.5, 0),
]
# Maturity; rate, v0, kappa, theta, xi, rho and yield; strikes, negative for a put.
_HESTON = [
    (1, (0.01, 0.04, 4, 0.25, 1, -0.5, 0.02), (-80, -90, 90, 100, -110, -120, 120)),
    (10, (0, 0.04, 0.5, 0.04, 1, -0.9, 0), (60, 70, 140)),
    (15, (0, 0.04, 0.3, 0.04, 0.9, -0.5, 0), (60, 140)),
    (5, (0.05, 0.09, 1, 0.09, 1, -0.3, 0), (60, 140)),
    (1, (0.0319, 0.010201, 6.21, 0.019, 0.61, -0.7, 0), (100,)),
    (0.01, (0.01, 0.01, 4, 0.25, 1, -0.5, 0.02), (-90, -95, 100, 105)),
]


def paper_call(spot: float = 100.0) -> tuple[European, Heston]:
    """The natural-gradient paper's option. It prints a spot of 10, at which the price is next to nothing."""
    return European(200.0, 1.0), Heston(spot, 0.05, 0.04, 2.0, 0.04, 0.3, -0.7)


def ratio_quote(fixings: int, volatility: float, strike: float, value: float, error: float) -> Quote:
    def terms() -> tuple[Asian, BlackScholes]:
        return Asian(strike, 1.0, fixings), BlackScholes(50.0, 0.05, volatility)

    return Quote(f"Asian call {strike}, {fixings} fixings, volatility {volatility}", terms, value, error)


def _european(
    spot: float, strike: float, rate: float, q: float, years: float, volatility: float, is_call: bool
) -> Quote:
    def terms() -> tuple[European, BlackScholes]:
        return European(strike, years, is_call), BlackScholes(spot, rate, volatility, q)

    return Quote(f"European {_side(is_call)} {strike}, spot {spot}, {years} y", terms)


def _barrier(kind: Any, is_call: bool, barrier: float, rebate: float, years: float, *model: float) -> Quote:
    def terms() -> tuple[Barrier, BlackScholes]:
        return Barrier(model[0], years, barrier, kind, rebate, is_call), BlackScholes(*model)

    return Quote(f"{kind} {_side(is_call)} at {barrier}, volatility {model[2]}", terms)


def _heston(years: float, model: tuple[float, ...], strike: float) -> Quote:
    def terms() -> tuple[European, Heston]:
        return European(abs(strike), years, strike > 0), Heston(100.0, *model)

    return Quote(f"Heston {_side(strike > 0)} {abs(strike)}, {years} y, xi {model[4]}", terms)


def _levy(fixings: int, months: int, value: float, error: float) -> Quote:
    def terms() -> tuple[Asian, BlackScholes]:
        return Asian(87.0, (months + 11) / 12, fixings, months / 12, False), BlackScholes(90.0, 0.025, 0.13, 0.06)

    return Quote(f"Asian put, {fixings} fixings from month {months}", terms, value, error)


def _heston_asian(strike: float, years: int, model: tuple[float, ...], value: float, tolerance: float) -> Quote:
    name = f"Heston Asian call {strike}, {years} y"
    return Quote(name, lambda: (Asian(strike, years, 12 * years), Heston(*model)), value, tolerance / 3)


def _side(is_call: bool) -> str:
    return "call" if is_call else "put"


_SLOW_REVERSION = (100, 0.03, 0.0175, 1.5768, 0.0398, 0.5751, -0.5711)
QUOTES = [
    *(_european(*row) for row in _EUROPEANS),
    Quote("cash digital", lambda: (Digital(80, 0.75, False, cash=10), BlackScholes(100, 0.06, 0.35, 0.06))),
    Quote("asset digital", lambda: (Digital(65, 0.5, False, pays_asset=True), BlackScholes(70, 0.07, 0.27, 0.05))),
    Quote("geometric Asian", lambda: (Asian(100, 1, 10, geometric=True), BlackScholes(100, 0.06, 0.2, 0.03))),
    *(_barrier(*row) for row in _BARRIERS),
    *(_levy(*row) for row in _LEVY),
    *(ratio_quote(*row[:5]) for row in VARIANCE_RATIOS),
    Quote("Heston call of the paper", paper_call),
    *(_heston(years, model, strike) for years, model, strikes in _HESTON for strike in strikes),
    _heston_asian(100, 1, (120, 0.05, 0.09, 11.35, 0.022, 0.618, -0.5), 22.5, 0.05),
    *(_heston_asian(k, 10, _SLOW_REVERSION, value, 0.09) for k, value in [(80, 29.3698), (100, 18.236), (140, 4.9609)]),
]


def case(quote: Quote) -> Case:
    contract, model = quote.terms()
    # The terms are traced, so that like contracts share a program.
    solve = Partial(_priced, contract, model)
    return Case(quote.name, solve, quote.truth, BUDGET, 0.02, truth_error=quote.given_error)


def _priced(contract: Any, model: Any, key: Any, **limits: Any) -> Any:
    return price(key, contract, model, **limits)


def cases() -> list[Case]:
    return [case(quote) for quote in QUOTES]
