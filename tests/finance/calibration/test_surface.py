import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import ndtr

from jais.finance import American, BlackScholes, Curve, European, Heston, closed_form, fit_surface, price_chain
from jais.finance.calibration import surface
from jais.finance.calibration.parity import implied_market
from jais.finance.calibration.quotes import Chain
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")
TIMES = np.array([0.02, 0.25, 1.0])
MATURITIES = np.repeat(TIMES, 14)
STRIKES = 100 * np.exp(np.tile(np.repeat(np.linspace(-0.4, 0.3, 7), 2), 3) * MATURITIES**0.5)
IS_CALL = np.arange(42) % 2 == 0
RATE, YIELD = Curve(TIMES, [0.05, 0.04, 0.03]), Curve(TIMES, [0.0, 0.03, 0.02])


def fitted():
    options = European(STRIKES, MATURITIES, IS_CALL)
    return fit_surface(options, closed_form(options, Heston(100, RATE, 0.05, 3, 0.06, 0.9, -0.7, YIELD)), spot=100)


def test_calls_and_puts_give_the_forwards_and_the_discounts():
    found = fitted()
    np.testing.assert_allclose(found.forward(TIMES), 100 * np.exp((RATE.rates - YIELD.rates) * TIMES), rtol=1e-8)
    np.testing.assert_allclose(found.model.rate.discount(TIMES), RATE.discount(TIMES), rtol=1e-8)
    assert np.sqrt(np.mean(found.residuals**2)) < 0.005


def test_a_stale_price_and_a_short_expiry_do_not_spoil_the_curves():
    options = European(STRIKES, MATURITIES, IS_CALL)
    prices = closed_form(options, BlackScholes(100, 0.04, 0.2, 0.01)) + np.random.default_rng(0).uniform(0, 0.02, 42)
    market = implied_market(Chain.of(options, prices + 3 * (np.arange(42) == 28), 0.02), 100.0, None, None).market
    np.testing.assert_allclose(market.rate.rates, 0.04, atol=0.004)
    np.testing.assert_allclose(market.forward(TIMES), 100 * np.exp(0.03 * TIMES), atol=0.02)


@pytest.mark.long
def test_american_calls_and_puts_give_them_too():
    options = American(STRIKES[14:], MATURITIES[14:], IS_CALL[14:])
    found = implied_market(
        Chain.of(options, closed_form(options, BlackScholes(100, 0.05, 0.4, 0.02)), None), 100.0, None, None
    )
    np.testing.assert_allclose(
        [found.market.rate.rates, found.market.dividend_yield.rates], [[0.05] * 3, [0.02] * 3], atol=1e-4
    )


@given(arrays(float, (3, 3), elements=st.floats(0, 1)))
def test_every_point_of_the_box_is_free_of_arbitrage(shares):
    """By the prices themselves: a call is convex in its strike, and gains with time."""
    low, high = np.array(surface._LOW), np.minimum(surface._HIGH, 2)
    ssvi = surface._ssvi(TIMES, (low + shares * (high - low)).ravel())
    assert ssvi.fault() is None
    strikes, times = np.exp(np.sinh(np.linspace(-6, 6, 401)) / 100), np.geomspace(0.005, 3, 40)[:, None]
    deviations = np.sqrt(np.asarray(ssvi.total_variance(np.log(strikes), times)))
    d = -np.log(strikes) / deviations + deviations / 2
    calls = ndtr(d) - strikes * ndtr(d - deviations)
    assert np.diff(deviations, axis=0).min() >= 0
    assert np.diff(np.diff(calls) / np.diff(strikes)).min() > -1e-9


def test_the_local_volatility_is_dupire_s():
    found, strike, time, small = fitted(), 90.0, 0.6, 1e-4

    def call(moneyness, time):
        deviation = found.volatility(moneyness * found.forward(time), time) * time**0.5
        d = -np.log(moneyness) / deviation + deviation / 2
        return ndtr(d) - moneyness * ndtr(d - deviation)

    x = strike / found.forward(time)
    rise = (call(x, time + small) - call(x, time - small)) / (2 * small)
    bend = (call(x + small, time) - 2 * call(x, time) + call(x - small, time)) / small**2
    assert float(found.model.volatility(time, strike)) == pytest.approx(float(np.sqrt(2 * rise / bend) / x), rel=1e-4)


@pytest.mark.long
def test_the_local_volatility_reprices_the_surface():
    found, times = fitted(), np.repeat([0.02, 0.4, 2.0], 3)
    strikes = 100 * np.exp(np.tile([-0.5, 0, 0.25], 3) * times**0.5)
    options = European(strikes, times, strikes > 100)
    exact = closed_form(options, BlackScholes(found.forward(times), 0.0, found.volatility(strikes, times)))
    simulated = price_chain(jax.random.key(0), options, found.model, budget=2**15).estimate
    assert_agrees(simulated, exact * found.model.rate.discount(times), 0.015)
