"""A way out for a posterior's learner that crawls down a long valley, as a regression with unknown noise makes it.

Newton's method goes to the mode from several of the learner's points. It uses differences, so it needs no gradient.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.noise import side_key
from jais.core.problem import PointFunction
from jais.core.pytree import select, take
from jais.core.sampler import Sampler
from jais.distributions.cluster import MAX_FULL_DIM, FullCluster
from jais.distributions.elliptical import lower_inverse
from jais.estimators.resampling import systematic_resample
from jais.samplers.draws import evaluate_scalar
from jais.samplers.learner import Learning
from jais.tasks.stages import Plan

_STARTS = 4
_STEPS = (8, 40)  # The least that are worth a try from each start, and the most.
_LENGTHS = np.append(0.0, 2.0 ** np.arange(-10, 5))
_CRAWLING = 0.02  # A power of the weights that is still this low, halfway through learning, will hardly reach 1.
_LEAST_GAIN = 10.0  # In log evidence.


def with_shortcut(
    learner: Sampler[Learning, tuple[()]],
    log_density: PointFunction,
    shape: tuple[int, ...],
    plan: Plan,
    seen: Callable[[Learning], Array],
) -> Sampler[Learning, tuple[()]]:
    """Start afresh at the mode, if all starts agree on one and it holds far more mass than the learner has seen.

    `seen` gives the log of that mass. The jump is tried once, and its evaluations count as rounds.
    """
    dim = math.prod(shape)
    cost = dim * (dim + 1) + len(_LENGTHS)
    max_steps = min(plan.max_rounds // 4 * plan.round_size // (_STARTS * cost), _STEPS[1])
    if max_steps < _STEPS[0] or dim > MAX_FULL_DIM:
        return learner

    def heights(points: Array) -> Array:
        values = evaluate_scalar("log_density", log_density, points.reshape(-1, *shape))
        return jnp.where(values < jnp.inf, values, -jnp.inf)

    def jump(key: Array, state: Learning) -> Learning:
        starts = state.pool.points.T[systematic_resample(key, jnp.log(state.pool.weights), _STARTS)]
        # The weights' power says how much wider than the target the mixture still is.
        axes = state.mixture.clusters.axes[jnp.argmax(state.mixture.masses)] * jnp.sqrt(state.power)
        modes, roots, tops, steps = jax.lax.map(lambda start: _newton(heights, start, axes, max_steps), starts)
        mode, root, top = take((modes, roots, tops), jnp.argmax(tops))
        root = jnp.linalg.qr(root.T, mode="r").T
        log_determinant = jnp.sum(jnp.log(jnp.abs(jnp.diagonal(root))))
        cluster = FullCluster(mode, root, lower_inverse(root), log_determinant, False)
        agreed = jnp.all(jnp.sum(cluster.whiten(modes.T) ** 2, axis=0) < 4 * dim)
        gain = top + log_determinant + dim / 2 * math.log(2 * math.pi) - seen(state)
        new = select(agreed & (gain > _LEAST_GAIN), Learning.start(cluster, plan.round_size, state.memo), state)
        return new.replace(num_rounds=state.num_rounds - (-jnp.sum(steps, dtype=jnp.int32) * cost // plan.round_size))

    def step(key: Array, state: Learning) -> tuple[Learning, tuple[()]]:
        state, _ = learner.step(key, state)
        crawling = (state.num_rounds == plan.max_rounds // 2) & (state.power < _CRAWLING)
        return jax.lax.cond(crawling, jump, lambda _, same: same, side_key(key), state), ()

    return learner._replace(step=step)


def _newton(
    heights: Callable[[Array], Array], start: Array, axes: Array, max_steps: int
) -> tuple[Array, Array, Array, Array]:
    """The highest point found, a root of the inverse curvature there, its height, and the steps taken."""
    dim = len(start)
    rows, columns = np.triu_indices(dim, 1)
    stencil = np.vstack([np.eye(dim), np.eye(dim)[rows] + np.eye(dim)[columns]])

    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        point, axes, top, count, _ = carry
        # Differences over about one standard deviation stand well above the rounding of float32.
        ahead, behind = heights(point + np.vstack([stencil, -stencil]) @ axes.T).reshape(2, -1)
        bends, slope = 2 * top - ahead - behind, (ahead - behind)[:dim] / 2
        mixed = jnp.zeros((dim, dim)).at[rows, columns].set((bends[dim:] - bends[rows] - bends[columns]) / 2)
        sound = jnp.all(jnp.isfinite(bends))
        curvatures, directions = jnp.linalg.eigh(jnp.where(sound, mixed + mixed.T + jnp.diag(bends[:dim]), 0.0))
        # Sizes make the step go uphill where the density is not concave. A probe beyond the support shrinks the axes.
        turn = jnp.where(sound, directions / jnp.sqrt(jnp.maximum(jnp.abs(curvatures), 0.1)), jnp.eye(dim) / 2)
        trials = point + _LENGTHS[:, None] * jnp.where(sound, axes @ turn @ (slope @ turn), 0.0)
        values = heights(trials)
        best = jnp.argmax(values)
        arrived = sound & (values[best] < top + 0.1) & (curvatures[0] > 0.3) & (curvatures[-1] < 3)
        return trials[best], axes @ turn, values[best], count + 1, arrived

    carry: tuple[Array, ...] = start, axes, jnp.asarray(-jnp.inf, float), jnp.int32(0), jnp.array(False)
    point, axes, top, count, _ = jax.lax.while_loop(lambda c: (c[3] < max_steps) & ~c[4], advance, carry)
    return point, axes, top, count
