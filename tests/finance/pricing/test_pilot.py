"""A payoff of unknown shape keeps plain Sobol points unless a pilot shows a reason to leave them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jais import Estimate
from jais.finance import BlackScholes, Digital, European, PathPayoff, closed_form, price
from jais.finance.pricing.routes import simulated
from jais.finance.pricing.settings import Settings
from tests.checks import assert_agrees, coverage

pytestmark = pytest.mark.usefixtures("x64")
MODEL = BlackScholes(100.0, 0.0, 0.25)


def route_and_price(key, function, num_fixings=1):
    contract = PathPayoff(function, 1.0, num_fixings).as_it_is_now(MODEL)
    settings = Settings.of(contract, MODEL, None, 2**17)
    run = simulated(key, *settings.prepared(contract, MODEL), None, settings, None)
    return run.proposal, run.result()


def put_and_far_digital(cash, strike):
    exact = closed_form(European(100.0, 1.0, False), MODEL) + closed_form(Digital(strike, 1.0, cash=cash), MODEL)
    return (lambda spots: jnp.maximum(100 - spots[-1], 0) + cash * (spots[-1] > strike)), exact


def test_a_common_payoff_needs_no_mixture(key):
    route, found = route_and_price(key, lambda spots: jnp.abs(spots[-1] - 100))
    assert not route.is_far
    assert_agrees(found, 2 * closed_form(European(100.0, 1.0), MODEL), 1e-4)


def test_a_rare_payoff_gets_one(key):
    route, found = route_and_price(key, lambda spots: jnp.maximum(spots[-1] - 200, 0))
    assert route.is_far
    assert_agrees(found, closed_form(European(200.0, 1.0), MODEL), 1e-3)


def test_a_large_payment_that_plain_points_would_miss_gets_one_too(key):
    function, exact = put_and_far_digital(1e5, 350.0)
    route, found = route_and_price(key, function)
    assert route.is_far
    assert_agrees(found, exact, 1e-3)


def test_a_smaller_one_is_counted_in_the_error(key):
    """One path in 1.4 million pays it, and it is several times the error of the rest."""
    function, exact = put_and_far_digital(600.0, 325.0)
    route, found = route_and_price(key, function)
    assert not route.is_far
    assert 0.5 < route.drift.unseen / closed_form(Digital(325.0, 1.0, cash=600.0), MODEL) < 2
    assert_agrees(found, exact, 1e-4)


def test_a_sum_over_periods_takes_the_dates_in_their_order(key):
    route, found = route_and_price(key, lambda spots: jnp.sum(spots[1:] > spots[:-1]) * 1.0, num_fixings=6)
    assert route.drift.by_date
    assert_agrees(found, 6 * stats.norm.cdf(-0.125 / 6**0.5), 1e-4)


def test_intervals_cover_whichever_way_the_pilot_takes():
    """An option on the geometric mean of four dates, which is lognormal."""
    contract = PathPayoff(lambda spots: jnp.maximum(jnp.exp(jnp.mean(jnp.log(spots[1:]))) - 100, 0), 1.0, 4)
    variance, mean = 0.25**2 * 30 / 64, -(0.25**2) / 2 * 5 / 8
    exact = closed_form(European(100.0, 1.0), BlackScholes(100 * np.exp(mean + variance / 2), 0.0, variance**0.5))
    found = Estimate.stack(
        [price(key, contract, MODEL, budget=2**14) for key in jax.random.split(jax.random.key(0), 100)]
    )
    assert coverage(found, exact) >= 0.89 > coverage(found.replace(std_error=found.std_error / 2), exact)
