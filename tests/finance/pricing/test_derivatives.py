"""Derivatives of prices and of a book's risk with their error bars, Greeks in two assets, and scenarios."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

from experiments.problems.outside.products.with_jais import Autocallable
from jais import Status, derivative
from jais.finance import (
    American,
    Barrier,
    BlackScholes,
    Curve,
    Digital,
    European,
    Heston,
    LocalVolatility,
    PathPayoff,
    Portfolio,
    closed_form,
    greeks,
    portfolio_risk,
    price,
    reprice,
)
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")
BUDGET = 2**14


def market(spot=100.0, volatility=0.2, rate=0.03):
    return BlackScholes(spot, rate, volatility)


def exchange(spots):
    return jnp.maximum(spots[-1, 0] - spots[-1, 1], 0)


def margrabe(spots, correlation):
    deviation = jnp.sqrt(0.2**2 + 0.3**2 - 2 * correlation * 0.2 * 0.3)
    d = jnp.log(spots[0] / spots[1]) / deviation + deviation / 2
    return spots[0] * norm.cdf(d) - spots[1] * norm.cdf(d - deviation)


def two_assets(correlation):
    return BlackScholes([100.0, 95.0], 0.03, [0.2, 0.3], correlation=correlation)


@pytest.mark.parametrize("contract", [European, Digital])
@pytest.mark.long
def test_a_price_has_a_derivative_in_each_term(key, contract):
    """At this strike the volatility hardly moves a digital's jump, so that a bump may take no path across it."""
    terms = np.array([100.0, 0.2, 0.03])
    found = derivative(lambda terms: price(key, contract(105, 1), market(*terms), budget=BUDGET), terms)
    truth = jax.grad(lambda terms: closed_form(contract(105, 1), market(*terms)))(terms)
    assert_agrees(found, truth, 0.02 * np.abs(truth[np.array([0, 2, 2])]), relative=False)


@pytest.mark.long
def test_a_vega_for_each_point_of_a_surface_comes_from_one_run(key):
    """A volatility of time alone gives Black's price at the mean variance. Twelve numbers take reverse mode."""
    times = np.linspace(0, 1, 12)

    def priced(levels):
        model = LocalVolatility(100.0, 0.03, lambda time, spot: jnp.interp(time, times, levels))
        return price(key, European(100, 1), model, budget=BUDGET, num_steps=88)

    def exact(levels):
        variance = jnp.mean(jnp.interp((np.arange(2200) + 0.5) / 2200, times, levels) ** 2)
        return closed_form(European(100, 1), market(volatility=jnp.sqrt(variance)))

    levels = 0.2 + 0.1 * times
    assert_agrees(derivative(priced, levels), jax.grad(exact)(levels), 0.05)


@pytest.mark.long
def test_a_rho_for_each_point_of_a_curve(key):
    def terms(rates):
        return Digital(100, 1), market(rate=Curve([0.4, 0.8, 1.6], rates))

    rates = np.array([0.02, 0.03, 0.04])
    found = derivative(lambda rates: price(key, *terms(rates), budget=BUDGET), rates)
    assert_agrees(
        found, jax.grad(lambda rates: closed_form(*terms(rates)))(rates), 0.05, relative=False, truth_error=1e-9
    )


def test_a_book_s_shortfall_moves_with_its_positions_as_their_contributions_say(key):
    def risk(quantity):
        book = Portfolio(quantity=quantity, strike=100.0, maturity=0.5, is_call=[True, False], underlying=[0, 1])
        return portfolio_risk(key, book, two_assets(0.5), horizon=0.04, level=0.99, budget=BUDGET)

    quantity = np.array([-1.0, -2.0])
    found = derivative(lambda quantity: risk(quantity).expected_shortfall, quantity)
    assert_agrees(found, risk(quantity).contributions.value / quantity, 0.02)
    assert np.isnan(jax.jacfwd(lambda quantity: risk(quantity).contributions.value)(quantity)).all()


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_cross_gamma_and_correlation_are_margrabe_s(key, correlation):
    found, spots = greeks(key, PathPayoff(exchange, 1.0), two_assets(correlation)), jnp.array([100.0, 95.0])
    assert_agrees(found.cross_gamma, jax.hessian(margrabe)(spots, correlation), 0.06)
    assert_agrees(found.correlation, jax.grad(margrabe, 1)(spots, correlation) * (1 - np.eye(2)), 0.005)


def test_pairs_can_be_left_out_and_a_singular_correlation_spoils_no_other_greek(key):
    assert greeks(key, PathPayoff(exchange, 1.0), two_assets(0.5), budget=1024, pairs=False).cross_gamma is None
    found = greeks(key, PathPayoff(exchange, 1.0), two_assets(1.0), budget=BUDGET)
    assert_agrees(found.delta, jax.grad(margrabe)(jnp.array([100.0, 95.0]), 1.0), 0.02)


@pytest.mark.parametrize(
    "contract",
    [
        lambda: European(100, 1),
        lambda: Barrier(100, 1, 90, "down-out"),
        pytest.param(lambda: American(100, 1, False), marks=pytest.mark.long),
    ],
)
def test_scenarios_change_a_price_as_its_formula_does(key, contract):
    scenarios = [market(100.02), market(volatility=0.21), market(89.0)]
    found = reprice(key, contract(), market(), scenarios, budget=2**16)
    truth = np.array([closed_form(contract(), each) - closed_form(contract(), market()) for each in scenarios])
    assert_agrees(found, truth, 0.1 if contract().can_exercise else 0.03)


def test_a_scenario_that_is_certain_or_invalid(key):
    call, today = European(100, 1), market()
    found = reprice(key, call, today, [market(volatility=0.0), today, today.replace(volatility=jnp.array(-1.0))])
    np.testing.assert_allclose(found.value[:2], [100 - 100 * np.exp(-0.03) - closed_form(call, today), 0], atol=1e-7)
    assert found.status.tolist() == [Status.OK, Status.OK, Status.INVALID_INPUT]
    for scenarios in ([], today, [Heston(100, 0.03, 0.04, 1, 0.04, 0.3, 0)]):
        with pytest.raises(ValueError, match="scenario"):
            reprice(key, call, today, scenarios)


def test_with_one_key_a_note_s_price_rises_smoothly_with_its_spots(key):
    note = Autocallable(np.arange(1, 13) / 4, coupon=2.5, coupon_barrier=70.0, trigger=100.0, floor=60.0)

    def priced(step):
        model = BlackScholes(np.full(3, 100 + 0.02 * step), 0.04, [0.25, 0.3, 0.35], 0.02, correlation=0.5)
        return price(key, note, model, budget=2**17)

    prices = [priced(step) for step in range(12)]
    rises = np.diff([each.value for each in prices])
    # Prices on other paths would differ by about their error.
    assert np.all(rises > 0)
    assert np.std(rises) < prices[0].std_error / 6
