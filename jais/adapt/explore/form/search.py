"""Finding every design point that the score points to, by FORM (Hasofer and Lind 1974) from many starts.

A survey draws far and wide. Then each step takes one gradient, by differences if need be. The first start
is near the origin, and each later one is the surveyed point whose score is furthest from all tangent planes. That is
how a second branch of a system shows, long before any draw fails by it.
"""

from typing import Any

import jax
from jax import Array

from jais.adapt import tuning
from jais.adapt.explore.form.curvatures import Tilts, flat_surface
from jais.adapt.explore.form.iteration import Iteration
from jais.adapt.fit.tail import far_and_wide
from jais.adapt.guide import Guide, log_importance
from jais.core.backend import assigned, like_result, xp
from jais.core.draws import Draws, Probes
from jais.core.noise import steering_noise
from jais.core.pytree import Pytree, put, select, static, take
from jais.core.weights import normalize
from jais.distributions.components.stretched import Stretched
from jais.distributions.components.surfaces import Surfaces


class Survey(Pytree):
    """Points, their scores up to the goal, and the log weights of those that reach it."""

    points: Array
    scores: Array
    log_weights: Array


class Surveying(Pytree):
    """One round, of `size` draws. Its state is the survey, and whether it has been made."""

    size: int = static()

    def init(self, start: Any) -> tuple[Survey, Array]:
        return Survey(xp.zeros((self.size, start.dim)), *xp.zeros((2, self.size))), xp.array(False)

    def propose(self, state: tuple[Survey, Array]) -> Stretched:
        return far_and_wide(state[0].points.shape[1])

    def update(self, key: Array, state: Any, draws: Draws, guide: Guide) -> tuple[Survey, Array]:
        return Survey(draws.points, xp.minimum(guide.scores, guide.goal), log_importance(draws)), xp.array(True)

    def done(self, state: tuple[Survey, Array]) -> Array:
        return state[1]


class Search(Pytree):
    """The state of a `DesignPointSearch`.

    Attributes:
        surprises: How far each surveyed point is from the tangent planes; −inf if it is no place to start.
        place: Of the next gradient.
        num_probes: Of the surface's tilt about the iteration's end; 0 while it iterates.
        quiet: Iterations in a row that found nothing new.
        failures: Iterations that led nowhere.
        complete: No start is left, or they have ceased to bring anything.
        is_repeat: The function failed at the last place.
    """

    survey: Survey
    surprises: Array
    place: Array
    iteration: Iteration
    tilts: Tilts
    num_probes: Array
    num_steps: Array
    surfaces: Surfaces
    quiet: Array
    failures: Array
    complete: Array
    is_repeat: Array

    @property
    def is_crowded(self) -> Array:
        """Each start still leads to a new design point, and many starts lie well off all tangent planes."""
        count, unexplained = self.surfaces.count, xp.mean(self.surprises > tuning.SURPRISE) / tuning.START_SHARE
        return (self.quiet == 0) & (count > 1) & (unexplained > xp.where(count > 2, *tuning.MAX_UNEXPLAINED))

    @property
    def is_cut_short(self) -> Array:
        """It has run out of steps or slots with leads left, and its latest start found a new design point."""
        return ~self.complete & (self.quiet == 0) & (self.surfaces.count > 0) & (self.failures < tuning.MAX_FAILURES)

    @property
    def sign(self) -> Array:
        """Probes take forward and backward differences in turn, so that their errors cancel."""
        return 1 - 2 * (self.num_probes % 2)


def no_surfaces(dim: int, slots: int) -> Surfaces:
    shapes = like_result(lambda: flat_surface(xp.ones(dim)))
    stacked = jax.tree.map(lambda leaf: xp.ones((slots, *leaf.shape), leaf.dtype), shapes)
    return Surfaces(stacked, xp.zeros(slots), xp.int32(0))


