"""Learning a proposal for a posterior."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.problem import PointFunction, Problem
from jais.core.weights import effective_count, normalize, safe_divide
from jais.distributions.base import Distribution
from jais.distributions.cluster import make_cluster
from jais.distributions.cluster_mixture import ClusterMixture
from jais.distributions.copula import WithCopula
from jais.distributions.mixture import Mixture
from jais.distributions.student_t import StudentT
from jais.samplers.clustering import Clustering
from jais.samplers.copula_fit import CopulaFit
from jais.samplers.draws import Draws
from jais.samplers.learner import Focus, Learning, learner, proposal_of
from jais.tasks.shortcut import with_shortcut
from jais.tasks.stages import Plan, learn

_EXTREME_SHARE, _LEAST_MASS = 0.01, 4e-5
_MIN_DIM_FOR_COPULA = 3  # In fewer, a mixture can follow any shape.
_STEEP, _OUTLIER_IF_STEEP = 8.0, 20.0
_CROWDED, _OUTLIER_IF_CROWDED = 16, 10.0
_EXPONENTIAL_KURTOSIS, _ABRUPT = 9.0, 1.5
_BINS_PER_OCTAVE, _OCTAVES = 8, 32


class _Notes(NamedTuple):
    """What the rounds of learning have shown, besides the mixture."""

    best_log_evidence: Array
    copula_fit: CopulaFit | None

    def updated(self, proposal: Any, draws: Draws) -> "_Notes":
        log_evidence = jax.nn.logsumexp(draws.log_weights) - math.log(len(draws.points))
        fit = None if self.copula_fit is None else self.copula_fit.updated(draws, proposal.copula_share)
        return _Notes(jnp.maximum(self.best_log_evidence, log_evidence), fit)


def fit_posterior(
    key: Array, log_density: PointFunction, initial: Distribution, plan: Plan
) -> tuple[ClusterMixture, Learning]:
    """The final proposal, and the state in which learning ended."""
    centre, spread = initial.location_and_spread()

    def propose(state: Learning) -> ClusterMixture:
        return _proposal(state, initial, plan.round_size, jnp.where(state.num_rounds == 0, 3 / 4, 1 / 4), final=False)

    notes = _Notes(
        jnp.asarray(-jnp.inf, float), CopulaFit.start(initial.dim) if initial.dim >= _MIN_DIM_FOR_COPULA else None
    )
    start = Learning.start(make_cluster(centre, spread, in_tail=False), plan.round_size, notes)
    adapting = learner(Problem(log_density), propose, spread, focus=_with_extremes, widening=2.0, record=_Notes.updated)
    adapting = with_shortcut(adapting, log_density, initial.shape, plan, lambda state: state.memo.best_log_evidence)
    state = learn(key, adapting, start, plan.max_rounds, settled=is_settled)
    # Many components mean a shape whose ends they may miss.
    share = jnp.where(state.mixture.count > 3, 1 / 8, 1 / 16)
    return _proposal(state, initial, plan.group_size, share, final=True), state


def _proposal(
    state: Learning, initial: Distribution, size: int, fallback_share: Array, *, final: bool
) -> ClusterMixture:
    fallback, fit = _fallback(initial, state.mixture), state.memo.copula_fit
    if fit is None:
        return proposal_of(state.mixture, fallback, size, fallback_share, final=final)
    # The search for other modes is the mixture's, and must go on until the end.
    share = fit.share if final else jnp.minimum(fit.share, 1 / 2)
    mixture = proposal_of(state.mixture, fallback, size * (1 - share), fallback_share, final=final)
    return WithCopula.joining(mixture, fit.copula, share)


def is_settled(state: Learning) -> Array:
    return state.done | (_copula_leads(state) & (state.calm_rounds >= 3))


def _copula_leads(state: Learning) -> Array:
    """A copula that takes most of the draws leaves the mixture's many components little to get wrong."""
    fit = state.memo.copula_fit
    return jnp.array(False) if fit is None else jnp.asarray(fit.share > 1 / 2)


