"""Subset simulation (Au and Beck 2001): a population climbs the levels of a score in standard normal space.

It needs no fitted proposal, so it keeps several regions in any dimension. Its own estimate is rough.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.estimate import Estimate
from jais.core.pytree import Pytree
from jais.core.sampler import Sampler
from jais.core.status import Status

_KINDS = 4
_ACCEPTANCE = 0.4
_MIN_KEPT = 0.2
_MIN_SURVIVORS = 1 / 64
_SETTLING_STEPS = 2


class Climb(Pytree):
    """Equally weighted points whose scores are at least `level`, which has probability `exp(log_probability)`.

    Attributes:
        log_variance: Of `log_probability`, if the points were independent.
        gradient: A running estimate of the direction in which the score rises.
        axis: The population's principal axis. On its far side the gradient is taken to be reversed.
        step_sizes: Of the kinds of move.
        hopeless: The top is out of reach in the steps that are left.
        steps_at_top: Moves made since the last level.
    """

    points: Array
    scores: Array
    level: Array
    log_probability: Array
    log_variance: Array
    gradient: Array
    axis: Array
    step_sizes: Array
    hopeless: Array
    num_steps: Array
    steps_at_top: Array

    @classmethod
    def start(cls, points: Array, scores: Array) -> "Climb":
        zero, none = jnp.zeros(()), jnp.int32(0)
        gradient = jnp.sign(scores - jnp.median(scores)) @ points / len(points)
        sizes = jnp.full(_KINDS, 0.6)
        return cls(points, scores, zero - jnp.inf, zero, zero, gradient, gradient, sizes, zero > 0, none + 1, none)

    @property
    def done(self) -> Array:
        return self.hopeless | (self.steps_at_top >= _SETTLING_STEPS)


def subset_simulation(
    score: Callable[[Array], Array], max_steps: int, *, threshold: Array | float, log_probability: Array | float
) -> Sampler[Climb, tuple[()]]:
    """Climb until the level is `threshold` or has this `log_probability`, as gently as `max_steps` allows.

    `score` takes a batch of points. Each step selects the best points, then moves every point once.
    """

    def step(key: Array, state: Climb) -> tuple[Climb, tuple[()]]:
        size, dim = state.points.shape
        order = jnp.argsort(-state.scores)
        ranked = state.scores[order]
        # How far there is to go, if the score's tail is exponential from here.
        excess = (ranked[size // 16] - ranked[size // 2]) / jnp.log(8.0)
        to_go = jnp.nan_to_num(jnp.log(2.0) + (threshold - ranked[size // 2]) / excess, nan=jnp.inf)
        to_go = jnp.minimum(to_go, state.log_probability - log_probability)
        share = jnp.exp(-to_go / jnp.maximum(max_steps - _SETTLING_STEPS + 1 - state.num_steps, 1))
        floor = jnp.exp(log_probability - state.log_probability)
        share = jnp.maximum(jnp.clip(share, _MIN_KEPT, 0.7), floor)
        level = ranked[jnp.minimum(share * size, size - 1).astype(int)]
        # On a plateau, go on to the next value if enough points have one.
        above = jnp.sum(ranked > level)
        stuck = (level == ranked[-1]) & (above >= jnp.maximum(_MIN_SURVIVORS, floor) * size) & (share < 1)
        level = jnp.minimum(jnp.where(stuck, ranked[jnp.maximum(above - 1, 0)], level), threshold)
        level = jnp.where(state.steps_at_top > 0, state.level, level)
        kept = jnp.sum(ranked >= level)
        parents = order[jnp.arange(size) % kept]
        points, scores = state.points[parents], state.scores[parents]

        noise, coins = jax.random.normal(key, (2, size, dim))
        kind = jnp.arange(size) * _KINDS // size
        proposed = _proposed(points, noise, coins, kind, state)
        new_scores = score(proposed)
        accepted = new_scores >= level
        rates = (kind == jnp.arange(_KINDS)[:, None]) @ accepted.astype(float) * _KINDS / size
        rises = jnp.where(new_scores == scores, 0.0, jnp.where(new_scores > scores, 1.0, -1.0))
        moves = proposed - points * jnp.sum(proposed * points, 1, keepdims=True) / jnp.sum(points**2, 1, keepdims=True)
        axis = (points @ state.axis) @ points
        sides = jnp.sign(points @ axis)
        new = Climb(
            points=jnp.where(accepted[:, None], proposed, points),
            scores=jnp.where(accepted, new_scores, scores),
            level=level,
            log_probability=state.log_probability + jnp.log(kept / size),
            log_variance=state.log_variance + 1 / kept - 1 / size,
            gradient=state.gradient + (sides * (rises - jnp.mean(rises))) @ moves / size,
            axis=axis / (jnp.linalg.norm(axis) + 1e-20),
            hopeless=(state.num_steps >= 4) & (state.steps_at_top == 0) & (to_go > 3 * (max_steps - state.num_steps)),
            step_sizes=jnp.clip(state.step_sizes * jnp.exp(1.5 * (rates - _ACCEPTANCE) - 0.1), 1e-4, 1.0),
            num_steps=state.num_steps + 1,
            steps_at_top=state.steps_at_top + ((level >= threshold) | (share <= floor) | (state.steps_at_top > 0)),
        )
        return new, ()

    def estimate(state: Climb) -> Estimate:
        # The points are correlated, which as a rule doubles the error.
        return Estimate.from_scaled(
            jnp.ones(()),
            2 * jnp.sqrt(state.log_variance),
            state.log_probability,
            ess=len(state.scores),
            num_evaluations=state.num_steps * len(state.scores),
            degrees_of_freedom=30,
            status=jnp.where(state.steps_at_top > 0, Status.OK, Status.NO_HITS),
        )

    return Sampler(lambda state: state, step, estimate)


def _proposed(points: Array, noise: Array, coins: Array, kind: Array, state: Climb) -> Array:
    """Four moves that keep the standard normal distribution, so that only the score can refuse them.

    A small step in all directions suits any region. Redrawing some coordinates suits one that depends on few.
    A long step across the gradient suits a nearly flat edge, where small steps mix slowly in many dimensions.
    A turn about the origin suits an edge that curves around it.
    """
    sizes = state.step_sizes[kind][:, None]
    redrawn = coins < jax.scipy.special.ndtri(jnp.maximum(state.step_sizes[1], 1 / points.shape[1]))
    # A spread of sizes serves regions of different widths.
    sizes = jnp.where(kind[:, None] == 1, redrawn, jnp.minimum(sizes * jnp.exp(coins[:, :1] / 2), 1.0))
    change = (jnp.sqrt(1 - sizes**2) - 1) * points + sizes * noise
    direction = state.gradient / (jnp.linalg.norm(state.gradient) + 1e-20)
    across = (kind == 2) & (points.shape[1] > 1)
    moved = points + change - (across * (change @ direction))[:, None] * direction
    turned = moved * jnp.sqrt(jnp.sum(points**2, axis=1) / jnp.sum(moved**2, axis=1))[:, None]
    return jnp.where((kind[:, None] == 3) & (points.shape[1] > 1), turned, moved)
