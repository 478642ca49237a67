"""Adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert 2012)."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.adapt import tuning
from jais.adapt.guide import Towards, guide_towards
from jais.core.checks import as_count
from jais.core.draws import Draws, draw
from jais.core.estimate import Estimate
from jais.core.functions import evaluate_scalar
from jais.core.noise import Independent, Noise
from jais.core.precision import precise
from jais.core.problem import Problem
from jais.core.protocols import Sampler
from jais.core.pytree import Pytree, put, select
from jais.core.status import Status, first_status
from jais.core.weights import align, effective_count, effective_sample_size, normalize, safe_divide, scaled_products
from jais.distributions.base import Distribution
from jais.distributions.mixture import with_heavy_tails
from jais.estimators.arrays import plain, self_normalized
from jais.samplers.compose import Info, adaptive, default_aim


class AmisState(Pytree):
    """Every draw so far, in buffers of a fixed size.

    Attributes:
        proposal: What the next step draws from, before any defensive part is added.
        proposals: That of each step, stacked.
        draws: `log_proposal` is the mixture of all proposals so far. Rows not yet filled have no weight.
        num_steps: Steps taken.
        num_evaluations: Evaluations made.
        fault: A status that no later step can clear.
    """

    proposal: Any
    proposals: Any
    draws: Draws
    num_steps: Array
    num_evaluations: Array
    fault: Array


def amis(
    problem: Problem,
    num_samples: int | Sequence[int] = 1024,
    *,
    noise: Noise | None = None,
    max_steps: int = 16,
    towards: Towards | None = None,
    defensive: float = 0.1,
) -> Sampler[AmisState, Info]:
    """Keep every draw, and weight it by p / Σ (N_t / N) q_t over all proposals so far. Fit the next to them all.

    No evaluation is wasted, which suits a costly function. Later proposals are fitted to earlier draws and so
    lower their weights. That bias, about the number of parameters over the ESS, is part of `std_error`.

    Args:
        problem: What to estimate.
        num_samples: Draws in each step, or a list with one size for each step.
        noise: See `adaptive`.
        max_steps: How many steps the buffer holds, unless a list says so. Further steps change nothing.
        towards: See `adaptive`.
        defensive: See `adaptive`.
    """
    listed = (
        np.ravel(num_samples).tolist() if np.ndim(num_samples) else [num_samples] * as_count("max_steps", max_steps)
    )
    sizes = [as_count("num_samples", size, minimum=2) for size in listed]
    total, distinct, ends = as_count("the total of num_samples", sum(sizes)), sorted(set(sizes)), np.cumsum(sizes)
    source, aim = Independent() if noise is None else noise, default_aim(problem, towards)
    checker = adaptive(problem, None, sizes[0], towards=aim, defensive=defensive)

    def log_density(proposal: Distribution, points: Array) -> Array:
        return jax.vmap(with_heavy_tails(proposal, defensive).log_density)(points)

    def batch(key: Array, proposal: Distribution, size: int) -> Draws:
        draws = draw(key, problem, with_heavy_tails(proposal, defensive), source, size)
        return draws.replace(noise=draws.noise[:, :0])

    def init(proposal: Distribution) -> AmisState:
        checked = checker.init(proposal)
        shapes = jax.eval_shape(lambda: batch(jax.random.key(0), proposal, sizes[0]))
        empty = jax.tree.map(lambda leaf: jnp.zeros((total, *leaf.shape[1:]) if leaf.ndim else (), leaf.dtype), shapes)
        empty = empty.replace(log_target=empty.log_target - jnp.inf)
        proposals = jax.tree.map(lambda leaf: jnp.stack([leaf] * len(sizes)), proposal)
        return AmisState(proposal, proposals, empty, checked.num_steps, checked.num_evaluations, checked.fault)

    def extend(size: int, key: Array, state: AmisState) -> tuple[Draws, Array, Array, Array]:
        """The buffer with one more batch; that batch's guide, spread over the buffer; and its ESS."""
        new, old, index = batch(key, state.proposal, size), state.draws, state.num_steps
        end = jnp.asarray(ends)[index]
        log_shares = jnp.log(jnp.where(jnp.arange(len(sizes)) <= index, jnp.asarray(sizes) / end, 0.0))
        each = jax.vmap(log_density, (0, None))(state.proposals, new.points)
        earlier = old.log_proposal + jnp.log1p(-size / end)
        mixed = jnp.logaddexp(earlier, log_shares[index] + log_density(state.proposal, old.points))

        def insert(buffer: Array, rows: Array) -> Array:
            return jax.lax.dynamic_update_slice_in_dim(buffer, rows, end - size, 0)

        draws = old.replace(
            points=insert(old.points, new.points),
            log_target=insert(old.log_target, new.log_target),
            log_proposal=insert(mixed, jax.nn.logsumexp(log_shares[:, None] + each, axis=0)),
            values=insert(old.values, new.values),
            non_finite=old.non_finite | new.non_finite,
        )
        advice = guide_towards(new, aim, problem.score and evaluate_scalar("score", problem.score, new.points))
        return draws, insert(jnp.zeros(total), advice.weights), advice.exploring, effective_sample_size(new.log_weights)

    def step(key: Array, state: AmisState) -> tuple[AmisState, Info]:
        index = jnp.minimum(state.num_steps, len(sizes) - 1)
        new = state.replace(proposals=put(state.proposals, index, state.proposal), num_steps=index)
        branch = jnp.asarray(np.searchsorted(distinct, sizes))[index]
        draws, lead, exploring, ess = jax.lax.switch(branch, [functools.partial(extend, n) for n in distinct], key, new)
        weights = normalize(guide_towards(draws, aim).log_weights)
        # Several thin batches together may be enough.
        exploring &= effective_count(weights) < max(sizes) * tuning.ELITE_SHARE
        weights = jnp.where(exploring, lead, weights)
        fitted = state.proposal.fit(draws.points, weights, exploring)
        new = new.replace(
            proposal=select(jnp.sum(weights) == 0, state.proposal.widened(tuning.WIDENING), fitted),
            draws=draws,
            num_steps=index + 1,
            num_evaluations=state.num_evaluations + jnp.asarray(sizes, jnp.int32)[index],
            fault=first_status((draws.non_finite, Status.NON_FINITE), otherwise=state.fault),
        )
        new = select(state.num_steps < len(sizes), new, state)
        return new, Info(state.proposal, estimate(new), ess)

    def estimate(state: AmisState) -> Estimate:
        draws, taken = state.draws, np.arange(len(sizes)) < state.num_steps
        filled = jnp.maximum(jnp.sum(taken * np.asarray(sizes)), 1)
        log_weights = draws.log_weights + jnp.log(total / filled)
        result = (self_normalized if problem.self_normalized else plain)(draws.values, log_weights)
        terms, _ = scaled_products(
            draws.values - result.value if problem.self_normalized else draws.values, log_weights
        )
        dim = with_heavy_tails(state.proposal, defensive).noise_dim
        groups = [jax.eval_shape(lambda n=n: source.sample(jax.random.key(0), n, dim)).shape[0] for n in distinct]
        counts = np.asarray(groups)[np.searchsorted(distinct, sizes)]
        num_fitted = sum(map(jnp.count_nonzero, jax.tree.leaves(state.proposal))) * jnp.maximum(
            1 - sizes[0] / filled, 0
        )
        bias = num_fitted * safe_divide(jnp.sum(terms * jnp.abs(terms), axis=0), jnp.sum(jnp.abs(terms), axis=0))
        variance = _variance_of_sum(terms, np.asarray(sizes), counts) + bias**2
        # The estimate above takes all rows for independent draws of one distribution.
        factor = jnp.sqrt(safe_divide(variance, jnp.var(terms, axis=0, ddof=1) * total))
        freedom = jnp.sum(taken * (counts - 1))
        result = result.replace(
            std_error=jnp.where(jnp.isinf(result.std_error), jnp.inf, result.std_error * factor),
            relative_error=jnp.where(jnp.isinf(result.relative_error), jnp.inf, result.relative_error * factor),
            degrees_of_freedom=jnp.full_like(result.value, jnp.maximum(freedom, 1)),
            num_evaluations=jnp.full_like(result.num_evaluations, state.num_evaluations),
        ).with_error(relative=jnp.finfo(terms.dtype).eps * (1 + dim / 2))
        return result.overruled(freedom == 0, Status.TOO_FEW_DRAWS).overruled(state.fault != Status.OK, state.fault)

    return Sampler(precise(init), precise(step), precise(estimate))


def _variance_of_sum(terms: Array, sizes: np.ndarray, counts: np.ndarray) -> Array:
    """Each batch has a fixed size, so only the spread of the groups within it counts."""
    batch_of_group = np.repeat(np.arange(len(sizes)), counts)
    group_of_draw = np.repeat(np.arange(counts.sum()), (sizes // counts)[batch_of_group])
    sums = jax.ops.segment_sum(terms, group_of_draw, int(counts.sum()), indices_are_sorted=True)
    count = align(jnp.asarray(counts[batch_of_group], terms.dtype), sums)
    means = jax.ops.segment_sum(sums / count, batch_of_group, len(sizes), indices_are_sorted=True)
    return jnp.sum((sums - means[batch_of_group]) ** 2 * count / jnp.maximum(count - 1, 1), axis=0)
