"""Proposals that are a population of equal kernels, whose centres move by resampling or by Metropolis-Hastings.

Narrow kernels leave gaps in the tails and in high dimension, so one Student-t with the moments of all the draws
stands behind them.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.adapt import tuning
from jais.adapt.guide import Guide, Towards
from jais.adapt.rules import Rule, RuleAdapter
from jais.core.checks import as_count, as_float
from jais.core.draws import Draws
from jais.core.functions import evaluate, evaluate_scalar
from jais.core.problem import Problem
from jais.core.pytree import take
from jais.core.weights import align, normalize
from jais.distributions.elliptical import Elliptical
from jais.distributions.gaussian import Gaussian
from jais.distributions.mixture import Mixture
from jais.distributions.student_t import StudentT
from jais.estimators.resampling import systematic_resample


def population(*, adapt_steps: int | None = 10, defensive: float = 0.1, num_centers: int = 32) -> RuleAdapter:
    """The adapter of `samplers.population`."""

    def update(key: Array, proposal: Mixture, memory: Any, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        return _recentred(proposal, _resampled(key, draws, guide, num_centers), draws, guide), memory

    return RuleAdapter(Rule(update), adapt_steps, defensive, _copies(num_centers))


def mcmc_driven(
    problem: Problem, aim: Towards, adapt_steps: int | None, defensive: float, num_centers: int, num_moves: int
) -> RuleAdapter:
    """The adapter of `samplers.mcmc_driven`. It evaluates the problem itself, so no one-call function takes it."""
    num_centers, num_moves = as_count("num_centers", num_centers), as_count("num_moves", num_moves)

    def update(key: Array, proposal: Mixture, memory: Any, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        weights, kernel = normalize(draws.log_weights), _kernel(proposal)
        origin = jnp.tensordot(weights, draws.values, 1) if aim == "residual" else 0.0
        # The elements of an array integrand count equally, whatever their units.
        unit = jnp.max(jnp.abs(draws.values - origin) * align(weights, draws.values), axis=0)

        def log_aim(points: Array) -> Array:
            logs = evaluate_scalar("log_density", problem.log_density, points)
            if aim != "target":
                sizes = jnp.abs(evaluate(problem.integrand, points) - origin) / jnp.where(unit > 0, unit, 1.0)
                logs += jnp.log(jnp.sum(sizes.reshape(len(points), -1), axis=1))
            return jnp.where(logs < jnp.inf, logs, -jnp.inf)

        def move(chains: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], None]:
            points, logs = chains
            step_key, accept_key = jax.random.split(jax.random.fold_in(key, index))
            # Move 0 stays put, and evaluates the start.
            offered = points + (index > 0) * 2.38 / math.sqrt(kernel.dim) * kernel.sample(step_key, len(points))
            offered_logs = log_aim(offered)
            accept = offered_logs > logs - jax.random.exponential(accept_key, logs.shape)
            return (jnp.where(align(accept, points), offered, points), jnp.where(accept, offered_logs, logs)), None

        start = proposal.blocks[0].mean, jnp.log(jnp.zeros(num_centers))
        (centres, logs), _ = jax.lax.scan(move, start, jnp.arange(num_moves + 1))
        # A chain where the density is zero has nothing to climb.
        restarts = _resampled(jax.random.fold_in(key, num_moves + 1), draws, guide, len(centres))
        return _recentred(
            proposal, jnp.where(align(logs == -jnp.inf, centres), restarts, centres), draws, guide
        ), memory

    rule = Rule(update, extra_evaluations=lambda proposal: num_centers * (num_moves + 1))
    return RuleAdapter(rule, adapt_steps, defensive, _copies(num_centers))


def _copies(num_centers: int) -> Callable[[Any], Mixture]:
    """Takes one distribution, and centres a copy of it on each of a fixed set of its own draws."""
    count = as_count("num_centers", num_centers)

    def prepare(start: Elliptical) -> Mixture:
        if not isinstance(start, Elliptical):
            raise ValueError(f"this sampler starts from a Gaussian or a Student-t, got {type(start).__name__}")
        noise = as_float(np.random.default_rng(0).standard_normal((count, start.noise_dim)))
        return _placed(start, jax.vmap(start.transform)(noise), start)

    return prepare


def _placed(kernel: Elliptical, centres: Array, broad: Elliptical) -> Mixture:
    kernels = Mixture.stacked(jax.vmap(lambda mean: kernel.replace(mean=mean))(centres), jnp.ones(len(centres)))
    return Mixture([kernels, StudentT.like(broad, tuning.BROAD_DF)], [1 - tuning.BROAD_SHARE, tuning.BROAD_SHARE])


def _kernel(proposal: Mixture) -> Elliptical:
    """The shared kernel, centred on zero."""
    first: Elliptical = take(proposal.blocks[0], 0)
    return first.replace(mean=jnp.zeros_like(first.mean))


def _resampled(key: Array, draws: Draws, guide: Guide, count: int) -> Array:
    return draws.points[systematic_resample(key, jnp.log(guide.weights), count)]


def _recentred(proposal: Mixture, centres: Array, draws: Draws, guide: Guide) -> Mixture:
    """Kernels on new centres, after one EM step for their scale. That uses the old centres, which cannot overfit."""
    shares = normalize(jax.vmap(proposal.component_log_densities)(draws.points).T[:-1]) * guide.weights
    offsets = draws.points - proposal.blocks[0].mean[:, None]
    fitted = _kernel(proposal).fit(offsets.reshape(-1, *proposal.shape), shares.ravel(), exploring=True)
    broad = Gaussian._from_fields(mean=proposal.blocks[1].mean[0], scale=proposal.blocks[1].scale[0])
    return _placed(fitted, centres, broad.fit(draws.points, guide.weights, guide.exploring))
