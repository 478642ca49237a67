"""Each part of the chains by itself, on made-up states, and then posteriors that only they can solve."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import jais
from jais.adapt import tuning
from jais.adapt.explore.chains import Chains
from jais.adapt.explore.hamiltonian import Metric, Positions, Trajectory
from jais.adapt.explore.modes import factor_of, leaders, split_r_hat
from jais.core.backend import fold_in, on_numpy
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")

ROOT = np.array([[3.0, 0, 0], [2.9, 0.1, 0], [0, 0.01, 0.02]])
PRECISION = np.linalg.inv(ROOT @ ROOT.T)


@pytest.fixture
def numpy():
    with on_numpy(float):
        yield


def gaussian(points):
    gradients = -points @ PRECISION
    return Positions(points, np.sum(points * gradients, axis=-1) / 2, gradients)


def history(times, chains):
    return gaussian(np.random.default_rng(0).standard_normal((times, chains, 3)) @ ROOT.T)


def test_a_trajectorys_energy_error_falls_as_the_square_of_the_step(numpy):
    start, momenta = gaussian(history(1, 50).points[0]), np.random.default_rng(1).standard_normal((50, 3))
    metric = Metric(np.ones((50, 3)), ROOT[None], np.zeros(50, int), 1)

    def error(leaps):
        trajectory = Trajectory.leaving(start, momenta, np.full(50, 1 / leaps), leaps, metric)
        while trajectory.leaps_left:
            trajectory = trajectory.continued(gaussian(trajectory.points).gradients, metric)
        return np.linalg.norm(trajectory.energy_error(gaussian(trajectory.points), metric))

    np.testing.assert_allclose(error(10) / error(20), 4, rtol=0.01)


def test_the_metric_of_a_gaussian_is_exact_from_any_spread_of_points(numpy):
    states = gaussian(history(4000, 4).points * [5, 4, 0.3])
    factor = factor_of(states, np.ones((4000, 4)))
    np.testing.assert_allclose(np.linalg.eigvalsh(factor.T @ PRECISION @ factor), 1, rtol=0.01)


def test_chains_apart_form_modes_and_a_drift_is_seen(numpy):
    states, everyone = history(100, 6), np.ones(6, bool)
    apart = states.replace(points=states.points + np.outer([0, 1, 0, 1, 1, 0], [0, 0, 1]))
    assert leaders(apart, np.ones((100, 6))).tolist() == [0, 1, 0, 1, 1, 0]
    drifting = states.replace(points=states.points + np.linspace(0, 6, 100)[:, None, None] * [1, 0, 0])
    assert split_r_hat(states, everyone) < 1.03 < 1.1 < split_r_hat(drifting, everyone)


@pytest.mark.parametrize("has_gradient", [True, False])
def test_chains_from_far_away_tune_themselves_and_sample_a_skewed_density(numpy, has_gradient):
    """The logs of gamma variates, in very unequal units."""
    chains, units, key = Chains(64, has_gradient), np.array([1.0, 1e-3]), np.array([0, 1], np.uint32)
    state = chains.starting(np.random.default_rng(0).uniform(-20, 3, (32, 2)) * units, np.ones(2), 2000)
    for step in range(2000):
        logs = state.trajectory.points / units
        heights, gradients = np.sum(2 * logs - np.exp(logs), axis=1), (2 - np.exp(logs)) / units
        state = chains.told(fold_in(key, step), state, heights, gradients * has_gradient)
    means = np.exp(state.history.points / units).mean(axis=0)
    errors = means.std(axis=0) / 32**0.5
    assert np.all(np.abs(means.mean(axis=0) - 2) < 4 * errors)
    assert np.all(errors < 0.06)


def mirrored(x):
    """Two narrow modes, as when a mixture's labels switch. The first has three quarters of the mass."""
    centre, widths = jnp.array([2.0, -2.0, 0.5, 0.0, 1.0]), jnp.array([0.1, 0.1, 0.01, 0.003, 0.03])
    first, second = norm.logpdf(x, centre, widths).sum(), norm.logpdf(x, -centre, widths[::-1]).sum()
    return jnp.logaddexp(math.log(3) + first, second)


def three_funnels(x):
    scales, others = x[:3, None], x[3:].reshape(3, 3)
    return norm.logpdf(scales, 0, 1.4).sum() + norm.logpdf(others, 0, jnp.exp(scales / 2)).sum()


def test_chains_find_a_mirrored_mode(key):
    result = jais.posterior(key, mirrored, np.full(5, 0.1), budget=2**16)
    assert_agrees(result.log_evidence, math.log(4), 0.01, relative=False)
    assert_agrees(result.expectation(lambda x: x[0]), 1.0, 0.05)
    assert 0.9 * 2**16 < result.log_evidence.num_evaluations <= 2**16


@pytest.mark.long
def test_chains_take_over_from_a_fit_that_follows_one_scale_of_three(key):
    result = jais.posterior(key, three_funnels, np.zeros(12))
    assert_agrees(result.log_evidence, 0.0, 0.06, relative=False)
    assert_agrees(result.expectation(lambda x: x[:3] ** 2), 1.4**2, 0.1)


def test_chains_that_disagree_are_flagged(key):
    def steep(x):
        return norm.logpdf(x[:6], 0, 5).sum() + norm.logpdf(x[6:], 0, jnp.exp(x[:6])).sum()

    assert jais.posterior(key, steep, np.zeros(12), budget=2**16).log_evidence.status == jais.Status.CHAINS_DISAGREE


@pytest.mark.long
def test_the_chains_run_on_jax_too_and_their_bridge_has_a_derivative(key, monkeypatch):
    monkeypatch.setattr(tuning, "SOUND_ESS_SHARE", 2.0)  # No pilot passes. No other test compiles for this budget.

    def log_evidence(shape):
        """It is log Γ(shape)."""
        start = jais.Gaussian(0.0, 4.0)
        return jais.posterior(key, lambda x: shape * x - jnp.exp(x), start, budget=31_000).log_evidence

    assert_agrees(jais.Estimate.stack([jax.jit(log_evidence)(2.0), log_evidence(2.0)]), 0.0, 0.01, relative=False)
    assert_agrees(jais.derivative(log_evidence, 2.0), 1 - np.euler_gamma, 0.02)


@pytest.mark.long
def test_a_start_that_holds_a_users_code(key):
    start = jais.distributions.InverseCDF(
        lambda u: 10 * u - 5, lambda x: jnp.where(abs(x) < 5, -math.log(10), -jnp.inf)
    )
    result = jais.posterior(key, lambda x: norm.logpdf(x, 1.0), start, budget=2**15)
    assert_agrees(result.log_evidence, 0.0, 0.01, relative=False)
