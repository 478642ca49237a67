"""Algorithm 1 of "Adaptive Importance Sampling for Monte Carlo Integration" (Gandhar M. and Julia Z. 2025)."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import require_positive
from jais.core.problem import Problem
from jais.core.pytree import Pytree, select
from jais.core.sampler import Sampler
from jais.core.weights import normalize
from jais.distributions.gaussian import Gaussian
from jais.samplers.compose import Info, Rule, State, adaptive
from jais.samplers.draws import Draws
from jais.samplers.guide import Guide

PRINTED_SAMPLES = 20_000


class Algorithm1Memory(Pytree):
    """The previous price, whether there was one, and whether the stopping rule has fired."""

    previous: Array
    started: Array
    stopped: Array


def algorithm1_as_printed(
    problem: Problem, num_samples: int = PRINTED_SAMPLES, *, tolerance: ArrayLike = 1e-4
) -> Sampler[State, Info]:
    """The option pricer of Gandhar M. and Julia Z.'s slides (2025), faults included. Use `cross_entropy` for real work.

    It adapts on p/q without the payoff, so the proposal returns to the target and the method to plain Monte
    Carlo. It reports the last step alone, and stops when two successive prices happen to agree within
    `tolerance`. After that a step changes nothing, and `algorithm1_stopped` is true. The slides start from
    `Gaussian(0.5, 1.0)` and allow 50 steps.
    """
    require_positive("tolerance", tolerance)

    def init(proposal: Gaussian) -> Algorithm1Memory:
        if not isinstance(proposal, Gaussian) or proposal.shape:
            raise ValueError("Algorithm 1 takes a scalar Gaussian proposal")
        return Algorithm1Memory(jnp.zeros(()), jnp.array(False), jnp.array(False))

    def update(key: Array, proposal: Gaussian, memory: Algorithm1Memory, draws: Draws, _: Guide) -> tuple[Any, Any]:
        price = jnp.mean(draws.values * jnp.exp(draws.log_weights))
        stop = memory.started & (jnp.abs((price - memory.previous) / (memory.previous + 1e-6)) < tolerance)
        weights = normalize(draws.log_weights)
        mean = weights @ draws.points
        fitted = proposal.replace(mean=mean, scale=jnp.sqrt(weights @ (draws.points - mean) ** 2))
        return select(stop, proposal, fitted), Algorithm1Memory(price, jnp.array(True), stop)

    sampler = adaptive(problem, Rule(update, init), num_samples, adapt_steps=2**31 - 1, towards="target")

    def step(key: Array, state: State) -> tuple[State, Info]:
        new, info = sampler.step(key, state)
        new = select(algorithm1_stopped(state), state, new)
        return new, info.replace(estimate=sampler.estimate(new))

    return sampler._replace(step=step)


def algorithm1_stopped(state: State) -> Array:
    """Whether the printed stopping rule has fired: pass it to `run_until` as `stop`."""
    return jnp.asarray(state.memory.stopped)
