import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jais import Status
from jais.finance import (
    American,
    Assets,
    Basket,
    BlackScholes,
    Contract,
    Curve,
    EarlyExercise,
    European,
    Heston,
    LocalVolatility,
    Merton,
    Portfolio,
    breakdown,
    closed_form,
    greeks,
    portfolio_risk,
    price,
)
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")
VOLATILITY, YIELD = Curve([0.5, 1.0], [0.3, 0.25]), Curve([0.5, 1.0], [0.0, 0.03])


class Observer(Contract):
    dates: list

    def payoffs(self, path):
        return jnp.sum(jnp.maximum(100 - path.spots[-1], 0))

    def breakdown(self, path):
        first = jnp.diff(path.log_spots, axis=0)[0]
        return {
            "puts": path.discount * jnp.maximum(100 - path.spots[-1], 0),
            "product": jnp.ravel(first)[0] * jnp.ravel(first)[-1],
            "states": path.states[1:],
        }


@pytest.mark.long
def test_each_asset_keeps_its_own_law_and_the_spots_have_the_correlation(key):
    models = [
        Heston(100, 0.03, 0.04, 2, 0.06, 0.5, -0.8),
        Merton(110, 0.03, 0.2, 0.7, -0.2, 0.1),
        BlackScholes(95, 0.03, 0.3, dividends=[(0.3, 8.0)]),
        BlackScholes(100, 0.03, VOLATILITY, YIELD),
    ]
    found = breakdown(key, Observer([0.002, 1.0]), Assets(models, 0.6), budget=2**17, num_steps=16)
    assert_agrees(found["puts"], np.array([closed_form(European(100, 1, False), each) for each in models]), 0.015)
    assert_agrees(found["product"], 0.6 * 0.2 * 0.3 * 0.002, 0.02)


@pytest.mark.long
def test_an_exchange_option_and_its_greeks_are_margrabe_s(key):
    def margrabe(spots, volatilities, correlation, time):
        variance = volatilities @ volatilities - 2 * correlation * volatilities.prod()
        return closed_form(European(spots[1], 1 - time), BlackScholes(spots[0], 0.0, jnp.sqrt(variance)))

    terms = jnp.array([100.0, 90]), jnp.array([0.2, 0.3]), 0.4, 0.0
    model = Assets([LocalVolatility(100, 0.03, lambda time, spot: 0.2), BlackScholes(90, 0.03, 0.3)], 0.4)
    found = greeks(key, Basket(0, 1, [1, -1]), model, budget=2**13, num_steps=2)
    exact = jax.grad(margrabe, (0, 1, 2, 3))(*terms)
    for estimate, truth in zip((found.delta, found.vega, found.theta), exact[:2] + exact[3:], strict=True):
        assert_agrees(estimate, truth, 0.03)
    assert_agrees(found.correlation, exact[2] * (1 - np.eye(2)), 0.3, relative=False)
    assert_agrees(found.rho, 0.0, 0.1, relative=False)


@pytest.mark.long
def test_early_exercise_sees_one_asset_s_dividend(key):
    paying, times = BlackScholes(100, 0.03, 0.2, dividends=[(0.6, 9.0)]), [0.5, 1.0]
    call = EarlyExercise(lambda spots: jnp.maximum(spots[1] - 95, 0), times)
    alone = price(key, EarlyExercise(lambda spot: jnp.maximum(spot - 95, 0), times), paying, budget=2**16)
    joined = price(key, call, Assets([BlackScholes(50, 0.03, 0.3, dividends=[(0.2, 1.0)]), paying], 0.3))
    assert_agrees(joined, alone.value, 0.005, truth_error=4 * alone.std_error)


def test_a_contract_reads_heston_s_variance(key):
    found = breakdown(key, Observer([0.3, 1.0]), Heston(100, 0.0, 0.09, 2, 0.04, 0.4, -0.5), budget=2**14, num_steps=8)
    variances = 0.04 + 0.05 * np.exp(-2 * np.array([0.3, 1.0]))
    assert_agrees(found["states"], np.stack([[100, 100], variances], axis=1), 0.01)


def test_curves_of_volatility_and_yield(key):
    # Made here, since the module's curves are rounded to float32.
    model = BlackScholes(100, 0.03, Curve([0.5, 1.0], [0.3, 0.25]), Curve([0.5, 1.0], [0.0, 0.03]))
    middle = ((0.3**2 * 0.5 + 0.25**2) / 1.5) ** 0.5
    exact = closed_form(European(105, 0.75), BlackScholes(100, 0.03, middle, 0.02))
    assert closed_form(European(105, 0.75), model) == pytest.approx(float(exact), rel=1e-12)
    assert_agrees(price(key, European(105, 0.75), model, budget=2**14), exact, 1e-3)
    assert_agrees(price(key, European(105, 0.75), model.replace(volatility=jnp.asarray(middle))), exact, 1e-6)
    assert np.isnan(closed_form(American(105, 0.75), model))


def test_rates_that_differ_are_refused_or_flagged(key):
    def pair(rate):
        return Assets([BlackScholes(100, 0.03, 0.2), BlackScholes(90, rate, 0.3)], 0.4)

    with pytest.raises(ValueError, match="gap between the models' rates"):
        pair(0.05)
    assert jax.jit(lambda rate: pair(rate).valid)(0.03)
    assert price(key, Basket(0, 1, [1, -1]), jax.jit(pair)(0.05)).status == Status.INVALID_INPUT


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda key: price(key, European(100, 1), LocalVolatility([90, 100], 0, lambda t, s: 0.2)), "Assets"),
        (lambda key: BlackScholes([90, 100], 0, VOLATILITY, correlation=0.5), "Assets"),
        (lambda key: BlackScholes([90, 100], 0, [VOLATILITY] * 2), "Assets"),
        (lambda key: BlackScholes(100, 0, Curve([1, 2], [0.3, 0.2])), "rising along its curve"),
        (lambda key: Assets([BlackScholes([90, 100], 0, 0.2)], 0), "one spot"),
        (lambda key: Assets([], 0), "list of models"),
        (lambda key: Assets([BlackScholes(100, 0, 0.2)] * 3, -0.9), "not positive semi-definite"),
        (
            lambda key: portfolio_risk(
                key, Portfolio(quantity=1.0, strike=9.0, maturity=1.0), BlackScholes(9, 0, VOLATILITY), horizon=0.1
            ),
            "flat rate",
        ),
    ],
)
def test_mistakes_are_named(key, make, message):
    with pytest.raises(ValueError, match=message):
        make(key)