class DesignPointSearch(Pytree):
    """Takes at most `max_steps` gradients, and is the more thorough the more that is.

    If it `may_give_up`, it leaves a crowd of design points to the explorer that follows.
    """

    max_steps: int = static()
    slots: int = static()
    has_gradient: bool = static(default=False)
    may_give_up: bool = static(default=False)

    def init(self, survey: Any) -> Search:
        survey = survey[0]
        (size, dim), none = survey.points.shape, xp.int32(0)
        high = survey.scores >= xp.sort(survey.scores)[int(size * (1 - tuning.START_SHARE))]
        surprises = xp.where(high & (xp.max(xp.abs(survey.points), 1) < tuning.FURTHEST_START), xp.inf, -xp.inf)
        # Not at the origin itself, where a symmetric score has a kink or no slope.
        place = tuning.FIRST_START * xp.tanh(survey.points[0])
        start = place, Iteration.starting(place), Tilts.none(dim), none, none
        return Search(survey, surprises, *start, no_surfaces(dim, self.slots), none, none, *xp.zeros(2, bool))

    def propose(self, state: Search) -> Probes:
        dim = len(state.place)
        offsets = state.sign * tuning.DIFFERENCE * xp.eye(1 if self.has_gradient else dim + 1, dim, -1)
        return Probes(state.place + offsets)

    def done(self, state: Search) -> Array:
        is_over = state.complete | (state.failures >= tuning.MAX_FAILURES) | (state.surfaces.count >= self.slots)
        return is_over | (self.may_give_up & state.is_crowded)

    def update(self, key: Array, state: Search, draws: Draws, guide: Guide) -> Search:
        """A few probes may fail by chance. Among many they count as flat, and otherwise it asks once more, close by."""
        failed = xp.abs(guide.scores) == xp.finfo(guide.scores.dtype).max
        is_usable = ~failed[0] & (xp.mean(failed) <= tuning.IMPUTED_SHARE)
        guide = guide.replace(scores=xp.where(failed & is_usable, guide.scores[0], guide.scores))
        state = state.replace(num_steps=state.num_steps + 1)
        nearby = state.place + tuning.DIFFERENCE * steering_noise(key, state.place.shape, 1) / len(state.place)
        told = self._told(key, state.replace(is_repeat=xp.array(False)), guide)
        return select(is_usable | state.is_repeat, told, state.replace(place=nearby, is_repeat=xp.array(True)))

    def _told(self, key: Array, state: Search, guide: Guide) -> Search:
        rises = state.sign * (guide.scores[1:] - guide.scores[0])
        rises = tuning.DIFFERENCE * guide.gradients[0] if self.has_gradient else rises
        largest = xp.max(xp.abs(rises))
        length = xp.linalg.norm(rises / largest)
        normal, slope = rises / largest / length, largest * length / tuning.DIFFERENCE
        sound = xp.isfinite(slope) & (slope > 0) & xp.all(xp.abs(guide.scores) < xp.finfo(slope.dtype).max)
        normal, gap = xp.where(sound, normal, 0.0), xp.where(sound, (guide.goal - guide.scores[0]) / slope, 0.0)
        survey = state.survey
        # Where the score is concave a plane overshoots, and would hide any branch under it. So either side counts.
        misfits = xp.abs((survey.scores - guide.scores[0]) / slope - (survey.points - state.place) @ normal)
        state = state.replace(surprises=xp.minimum(state.surprises, xp.where(sound, misfits, xp.inf)))

        iterating = state.num_probes == 0
        iteration = select(iterating, state.iteration.stepped(state.place, normal, gap), state.iteration)
        lost, known, arrived = self._outcome(iteration, state.surfaces, sound)
        lost, known, probing = iterating & lost, iterating & known, ~iterating | arrived
        tilts = state.tilts.noted(state.num_probes, iteration.direction, state.place - iteration.point, normal)
        surface, rank = tilts.surface(iteration, self._least_bend)
        measured = ~iterating & (state.num_probes >= xp.clip(tuning.PROBES_PER_BEND * rank + 1, *self._probes(state)))
        # A design point that is all but reached when the steps run out is worth more than its bends.
        is_last = state.num_steps >= self.max_steps
        measured |= is_last & ~lost & ~known & (~iterating | (iteration.gaps[0] < tuning.NEAR_GAP))

        # Just outside the surface, where no difference crosses a corner or the middle of a thin band.
        place = iteration.point - tuning.CLEARANCE * iteration.oldest
        offset = tuning.PROBE_REACH * 12**0.5 * (steering_noise(key, place.shape) - 0.5)
        place += probing * (offset - (offset @ iteration.direction) * iteration.direction)
        state = state.replace(place=place, iteration=iteration, tilts=tilts, num_probes=state.num_probes + probing)
        state = select(lost | known | measured, self._restarted(state, surface, measured, known, lost), state)
        # A start may pass a branch by chance, so a short search goes on for as long as it has steps and leads.
        return state.replace(complete=state.complete | (is_last & (state.quiet >= self._thoroughness)))

    def _outcome(self, iteration: Iteration, surfaces: Surfaces, sound: Array) -> tuple[Array, Array, Array]:
        """Whether an iteration has led nowhere, to nothing new, or to a new design point."""
        gap, tired = iteration.gaps[0], iteration.num_steps >= tuning.LONGEST_ITERATION
        indices = xp.where(surfaces.used, xp.linalg.norm(surfaces.stacked.point, axis=1), xp.inf)
        beside = xp.any(surfaces.used & (surfaces.stacked.axes[:, 0] @ iteration.direction > tuning.SAME_SURFACE))
        remote = (gap < tuning.NEAR_GAP) & (iteration.index**2 > xp.min(indices) ** 2 + 2 * tuning.NEGLIGIBLE_SURFACE)
        inside = (iteration.index < tuning.LEAST_INDEX) & (iteration.num_steps > 2)
        known = sound & (beside | remote | (inside & (surfaces.count > 0)))
        settled = (iteration.stride < self._tolerance) | (
            tired & (xp.maximum(gap, iteration.stride / 2) < tuning.NEAR_ENOUGH)
        )
        lost = ~known & (~sound | inside | (tired & ~settled))
        return lost, known, settled & ~lost & ~known

    def _restarted(self, state: Search, surface: Any, measured: Array, known: Array, lost: Array) -> Search:
        surfaces, start = state.surfaces, xp.argmax(state.surprises)
        stacked = put(surfaces.stacked, xp.where(measured, surfaces.count, self.slots), surface)
        surfaces = surfaces.replace(stacked=stacked, count=surfaces.count + measured)
        logs = xp.sum(xp.log(stacked.spread), axis=1) - stacked.profile.near**2 / 2 - xp.log(stacked.profile.rate)
        quiet, place = xp.where(measured, 0, state.quiet + known), take(state.survey.points, start)
        return state.replace(
            surprises=assigned(state.surprises, start, -xp.inf),
            place=place,
            iteration=Iteration.starting(place),
            tilts=jax.tree.map(xp.zeros_like, state.tilts),
            num_probes=0 * state.num_probes,
            surfaces=surfaces.replace(masses=normalize(xp.where(surfaces.used, logs, -xp.inf))),
            quiet=quiet,
            failures=state.failures + lost,
            complete=(state.surprises[start] < tuning.SURPRISE) | (quiet >= tuning.MOST_THOROUGH),
        )

    @property
    def _thoroughness(self) -> int:
        return min(max(self.max_steps // tuning.STEPS_PER_THOROUGHNESS, 1), tuning.MOST_THOROUGH)

    def _probes(self, state: Search) -> tuple[Array, int]:
        """The least and the most. As the steps run out, finding every design point matters more than their bends."""
        least = xp.clip((self.max_steps - state.num_steps) // tuning.STEPS_PER_THOROUGHNESS, 1, self._thoroughness)
        return least, min(max(self.max_steps // 3, self._thoroughness), tuning.MAX_PROBES - 1)

    @property
    def _tolerance(self) -> float:
        return tuning.STRIDE_TOLERANCE / self._thoroughness

    @property
    def _least_bend(self) -> float:
        return tuning.LEAST_BEND / self._thoroughness
