"""Drawing from the surfaces, to fit them to their hits and to see what they miss."""

from typing import cast

from jax import Array

from jais.adapt import tuning
from jais.adapt.explore.form.curvatures import surface_about
from jais.adapt.explore.form.search import Search, Survey
from jais.adapt.fit.em import Clustering, Pool
from jais.adapt.fit.found import Found, Witnesses
from jais.adapt.fit.learning import tempered
from jais.adapt.fit.surfaces import refitted
from jais.adapt.fit.tail import TailFit
from jais.adapt.guide import Guide, log_importance
from jais.core.backend import fori_loop, logsumexp, vmap, xp
from jais.core.draws import Draws
from jais.core.normal import log_normal_density
from jais.core.pytree import Pytree, put, select, take
from jais.core.weights import effective_count, normalize, safe_divide
from jais.distributions.components.blend import Blend, log_term
from jais.distributions.components.cluster import cluster_across
from jais.distributions.components.surfaces import Surface, Surfaces
from jais.distributions.gaussian import Gaussian


class Trial(Pytree):
    """The surfaces, and what their latest round showed.

    Attributes:
        complete: The search left no lead unfollowed.
        is_cut_short: It ended while it still found design points.
        stray: The share of the event, as that round and the survey saw it, that the surfaces serve badly.
        steady: That round was the first, or the one before it was fair. One good round among poor ones is luck.
    """

    found: Found
    survey: Survey
    complete: Array
    is_cut_short: Array
    stray: Array
    steady: Array
    num_rounds: Array
    least_rounds: Array

    @property
    def surfaces(self) -> Surfaces:
        return cast(Surfaces, self.found.components["surfaces"])


class SurfaceTrial(Pytree):
    """Draws from the surfaces, each defended by a standard normal, and fits them to their hits."""

    fit: TailFit

    def init(self, search: Search) -> Trial:
        survey, complete = search.survey, search.complete & (search.failures == 0)
        found = Found.of(Gaussian.standard(survey.points.shape[1]), self.fit.round_size, in_tail=True)
        witnesses = Witnesses(survey.points.T, log_normal_density(survey.points), xp.zeros(len(survey.points)))
        found = _with(found.joined_by("surfaces", search.surfaces).replace(witnesses=witnesses), search.surfaces)
        found = found.replace(is_partial=search.is_crowded)
        rounds = xp.int32(0), xp.int32(1 + self._is_ample)
        return Trial(found, survey, complete, search.is_cut_short, xp.ones(()), xp.array(False), *rounds)

    def propose(self, state: Trial) -> Blend:
        return self.fit.mixture(_evened(state, tuning.EVEN_SHARE).replace(suffices=xp.array(True)), tuning.LEAST_SHARE)

    def update(self, key: Array, state: Trial, draws: Draws, guide: Guide) -> Trial:
        logs, size, survey = log_importance(draws), len(draws.points), state.survey
        weights, log_probability = normalize(logs), logsumexp(logs) - xp.log(size)
        log_target = xp.where(weights > 0, log_normal_density(draws.points), 0.0)
        surfaces = _refitted(state.surfaces, draws.points.T, logs)

        seen, all_logs = xp.vstack([draws.points, survey.points]), xp.append(logs, survey.log_weights)
        heights = log_normal_density(seen) - log_term(surfaces, xp.ones(()), seen.T) - log_probability
        astray = (all_logs > -xp.inf) & (heights > xp.log(tuning.STRAY_WEIGHT))
        surveyed = xp.nan_to_num(xp.exp(survey.log_weights - log_probability) / len(survey.points))
        # A stray hit may lie so deep that it has no weight, and yet belong to a part that has.
        depths = (xp.sum(seen**2, axis=1) - weights @ xp.sum(draws.points**2, axis=1)) / 2
        leads = astray & (depths < tuning.STRAY_DEPTH[self._is_ample]) & (state.num_rounds < tuning.GROWING_ROUNDS)
        grown = _grown(surfaces, seen, xp.where(leads, depths, xp.inf), tuning.NEW_SURFACES[self._is_ample])

        found, pool = state.found, Pool(draws.points.T, weights, xp.ones(size), log_target)
        found = found.replace(
            learning=found.learning.replace(pool=pool, trust=xp.ones(()), scores=xp.full(size, xp.inf)),
            ess_share=effective_count(weights) / size,
            witnesses=found.witnesses and found.witnesses.replace(shares=xp.minimum(surveyed, 1.0)),
        )
        has_grown = grown.count > surfaces.count
        return state.replace(
            found=_with(found, grown),
            stray=xp.sum(xp.append(weights, surveyed), where=astray),
            steady=(state.num_rounds == 0) | (state.found.ess_share > tuning.FAIR_ESS_SHARE),
            num_rounds=state.num_rounds + 1,
            least_rounds=xp.where(has_grown, state.num_rounds + 2 + self._is_ample, state.least_rounds),
        )

    def done(self, state: Trial) -> Array:
        good = state.steady & (state.found.ess_share > tuning.GOOD_ESS_SHARE)
        good |= state.num_rounds >= tuning.SURFACE_ROUNDS
        is_over = good & (state.num_rounds >= state.least_rounds)
        return is_over | (state.surfaces.count == 0) | state.found.is_partial

    def hand_over(self, state: Trial) -> Found:
        """If the hits are no fair sample of the event, their ESS says nothing."""
        found, share = _evened(state, tuning.FINAL_EVEN_SHARE), state.found.ess_share
        is_fair = state.complete & (share > tuning.NEAR_ESS_SHARE) & (state.stray < tuning.NEAR_STRAY)
        least = tuning.GOOD_ESS_SHARE if self._is_ample else tuning.FAIR_ESS_SHARE
        suffices = is_fair & state.steady & (share > least) & (state.stray < tuning.MAX_STRAY)
        learning = found.learning.replace(best_ess=share * self.fit.round_size)
        found = found.replace(is_partial=found.is_partial | state.is_cut_short)
        return found.replace(learning=learning, ess_share=share * is_fair, suffices=suffices)

    @property
    def _is_ample(self) -> bool:
        return self.fit.round_size > tuning.SMALL_ROUND


