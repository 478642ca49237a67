"""For a tail whose weights are unsound: splitting at frozen levels (Botev and Kroese 2012; Dau and Chopin 2022).

Each group is a subset simulation of its own, at levels ℓ₁ < ... < ℓₘ₋₁ and with moves that were fixed beforehand, so it
is unbiased. In stage j, chains that keep above ℓⱼ visit nⱼ states. Those under ℓⱼ₊₁ each get the weight Pⱼ / nⱼ, where

    P₀ = 1,    Pⱼ₊₁ = Pⱼ × (the share of the states that reach ℓⱼ₊₁),

and the others seed the next stage. So a group is a weighted sample of the whole distribution, and goes to the task's
estimator like a group of draws.
"""

from typing import Any

import jax
from jax import Array

from jais.adapt import tuning
from jais.adapt.explore.moves import KINDS, Moves
from jais.adapt.fit.found import Levels
from jais.adapt.fit.rounds import Judged
from jais.adapt.guide import Guide
from jais.core.backend import assigned, fold_in, looked_up, xp
from jais.core.draws import Draws
from jais.core.normal import log_normal_density, normal_cdf, random_normal
from jais.core.protocols import Estimator, Learned
from jais.core.pytree import Pytree, select, static, take
from jais.core.skipping import changed_if
from jais.core.weights import align, evenly_picked
from jais.estimators.missed_mass import has_lost_mass

STEPS = 32  # Of a group's chains.


class States(Pytree):
    """Points, with their scores and with their values for the estimator."""

    points: Array
    scores: Array
    values: Array


class Split(Pytree):
    """The state of `Splitting`.

    Attributes:
        now: Of the chains.
        visited: By this group, with an axis for its steps in front, like their `log_weights`.
        log_probability: log Pⱼ.
        non_finite: Whether the function has failed.
        sums: The estimator's state.
        num_steps: Of all groups, which end at `max_steps`.
    """

    learned: Learned
    levels: Levels
    now: States
    visited: States
    log_weights: Array
    log_probability: Array
    non_finite: Array
    sums: Any
    num_steps: Array
    max_steps: Array


