"""What every sampler promises, on a skewed target."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jais
from jais import samplers
from jais.distributions import Gumbel
from tests.checks import assert_agrees

SAMPLERS = {
    "fixed": samplers.fixed,
    "moment_matching": functools.partial(samplers.moment_matching, history="all"),
    "cross_entropy": samplers.cross_entropy,
    "cross_entropy_by_optax": functools.partial(samplers.cross_entropy, optimizer=optax.adam(0.1), optimizer_steps=20),
    "variance_minimization": functools.partial(samplers.variance_minimization, optimizer_steps=20),
    "mixture_em": samplers.mixture_em,
    "hard_mixture": samplers.hard_mixture,
    "natural_gradient": functools.partial(samplers.natural_gradient, adapt_steps=6),
    "amis": samplers.amis,
    "population": functools.partial(samplers.population, num_centers=8),
    "mcmc_driven": functools.partial(samplers.mcmc_driven, num_centers=8),
}
NUM_STEPS = 16


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.long
def test_a_vmapped_scan_is_right_and_lowers_for_accelerators(name, precision, key):
    def solve(key, location):
        target = Gumbel(jnp.stack([location, -2.0]), [1.0, 0.5])
        sampler = SAMPLERS[name](jais.Problem(target.log_density, lambda x: x[0] - 2 * x[1]))
        start = (
            jais.StudentT(target.location, 2 * target.scale**2) if name == "fixed" else jais.Gaussian([0.0, -1.0], 4.0)
        )
        if "mixture" in name:
            start = jais.Mixture([start, start.replace(mean=start.mean + 1)])
        state, infos = jais.run(key, sampler, sampler.init(start), NUM_STEPS)
        return jax.tree.map(lambda leaf: leaf[-1], infos.estimate), state.proposal, infos.weight_ess

    locations = np.array([1.0, 2.5])
    traced = jax.jit(jax.vmap(solve)).trace(jax.random.split(key), jnp.asarray(locations))
    estimate, proposal, ess = jax.device_get(traced.lower().compile()(jax.random.split(key), jnp.asarray(locations)))
    assert_agrees(estimate, locations + 4, 0.015)
    assert {str(leaf.dtype) for leaf in [estimate.value, *jax.tree.leaves(proposal)]} == {precision}
    moves = 10 * 8 * 9 if name == "mcmc_driven" else 0
    assert np.all(estimate.num_evaluations >= 1024 * NUM_STEPS + moves)
    assert name == "fixed" or np.all(ess[:, -1] > ess[:, 0])
    if precision == "float32":
        assert "stablehlo.while" in traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
