"""For an event with hundreds of design points, as a first passage has one for each time (Au and Beck 2001).

It needs the function's own gradients. A population of standard normal points takes Hasofer and Lind's steps,

    x ← n (n · x + gap),

where n is the score's unit gradient, and each ends as the centre of a standard normal.
"""

from typing import cast

from jax import Array

from jais.adapt import tuning
from jais.adapt.fit.em import Pool
from jais.adapt.fit.found import Found
from jais.adapt.fit.tail import TailFit
from jais.adapt.guide import Guide, log_importance
from jais.core.backend import logsumexp, softmax, xp
from jais.core.draws import Draws, Probes
from jais.core.normal import log_normal_density, random_normal
from jais.core.pytree import Pytree, select, static
from jais.core.skipping import changed_if
from jais.core.weights import effective_count, normalize, safe_divide, squared_distances
from jais.distributions.components.blend import Blend
from jais.distributions.components.shifts import Shifts


class Starts(Pytree):
    """The population, which of its points have `settled`, and its steps so far."""

    found: Found
    points: Array
    settled: Array
    num_steps: Array


class PopulationSearch(Pytree):
    """Of `size` points. It runs only if the first search ended among more design points than it could hold."""

    size: int = static()

    def init(self, found: Found) -> Starts:
        return Starts(found, xp.zeros((self.size, len(found.learning.unit))), xp.zeros(self.size, bool), xp.int32(0))

    def begun(self, key: Array, state: Starts, max_steps: Array) -> Starts:
        def started(state: Starts) -> Starts:
            return state.replace(points=random_normal(key, state.points.size).reshape(state.points.shape))

        return changed_if(state.found.is_partial, started, state)

    def propose(self, state: Starts) -> Probes:
        return Probes(state.points)

    def update(self, key: Array, state: Starts, draws: Draws, guide: Guide) -> Starts:
        slopes = xp.linalg.norm(guide.gradients, axis=1)
        normals, gaps = guide.gradients / slopes[:, None], (guide.goal - guide.scores) / slopes
        indices = xp.sum(normals * state.points, axis=1) + xp.clip(gaps, -tuning.FURTHEST_START, tuning.FURTHEST_START)
        sound = xp.isfinite(gaps) & xp.isfinite(indices)
        points = xp.where(sound[:, None], normals * indices[:, None], state.points)
        settled = sound & (xp.linalg.norm(points - state.points, axis=1) < tuning.NEAR_ENOUGH)
        return Starts(state.found, points, settled, state.num_steps + 1)

    def done(self, state: Starts) -> Array:
        return ~state.found.is_partial | (xp.mean(state.settled) > tuning.SETTLED_SHARE)

    def hand_over(self, state: Starts) -> Found:
        def weighed(none: Shifts) -> Shifts:
            # Where the centres crowd, they share the mass that the target has there.
            crowds = logsumexp(-squared_distances(state.points, state.points) / 2, 1)
            masses = normalize(xp.where(state.settled, log_normal_density(state.points) - crowds, -xp.inf))
            return none.replace(masses=normalize(xp.log(masses + tuning.FINAL_EVEN_SHARE / self.size)))

        shifts = changed_if(state.num_steps > 0, weighed, Shifts(state.points, xp.zeros(self.size)))
        return state.found.joined_by("shifts", shifts)


class PopulationTrial(Pytree):
    """Rounds that fit those normals to their hits. If they serve, no other explorer is needed."""

    fit: TailFit

    def init(self, found: Found) -> Found:
        return found

    def propose(self, state: Found) -> Blend:
        return self.fit.mixture(state)

    def update(self, key: Array, state: Found, draws: Draws, guide: Guide) -> Found:
        logs = log_importance(draws)
        found, weights = self.fit.judged(state, draws, logs), normalize(logs)
        log_target = xp.where(weights > 0, log_normal_density(draws.points), 0.0)
        pool = Pool(draws.points.T, weights, xp.ones(len(logs)), log_target)
        shifts = _refitted(cast(Shifts, state.components["shifts"]), draws.points, weights)
        return found.replace(
            learning=found.learning.replace(pool=pool), components=found.components | {"shifts": shifts}
        )

    def done(self, state: Found) -> Array:
        return ~state.components["shifts"].is_fitted

    def hand_over(self, state: Found) -> Found:
        serves = state.ess_share > tuning.SERVING_ESS_SHARE
        tried = state.replace(ess_share=state.ess_share * serves, suffices=serves, is_partial=~serves)
        return select(self.done(state), state, tried)


def _refitted(shifts: Shifts, points: Array, weights: Array) -> Shifts:
    """A step of EM for the masses, in part, and for one factor on all centres: a surface that bends in fails sooner."""
    points = xp.where(weights[:, None] > 0, points, 0.0)
    parts, count = softmax(shifts.log_ratios(points), 1) * weights[:, None], effective_count(weights)
    masses = xp.sum(parts, axis=0)
    factor = safe_divide(xp.sum(parts * (points @ shifts.centres.T)), masses @ xp.sum(shifts.centres**2, axis=1))
    factor = 1 + (factor - 1) * count / (count + tuning.LEAST_HITS)
    return Shifts(factor * shifts.centres, shifts.masses + (masses - shifts.masses) * count / (count + len(masses)))
