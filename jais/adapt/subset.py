"""Subset simulation (Au and Beck 2001): a population climbs the levels of a score in standard normal space.

It needs no fitted proposal, so it keeps several regions in any dimension. Its own estimate is rough.
"""

import jax.numpy as jnp
from jax import Array

from jais.adapt import tuning
from jais.adapt.guide import Guide
from jais.core.draws import Draws
from jais.core.pytree import Pytree, select, static
from jais.distributions.base import Distribution
from jais.distributions.moves import KINDS, Moves


class Climb(Pytree):
    """Equally weighted points whose scores are at least `level`, which has probability `exp(log_probability)`.

    Attributes:
        axis: The population's principal axis. On its far side the gradient is taken to be reversed.
        hopeless: The top is out of reach in the steps that are left.
        at_top: The level is the last.
        steps_at_top: Moves made since.
    """

    moves: Moves
    scores: Array
    level: Array
    log_probability: Array
    axis: Array
    hopeless: Array
    at_top: Array
    num_steps: Array
    steps_at_top: Array


class Climber(Pytree):
    """Climbs to the guide's goal or to this `probability`, as gently as `max_steps` allows.

    Each step moves every point once, then selects the best.
    """

    size: int = static()
    max_steps: int = static()
    probability: Array | float = 0.0

    def init(self, start: Distribution) -> Climb:
        zero, none, no = jnp.zeros(()), jnp.int32(0), jnp.array(False)
        moves = Moves(jnp.zeros((self.size, start.dim)), jnp.zeros(start.dim), jnp.ones(KINDS), ~no)
        return Climb(moves, jnp.zeros(self.size), zero - jnp.inf, zero, moves.gradient, no, no, none, none)

    def propose(self, state: Climb) -> Moves:
        return state.moves

    def update(self, key: Array, state: Climb, draws: Draws, guide: Guide) -> Climb:
        state = _moved(state, draws.points, guide.scores)
        return select(state.num_steps < self.max_steps, self._selected(state, guide.goal), state)

    def done(self, state: Climb) -> Array:
        return state.hopeless | (state.steps_at_top >= tuning.SETTLING_STEPS) | (state.num_steps >= self.max_steps)

    def _selected(self, state: Climb, goal: Array) -> Climb:
        size, order = self.size, jnp.argsort(-state.scores)
        ranked, left = state.scores[order], self.max_steps - state.num_steps
        # How far there is to go, if the score's tail is exponential from here.
        excess = (ranked[size // 16] - ranked[size // 2]) / jnp.log(8.0)
        to_go = jnp.nan_to_num(jnp.log(2.0) + (goal - ranked[size // 2]) / excess, nan=jnp.inf)
        left_to_fall = state.log_probability - jnp.log(jnp.minimum(self.probability, 1.0))
        to_go, floor = jnp.minimum(to_go, left_to_fall), jnp.exp(-left_to_fall)
        share = jnp.exp(-to_go / jnp.maximum(left - tuning.SETTLING_STEPS + 1, 1))
        share = jnp.maximum(jnp.clip(share, *tuning.KEPT_SHARE), floor)
        level = ranked[jnp.minimum(share * size, size - 1).astype(int)]
        # On a plateau, go on to the next value if enough points have one.
        above = jnp.sum(ranked > level)
        stuck = (level == ranked[-1]) & (above >= jnp.maximum(tuning.MIN_SURVIVORS, floor) * size) & (share < 1)
        level = jnp.minimum(jnp.where(stuck, ranked[jnp.maximum(above - 1, 0)], level), goal)
        level = jnp.where(state.at_top, state.level, level)
        kept = jnp.sum(ranked >= level)
        parents = order[jnp.arange(size) % kept]
        return state.replace(
            moves=state.moves.replace(points=state.moves.points[parents]),
            scores=state.scores[parents],
            level=level,
            log_probability=state.log_probability + jnp.log(kept / size),
            hopeless=(state.num_steps > 4) & ~state.at_top & (to_go > tuning.HOPELESS_RISE * (left + 1)),
            at_top=state.at_top | (level >= goal) | (share <= floor),
        )


def _moved(state: Climb, offered: Array, scores: Array) -> Climb:
    moves, first = state.moves, state.moves.independent
    points, accepted = moves.points, scores >= state.level
    rates = jnp.mean(accepted.reshape(KINDS, -1), axis=1, dtype=float)
    rises = jnp.sign(scores - jnp.where(first, jnp.mean(scores / len(scores)) * len(scores), state.scores))
    along = jnp.sum(offered * points, 1, keepdims=True) / (jnp.sum(points**2, 1, keepdims=True) + 1e-20)
    axis = (points @ state.axis) @ points
    sides = jnp.where(first, 1.0, jnp.sign(points @ axis))
    gradient = moves.gradient + (sides * (rises - jnp.mean(rises))) @ (offered - points * along) / len(points)
    axis = jnp.where(first, gradient, axis)
    sizes = jnp.clip(moves.sizes * jnp.exp(tuning.STEP_GAIN * (rates - tuning.ACCEPTANCE) - 0.1), 1e-4, 1.0)
    points, sizes = jnp.where(accepted[:, None], offered, points), jnp.where(first, tuning.FIRST_STEP, sizes)
    return state.replace(
        moves=Moves(points, gradient, sizes, jnp.array(False)),
        scores=jnp.where(accepted, scores, state.scores),
        axis=axis / (jnp.linalg.norm(axis) + 1e-20),
        num_steps=state.num_steps + 1,
        steps_at_top=state.steps_at_top + state.at_top,
    )
