"""The methods that need no loop over batches."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jais import Gaussian, Problem, Status, estimators, samplers
from jais.estimators.inclusion import inclusion_probabilities
from tests.checks import assert_agrees, coverage, optimized


def test_laplace_finds_a_badly_scaled_mode_and_says_when_there_is_none():
    @jax.jit
    def fit(sign, start):
        def log_density(x):
            return 4 * jnp.log(x[0]) - 1e4 * x[0] - sign * (x[1] - 1e4 * x[0]) ** 2 / 2 - (1 - sign) * (x[1] - 4) ** 4

        return samplers.laplace(Problem(log_density), start)

    proposal, status = fit(1.0, jnp.array([1e-2, -30.0]))
    assert status == Status.OK
    np.testing.assert_allclose(proposal.mean, [4e-4, 4], rtol=2e-3)
    np.testing.assert_allclose(proposal.covariance, [[4e-8, 4e-4], [4e-4, 5]], rtol=5e-3)
    for sign, start, expected in [(0.0, [1e-3, 4.0], Status.NOT_DEFINITE), (1.0, [-1.0, 0.0], Status.NON_FINITE)]:
        proposal, status = fit(sign, jnp.array(start))
        assert status == expected
        assert np.isfinite(proposal.log_determinant)


def test_laplace_says_when_it_stopped_short_of_the_mode():
    problem = Problem(lambda x: 3 * x - jnp.exp(x))  # Newton's steps from the right are about one unit long.
    assert samplers.laplace(problem, 70.0, max_steps=1).status == Status.NOT_CONVERGED
    proposal, status = samplers.laplace(problem, 70.0)
    assert status == Status.OK
    assert float(proposal.mean) == pytest.approx(np.log(3), abs=1e-3)


def test_a_sampler_that_has_only_adapted_has_too_few_draws(key):
    normal = Gaussian(0.0, 1.0)
    sampler = samplers.cross_entropy(Problem(normal.log_density, jnp.exp), adapt_steps=2)
    assert sampler.estimate(sampler.init(normal)).status == Status.TOO_FEW_DRAWS
    one_group = estimators.plain(jnp.arange(200.0), jnp.zeros(200), num_groups=1)
    assert (one_group.status, one_group.std_error) == (Status.TOO_FEW_DRAWS, np.inf)
    assert estimators.plain(jnp.arange(200.0), jnp.zeros(200), num_groups=2).ok


def test_inclusion_probabilities_match_enumeration():
    chances = np.array([0.5, 0.0, 1.0, 0.1, 0.9, 0.35, 0.5, 0.7])
    outcomes = np.array([row for row in itertools.product([0, 1], repeat=8) if sum(row) == 3])
    mass = np.prod(np.where(outcomes, chances, 1 - chances), axis=1)
    found = jax.jit(inclusion_probabilities, static_argnums=2)(chances, 3.0, 4)
    np.testing.assert_allclose(found, mass @ outcomes / mass.sum(), atol=1e-5)


def test_rejection_is_exact_and_rao_blackwellisation_lowers_its_variance(key):
    problem = Problem(lambda x: -((x - 1) ** 2) / 2, lambda x: x**2, normalized=False)
    wide, tight = Gaussian(1.0, 9.0), np.log(3 * np.sqrt(2 * np.pi))

    @optimized
    def once(key, log_bound):
        return samplers.rejection(key, problem, wide, 200, log_bound=log_bound, max_proposals=900)

    result = jax.tree.map(lambda *leaves: np.stack(leaves), *(once(each, tight) for each in jax.random.split(key, 400)))
    assert stats.kstest(result.points.ravel(), stats.norm(1).cdf).pvalue > 6e-5
    assert abs(result.num_proposals.mean() - 600) < 4 * (200 * 6 / 400) ** 0.5
    for estimate in (result.estimate, result.rao_blackwellized):
        assert estimate.ok.all()
        assert abs(estimate.value.mean() - 2) < 4 * estimate.value.std() / 20 < 0.04
        assert 0.9 < coverage(estimate, 2.0) < 0.99
    assert result.rao_blackwellized.value.var() < 0.7 * result.estimate.value.var()
    assert once(key, tight - 1).estimate.status == Status.INVALID_INPUT
    assert once(key, tight + 2).rao_blackwellized.status == Status.TOLERANCE_NOT_MET


def test_conditioning_keeps_the_mean_and_leaves_the_variance_of_the_conditional_mean(key):
    normal = Gaussian(0.0, 1.0)
    problem = samplers.rao_blackwellized(normal.log_density, lambda y: Gaussian(y / 2, 1.0), lambda x, y: jnp.exp(x))
    sampler = samplers.fixed(problem, 20_000)
    estimate = jax.jit(lambda key: sampler.step(key, sampler.init(normal))[1].estimate)(key)
    assert_agrees(estimate, np.exp(1.25 / 2), 0.005)
    np.testing.assert_allclose(estimate.std_error**2 * 20_000, np.exp(1.25) * np.expm1(0.25), rtol=0.1)