def may_hide_mass(state: Learning, draws: Draws, dim: int, relative_error: Array) -> Array:
    """A steep funnel or a long, bent ridge can run on past the components, with a modest weight to show it or none."""
    weights, unsettled = normalize(draws.log_weights.ravel()), ~is_settled(state)
    height = jnp.max(weights) * len(weights)
    steep = _range_of_scales(weights, draws.log_target.ravel(), dim) > _STEEP
    crowded = (state.mixture.count >= _CROWDED) & (height > _OUTLIER_IF_CROWDED)
    ridge = unsettled & ~_copula_leads(state) & (crowded | _ends_abruptly(weights, draws.points, relative_error))
    return ridge | (steep & (unsettled | (height > _OUTLIER_IF_STEEP)))


def _ends_abruptly(weights: Array, points: Array, relative_error: Array) -> Array:
    """A heavy tail fades slowly. If much mass lies just inside the last draws, then more lies beyond them."""
    squares = _squared_scores(weights, points)
    kurtosis = weights @ squares**2
    size = _BINS_PER_OCTAVE * _OCTAVES
    bins = jnp.clip(_BINS_PER_OCTAVE * jnp.log2(squares[:, jnp.argmax(kurtosis)]), 0, size - 1).astype(int)
    beyond = jax.lax.cumsum(jnp.zeros(size).at[bins].add(weights), reverse=True) / relative_error
    end = jnp.sum(beyond > 1 / 30) - 1
    last_octave = beyond[jnp.maximum(end - _BINS_PER_OCTAVE, 0)]
    return last_octave * jnp.log(jnp.max(kurtosis) / _EXPONENTIAL_KURTOSIS) > _ABRUPT


def _with_extremes(draws: Draws, level: Array) -> Focus:
    """The posterior and, if it is far from Gaussian, more of where its density is highest and lowest, and of its ends.

    The tip of a funnel or of a ridge holds too little mass to be fitted, and yet more than the error bar. So each
    factor of e by which the mass beyond a height or a distance falls gets an equal share.
    """
    weights = normalize(draws.log_weights)
    squares = _squared_scores(weights, draws.points)
    many_scales = jnp.clip(_range_of_scales(weights, draws.log_target, squares.shape[1]) - 1.5, 0.0, 1.0)
    # From a kurtosis of 4, where a Gaussian has 3.
    long_ends = jnp.clip(jnp.max(weights @ squares**2) / 2 - 2, 0.0, 1.0)
    higher, further = _mass_above(jnp.stack([draws.log_target, jnp.max(squares, axis=1)]), weights)
    extremes = many_scales / jnp.maximum(jnp.minimum(higher, 1 - higher + weights), _LEAST_MASS)
    extremes += long_ends / jnp.maximum(further, _LEAST_MASS)
    boost = jnp.log1p(_EXTREME_SHARE * extremes * (effective_count(weights) > len(weights) / 32))
    return Focus(draws.log_weights + boost, jnp.zeros_like(weights), level, jnp.array(True))


def _squared_scores(weights: Array, points: Array) -> Array:
    """Each coordinate's squared distance from its mean, over its variance."""
    points = jnp.where(weights[:, None] > 0, points.reshape(len(weights), -1), 0.0)
    squares = (points - weights @ points) ** 2
    return safe_divide(squares, weights @ squares)


@functools.partial(jax.vmap, in_axes=(0, None))
def _mass_above(values: Array, weights: Array) -> Array:
    """The weight of each draw and of all those with a larger value."""
    order = jnp.argsort(values, descending=True)
    return jnp.zeros_like(weights).at[order].set(jnp.cumsum(weights[order]))


def _range_of_scales(weights: Array, log_target: Array, dim: int) -> Array:
    """The variance of the log density, over the half dimension that it is for any Gaussian."""
    heights = jnp.where(weights > 0, log_target, 0.0)
    return weights @ (heights - weights @ heights) ** 2 / (dim / 2)


def _fallback(initial: Distribution, mixture: Clustering) -> Distribution:
    """`initial`, and one wide t about the whole mixture, which bounds the weights at the ends of a curved ridge."""
    centre, spread = (part.reshape(initial.shape) for part in mixture.envelope())
    wide = StudentT(0.0, 1.0, 3.0).replace(mean=centre, scale=spread * (1 + 1.5 / initial.dim**0.5))
    return Mixture([initial, wide])
