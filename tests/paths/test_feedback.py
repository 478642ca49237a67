import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import jais
from jais import paths
from tests.checks import assert_agrees, optimized

pytestmark = pytest.mark.usefixtures("x64")


def motion():
    return paths.Diffusion(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, np.linspace(0, 1, 9))


def test_the_density_is_that_of_the_draws(key):
    blank = paths.Feedback(motion(), paths.tents(-2, 2, 3, num_times=2, switch=lambda low, high: low < -0.5))
    proposal, noise = blank.replace(coefficients=jax.random.normal(key, (12, 1))), jax.random.normal(key, (8,))
    assert proposal.log_density(proposal.transform(noise)) == pytest.approx(stats.norm.logpdf(noise).sum())
    assert np.linalg.det(jax.jacobian(proposal.transform)(noise)) == pytest.approx(1)


def test_it_learns_both_sides_where_one_drift_gains_nothing(key):
    problem = motion().problem(lambda x: jnp.abs(x[-1]) > 4, score=lambda x: jnp.abs(x[-1]) - 4)
    optimizer = optax.chain(optax.clip(3.0), optax.sgd(jais.optimizers.robbins_monro(0.5, 40)))
    sampler = jais.samplers.natural_gradient(problem, adapt_steps=60, optimizer=optimizer, damping=0.1)
    start = sampler.init(paths.Feedback(motion(), paths.tents(-4, 4, 7, num_times=3)))
    state = optimized(lambda key: jais.run(key, sampler, start, 460)[0])(key)
    # Plain paths would have an error of 20%.
    assert_agrees(sampler.estimate(state), 2 * stats.norm.sf(4), 0.02)
    assert state.proposal.drift(0.5, -2, -2, 0) < -2 < 2 < state.proposal.drift(0.5, 2, 0, 2)