def _with(found: Found, surfaces: Surfaces) -> Found:
    """These surfaces, and a standard normal cluster on each."""
    old, slots = found.learning, xp.arange(len(surfaces.masses))
    clusters = vmap(lambda surface: cluster_across(surface.middle, surface.axes[0]))(surfaces.stacked)
    clusters, masses = put((old.mixture.clusters, old.mixture.masses), slots, (clusters, surfaces.masses))
    mixture = Clustering(clusters, masses, xp.minimum(surfaces.count, len(masses)))
    learning = old.replace(mixture=mixture, num_rounds=xp.int32(1), best_ess=xp.asarray(xp.inf, float))
    return found.replace(learning=select(surfaces.is_fitted, learning, old), components={"surfaces": surfaces})


def _evened(state: Trial, even_share: float) -> Found:
    """A mass may have been underestimated."""
    surfaces = state.surfaces
    masses = xp.where(surfaces.used, surfaces.masses + even_share / xp.maximum(surfaces.count, 1), 0.0)
    return state.found.replace(components={"surfaces": surfaces.replace(masses=safe_divide(masses, xp.sum(masses)))})


def _refitted(surfaces: Surfaces, points: Array, log_weights: Array) -> Surfaces:
    """Each hit belongs to the surface that is likeliest to draw it."""
    terms = vmap(lambda surface: surface.loosened().log_ratio(*surface.located(points)))(surfaces.stacked)
    owners = xp.argmax(xp.where(surfaces.used[:, None], terms + xp.log(surfaces.masses)[:, None], -xp.inf), axis=0)

    def refit(index: Array, stacked: Surface) -> Surface:
        logs, _ = tempered(xp.where(owners == index, log_weights, -xp.inf), 0.0)
        return put(stacked, index, refitted(take(stacked, index), points, normalize(logs)))

    weights = normalize(log_weights)
    masses, count = (owners == xp.arange(len(terms))[:, None]) @ weights, effective_count(weights)
    masses = surfaces.masses + count / (count + tuning.LEAST_HITS) * (masses - surfaces.masses)
    stacked = fori_loop(0, surfaces.count, refit, surfaces.stacked)
    return Surfaces(stacked, xp.maximum(masses, tuning.LEAST_SURFACE * surfaces.used), surfaces.count)


def _grown(surfaces: Surfaces, hits: Array, depths: Array, most: int) -> Surfaces:
    """With new ones about the least deep of these hits, each apart from all the others."""

    def grow(_: Array, surfaces: Surfaces) -> Surfaces:
        points = surfaces.stacked.point
        squares = xp.sum(hits**2, axis=1, keepdims=True) - 2 * hits @ points.T + xp.sum(points**2, axis=1)
        left = xp.where(xp.any(surfaces.used & (squares < tuning.HITS_APART**2), axis=1), xp.inf, depths)
        new = surface_about(hits[xp.argmin(left)]), tuning.LEAST_SURFACE
        grown = Surfaces(*put((surfaces.stacked, surfaces.masses), surfaces.count, new), surfaces.count + 1)
        return select((xp.min(left) < xp.inf) & (surfaces.count < len(points)), grown, surfaces)

    return fori_loop(0, most, grow, surfaces)
