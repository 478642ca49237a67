import itertools

import chex
import jax
import numpy as np
import pytest

from jais import Status
from jais.finance import BlackScholes, European, closed_form, greeks_chain, price, price_chain
from tests.checks import assert_agrees, compilations, coverage


def extreme_terms():
    """From 8 standard deviations in the money to 12 out, an hour to 30 years, 1% to 600%."""
    cases = itertools.product(
        [-8, -5, -2, -0.5, 0, 1, 2, 3, 5, 8, 10, 12],
        [1 / 8760, 1 / 365, 0.1, 1, 5, 30],
        [0.01, 0.05, 0.2, 1, 2.5, 6],
        [True, False],
    )
    distance, maturity, volatility, is_call = map(np.array, zip(*cases, strict=True))
    deviation = volatility * np.sqrt(maturity)
    strike = 100 * np.exp(0.02 * maturity + np.where(is_call, 1, -1) * distance * deviation)
    strike, maturity, is_call, volatility = (a[deviation <= 6] for a in (strike, maturity, is_call, volatility))
    return European(strike, maturity, is_call), BlackScholes(100.0, 0.03, volatility, 0.01)


@pytest.mark.representative
def test_extreme_terms_meet_the_tolerance_and_cover(key, x64):
    estimate = price_chain(key, *extreme_terms(), rtol=1e-4).estimate
    truth = closed_form(*extreme_terms())
    assert estimate.ok.all()
    assert (estimate.std_error <= 1e-4 * estimate.value).all()
    assert 0.92 <= coverage(estimate, truth) <= 0.98
    assert np.max(np.abs(estimate.value / truth - 1)) < 5e-4


@pytest.mark.representative
def test_extreme_terms_cover_in_float32(key):
    estimate = price_chain(key, *extreme_terms(), rtol=1e-4, budget=2**17).estimate
    with jax.enable_x64(True):
        truth = np.asarray(closed_form(*extreme_terms()))
    # Where rounding the terms alone costs more than the tolerance, the status says so.
    assert set(estimate.status.tolist()) <= {Status.OK, Status.TOLERANCE_NOT_MET}
    assert estimate.ok.mean() > 0.75
    assert coverage(estimate, truth) >= 0.92
    assert coverage(estimate, truth, 0.9999) == 1


def test_vmap_equals_a_loop_and_new_numbers_compile_nothing(key, x64):
    keys, strikes, calls = jax.random.split(key, 3), [60.0, 100.0, 250.0], [False, True, True]

    def one(key, contract):
        return price(key, contract, BlackScholes(100.0, 0.05, 0.2), rtol=1e-4)

    batch = jax.vmap(one)(keys, European(strikes, [1.0] * 3, calls))
    one(keys[0], European(1.0, 2.0))
    with compilations() as seen:
        rows = [one(keys[i], European(strikes[i], 1.0, calls[i])) for i in range(3)]
    assert not seen
    chex.assert_trees_all_close(batch, jax.tree.map(lambda *x: np.stack(x), *rows), rtol=1e-6)


def test_a_row_does_not_depend_on_its_place_or_neighbours(key, x64):
    strikes, model = np.linspace(50, 300, 200), BlackScholes(100.0, 0.05, 0.2)
    whole = price_chain(key, European(strikes, 1.0), model, rtol=1e-4).estimate
    part = price_chain(key, European(strikes[::-7], 1.0), model, rtol=1e-4).estimate
    np.testing.assert_array_equal(part.value, whole.value[::-7])


def test_bad_rows_get_a_status_and_the_rest_a_price(key, x64):
    contracts = European([90.0, -1.0, 90.0, 90.0, 90.0], [1.0, 1.0, 0.0, 1.0, 1.0])
    models = BlackScholes(100.0, 0.0, [0.2, 0.2, 0.2, np.nan, 0.0])
    estimate = price_chain(key, contracts, models, rtol=1e-4).estimate
    assert estimate.status.tolist() == [0, Status.INVALID_INPUT, Status.EXPIRED, Status.INVALID_INPUT, 0]
    np.testing.assert_allclose(estimate.value, [13.589108, np.nan, 10, np.nan, 10], rtol=3e-4)


@pytest.mark.parametrize("method", ["plain", "fixed", "algorithm1-as-printed"])
def test_the_methods_for_comparison_are_right_but_coarse(key, method):
    estimate = price(key, European(110.0, 1.0), BlackScholes(100.0, 0.05, 0.2), budget=100_000, method=method)
    assert_agrees(estimate, 6.040088, 0.02)
    assert estimate.relative_error > 1e-3
    assert estimate.num_evaluations <= 100_000


def test_plain_monte_carlo_does_not_trust_a_zero(key):
    estimate = price(key, European(900.0, 1.0), BlackScholes(100.0, 0.05, 0.2), budget=100_000, method="plain")
    assert (estimate.value, estimate.status) == (0, Status.NO_HITS)


def test_greeks_of_a_chain(key, x64):
    contracts, model = European([30.0, 100.0, 300.0], 0.5, [False, True, True]), BlackScholes(100.0, 0.05, 0.3)
    found = greeks_chain(key, contracts, model)

    def exact(spot):
        return closed_form(contracts, model.replace(spot=spot))

    assert_agrees(found.delta, jax.jacfwd(exact)(100.0), 1e-3)
    assert_agrees(found.gamma, jax.jacfwd(jax.jacfwd(exact))(100.0), 1e-3)
