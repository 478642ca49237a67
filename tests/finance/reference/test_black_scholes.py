import itertools

import jax
import mpmath
import numpy as np

from jais import Status
from jais.finance import BlackScholes, European, closed_form, implied_volatility


def exact(spot, strike, maturity, rate, dividend_yield, volatility, is_call):
    with mpmath.workdps(60):
        deviation, sign = volatility * mpmath.sqrt(maturity), 1 if is_call else -1
        forward = spot * mpmath.exp((mpmath.mpf(rate) - dividend_yield) * maturity)
        d = mpmath.log(forward / strike) / deviation + deviation / 2
        legs = forward * mpmath.ncdf(sign * d) - strike * mpmath.ncdf(sign * (d - deviation))
        return float(sign * legs * mpmath.exp(-mpmath.mpf(rate) * maturity))


def grid():
    cases = itertools.product([-8, -1, 0, 0.3, 4, 12], [1e-4, 1.0, 30.0], [0.01, 0.3, 1.0], [True, False])
    distance, maturity, volatility, is_call = map(np.array, zip(*cases, strict=True))
    strike = 100 * np.exp(0.02 * maturity + np.where(is_call, 1, -1) * distance * volatility * maturity**0.5)
    return distance, strike, maturity, volatility, is_call


def test_the_closed_form_keeps_its_relative_accuracy(x64):
    _, strike, maturity, volatility, is_call = grid()
    rows = zip(strike, maturity, volatility, is_call, strict=True)
    expected = [exact(100, k, t, 0.03, 0.01, v, c) for k, t, v, c in rows]
    found = closed_form(European(strike, maturity, is_call), BlackScholes(100.0, 0.03, volatility, 0.01))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_its_derivative_is_delta_even_at_the_forward(x64):
    def value(spot):
        return closed_form(European(100.0, 1.0), BlackScholes(spot, 0.0, 0.2))

    np.testing.assert_allclose(jax.grad(value)(100.0), float(mpmath.ncdf(0.1)), rtol=1e-9)


def test_implied_volatility_inverts_it(x64):
    distance, strike, maturity, volatility, is_call = grid()
    contract = European(strike, maturity, is_call)
    prices = closed_form(contract, BlackScholes(100.0, 0.03, volatility, 0.01))
    implied = implied_volatility(prices, contract, spot=100.0, rate=0.03, dividend_yield=0.01)
    has_time_value = distance > -8
    assert implied.ok[has_time_value].all()
    np.testing.assert_allclose(implied.volatility[has_time_value], volatility[has_time_value], rtol=1e-7)


def test_implied_volatility_says_why_there_is_none():
    contract = European([80.0] * 4, [1.0, 1.0, 0.0, 1.0])
    implied = implied_volatility([19.0, 101.0, 25.0, np.nan], contract, spot=100.0, rate=0.0)
    assert np.isnan(implied.volatility).all()
    assert implied.status.tolist() == [
        Status.BELOW_ARBITRAGE_BOUND,
        Status.ABOVE_ARBITRAGE_BOUND,
        Status.EXPIRED,
        Status.INVALID_INPUT,
    ]
