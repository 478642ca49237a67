import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from jais.finance import (
    Asian,
    Barrier,
    Bates,
    BlackScholes,
    Curve,
    European,
    LocalVolatility,
    Merton,
    closed_form,
    greeks,
    price,
)
from jais.finance.models.jumps import Jumps
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")
BUDGET = 2**15


@pytest.mark.parametrize(
    ("strike", "model", "truth"),
    [
        (100, lambda: Merton(100, 0.05, 0.15, 0.1, -0.9, 0.45), 3.149026),
        (20, lambda: Merton(100, 0.03, 0.15, 0.5, -0.1, 0.15), 8.05207e-10),
    ],
)
def test_merton_puts(key, strike, model, truth):
    assert closed_form(European(strike, 0.25, False), model()) == pytest.approx(truth, rel=1e-6)
    assert_agrees(price(key, European(strike, 0.25, False), model(), budget=2**17), truth, 0.01)


@pytest.mark.long
def test_a_bates_put(key):
    terms = European(70, 1, False), Bates(100, 0.03, 0.04, 2, 0.05, 0.5, -0.6, 0.3, -0.15, 0.2)
    assert closed_form(*terms) == pytest.approx(1.136412, abs=1e-6)
    assert_agrees(price(key, *terms, budget=BUDGET), 1.136412, 0.01)


def test_jumps_in_uneven_steps_are_independent_with_the_right_moments(key):
    jumps, lengths = Jumps(jnp.array(3.0), jnp.array(-0.1), jnp.array(0.2)), jnp.array([0.1, 0.0, 1.5, 0.4])
    sums = jax.vmap(lambda noise: jumps.by_step(lengths, noise))(jax.random.normal(key, (200_000, 10)))
    np.testing.assert_allclose(sums.mean(axis=0), -0.3 * lengths, atol=4e-3)
    np.testing.assert_allclose(np.cov(sums.T), np.diag(0.15 * lengths), atol=4e-3)
    assert np.mean(sums[:, 0] == 0) == pytest.approx(np.exp(-0.3), abs=4e-3)


def elastic(time, spot):
    return 0.3 * (spot / 100) ** -0.5


def test_local_volatility_against_the_square_root_process(key):
    """Its transition is a noncentral χ² (Schroder 1989)."""
    x, y = 4 * 100 / 3.0**2, 4 * 120 / 3.0**2
    truth = 100 * stats.ncx2.sf(y, 4, x) - 120 * stats.ncx2.cdf(x, 2, y)
    assert_agrees(price(key, European(120, 1), LocalVolatility(100, 0, elastic), budget=BUDGET), truth, 1e-3)


def test_time_passes_along_a_curve_and_a_surface(key):
    curve = Curve([0.5, 1], [0.02, 0.04])

    def exact(time, shift=0.0):
        variance = integrate.quad(lambda t: (0.1 + 0.2 * t + shift) ** 2, time, 1)[0] / (1 - time)
        return closed_form(European(100, 1 - time), BlackScholes(100, (0.04 - 0.02 * time) / (1 - time), variance**0.5))

    found = greeks(
        key, European(100, 1), LocalVolatility(100, curve, lambda time, spot: 0.1 + 0.2 * time), budget=BUDGET
    )
    assert_agrees(found.theta, (exact(1e-4) - exact(-1e-4)) / 2e-4, 0.01)
    assert_agrees(found.vega, (exact(0, 1e-4) - exact(0, -1e-4)) / 2e-4, 0.01)


def test_cash_dividends(key):
    model = BlackScholes(100, 0.04, 0.25, dividends=[(-0.1, 9), (0.75, 5), (1.5, 9)])
    assert closed_form(European(95, 1), model) == pytest.approx(11.6939, abs=1e-4)
    assert_agrees(price(key, European(95, 1), model, budget=BUDGET), 11.6939, 1e-4, truth_error=5e-5)
    stepped = LocalVolatility(100, 0.04, lambda time, spot: 0.25, dividends=model.dividends)
    assert_agrees(price(key, European(95, 1), stepped, budget=BUDGET), 11.6939, 1e-3, truth_error=5e-5)


def test_a_date_sees_the_dividend_of_its_day_and_a_barrier_sees_the_drop(key):
    still = BlackScholes(100, 0, 0, dividends=[(0.5, 10)])
    assert price(key, Asian(50, 1, fixing_times=[0.25, 0.5]), still, budget=BUDGET).value == pytest.approx(45)
    assert price(key, Barrier(50, 1, 95, rebate=2), still, budget=BUDGET).value == pytest.approx(2)


def test_rounding_puts_no_date_before_the_dividend_of_its_day(key):
    still = BlackScholes(100, 0, 0, dividends=[(0.2, 10)])
    assert price(key, Asian(50, 1, 10), still, budget=BUDGET).value == pytest.approx(41)


def test_theta_stays_within_the_first_piece_of_a_curve(key):
    def exact(time):
        return closed_form(European(100, 1 - time), BlackScholes(100, (0.05 - 0.02 * time) / (1 - time), 0.2))

    found = greeks(key, European(100, 1), BlackScholes(100, Curve([1 / 52, 1 / 12, 1], [0.02, 0.04, 0.05]), 0.2))
    assert_agrees(found.theta, (exact(1e-5) - exact(-1e-5)) / 2e-5, 1e-4)