class Splitting(Pytree):
    """Feeds this `estimator` with groups of `size` values, each of `value_shape`, unless the pilot was sound."""

    estimator: Estimator
    size: int = static()
    value_shape: tuple[int, ...] = static()
    budget: int = static()

    def init(self, judged: Judged) -> Split:
        found, count, zero = judged.pilot.found, self.size // STEPS, xp.zeros(())
        levels = found.levels or Levels.none(1)
        is_sound = found.ess_share > min(tuning.SOUND_ESS_SHARE, tuning.SOUND_TAIL_ESS / len(found.learning.scores))
        is_sound &= ~has_lost_mass(judged.learned.witnesses, judged.pilot.log_mass, self.budget)
        now = States(xp.zeros((count, len(found.learning.unit))), xp.zeros(count), xp.zeros((count, *self.value_shape)))
        visited, logs = jax.tree.map(lambda leaf: xp.zeros((STEPS, *leaf.shape)), now), xp.zeros((STEPS, count))
        sums, needed = self.estimator.init(_as_draws(visited, logs, xp.array(False))), ~is_sound & levels.reached
        start = now, visited, logs, zero, xp.array(False), sums
        return Split(judged.learned, levels, *start, xp.int32(0), needed.astype(xp.int32))

    def begun(self, key: Array, state: Split, max_steps: Array) -> Split:
        return state.replace(max_steps=state.max_steps * xp.asarray(max_steps // STEPS * STEPS, xp.int32))

    def propose(self, state: Split) -> Moves:
        stage = _stage(state, state.num_steps % STEPS)
        sizes = xp.full(
            KINDS, looked_up(state.levels.step_sizes, xp.minimum(_row(state, stage) + 1, len(state.levels.scores) - 1))
        )
        # The other kinds of move spread a population out, but do little to mix its scores.
        return Moves(state.now.points, xp.zeros(state.now.points.shape[1]), sizes, stage == 0, num_kinds=1)

    def update(self, key: Array, state: Split, draws: Draws, guide: Guide) -> Split:
        step = state.num_steps % STEPS
        stage, offered = _stage(state, step), States(draws.points, guide.scores, draws.values)
        moved = (stage == 0) | (guide.scores >= _level(state, stage))
        now = jax.tree.map(lambda new, old: xp.where(align(moved, new), new, old), offered, state.now)
        # A value that failed must reach the estimator, though its move is refused.
        seen = now.replace(values=xp.where(xp.isnan(draws.values), draws.values, now.values))
        state = state.replace(
            now=now,
            visited=jax.tree.map(lambda old, new: assigned(old, step, new, overwrite=True), state.visited, seen),
            non_finite=state.non_finite | (draws.non_finite is not None and draws.non_finite),
            num_steps=state.num_steps + 1,
        )
        state = changed_if(_stage(state, step + 1) > stage, lambda state: _selected(key, state, stage), state)
        return changed_if(step == STEPS - 1, self._added, state)

    def done(self, state: Split) -> Array:
        return state.num_steps >= state.max_steps

    def freeze(self, state: Split) -> Learned:
        groups, witnesses = state.num_steps // STEPS, state.learned.witnesses
        witnesses = witnesses and witnesses._replace(shares=witnesses.shares * (groups == 0))
        return state.learned.replace(sums=(state.sums, groups), witnesses=witnesses, is_split=groups > 0)

    def _added(self, state: Split) -> Split:
        sums = self.estimator.add(state.sums, _as_draws(state.visited, state.log_weights, state.non_finite))
        return state.replace(sums=sums, log_probability=xp.zeros(()))


def _num_stages(state: Split) -> Array:
    count = xp.ceil(state.levels.log_probabilities[-1] / xp.log(tuning.KEPT_SHARE[0]))
    return xp.clip(count, 1, STEPS // 2).astype(xp.int32)


def _stage(state: Split, step: Array) -> Array:
    return step * _num_stages(state) // STEPS


def _row(state: Split, stage: Array) -> Array:
    """Among the levels that were passed, so that all stages keep about the same share."""
    logs = state.levels.log_probabilities
    place = xp.interp(-logs[-1] * stage / _num_stages(state), -logs, 1.0 * xp.arange(len(logs)))
    return xp.clip(xp.ceil(place), 1, len(logs) - 1).astype(xp.int32)


def _level(state: Split, stage: Array) -> Array:
    return state.levels.scores[_row(state, stage)]


def _selected(key: Array, state: Split, stage: Array) -> Split:
    """At the end of a stage, weigh its states, and resample those that go on."""
    own, count = (_stage(state, xp.arange(STEPS)) == stage)[:, None], len(state.now.scores)
    level = xp.where(stage + 1 < _num_stages(state), _level(state, stage + 1), xp.inf)
    above = own & (state.visited.scores >= level)
    logs = xp.where(above, -xp.inf, state.log_probability - xp.log(xp.mean(own)))
    # Systematic resampling, chain by chain, so that the seeds come from many.
    picks = evenly_picked(1.0 * above.T.ravel(), count, normal_cdf(random_normal(fold_in(key, 0), 1)))
    return state.replace(
        now=select(xp.any(above), take(state.visited, (picks % STEPS, picks // STEPS)), state.now),
        log_weights=xp.where(own, logs, state.log_weights),
        log_probability=state.log_probability + xp.log(xp.sum(above) / (xp.sum(own) * count)),
    )


def _as_draws(states: States, log_weights: Array, non_finite: Array) -> Draws:
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), states)
    log_target = log_normal_density(flat.points)
    return Draws(flat.points, flat.points, log_target, log_target - log_weights.ravel(), flat.values, non_finite, 1)
