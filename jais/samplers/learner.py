"""Learning a mixture proposal with no tuning: temper the weights, pool the draws, cluster them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.estimate import Estimate
from jais.core.problem import Problem
from jais.core.pytree import Pytree, select, take
from jais.core.sampler import Sampler
from jais.core.sobol import Sobol
from jais.core.weights import effective_sample_size, normalize, safe_divide
from jais.distributions.base import Distribution
from jais.distributions.cluster import Cluster
from jais.distributions.cluster_mixture import ClusterMixture
from jais.samplers.clustering import Clustering, Sample, refit
from jais.samplers.draws import Draws, draw
from jais.samplers.guide import log_importance

_SLOTS = 32
_GROUPS = 16
_EAGER_PRICE = -0.1
_STRESS = 0.5  # 1 would aim at the variance itself, but then the fit swings.
_MAX_DIM_TO_STRESS = 12
_MAX_RISE = 1.8
_MAX_DIM_TO_RESTORE = 6
_MEMORY = 0.7  # What a round's draws still count for in the next.
_MAX_VARIANCE_SHARE = 50  # Of one draw in a calm round, over the mean share.


class Focus(NamedTuple):
    """What one round's draws say of the density to imitate.

    Attributes:
        log_weights: That density over the proposal's, up to a constant.
        scores: Older draws count only while their score is at least `level`.
        level: See `scores`.
        final: Whether this is the density in the end wanted, not one on the way to it.
    """

    log_weights: Array
    scores: Array
    level: Array
    final: Array


class Learning(Pytree):
    """The state of `learner`.

    Attributes:
        mixture: The fit so far.
        pool: The draws worth keeping, with their `scores`.
        trust: How far the pool represents the density aimed at: about the power of its weights.
        level: As in `Focus`.
        best_ess: Of any round so far.
        power: The tempering of the latest round.
        calm_rounds: Rounds in a row that brought no gain and no surprise.
        memo: The latest result of the `record` function.
    """

    mixture: Clustering
    pool: Sample
    scores: Array
    trust: Array
    level: Array
    best_ess: Array
    power: Array
    calm_rounds: Array
    num_rounds: Array
    memo: Any

    @classmethod
    def start(cls, cluster: Cluster, size: int, memo: Any = ()) -> "Learning":
        """With an empty pool of `size` points."""
        zeros, zero = jnp.zeros(size), jnp.zeros(())
        pool = Sample(jnp.zeros((len(cluster.mean), size)), zeros, zeros + 1, zeros)
        slots = max(min(_SLOTS, size // 16), 2)
        mixture = Clustering.single(cluster, slots)
        return cls(mixture, pool, zeros, zero, zero - jnp.inf, zero, zero, jnp.int32(0), jnp.int32(0), memo)

    @property
    def done(self) -> Array:
        """A mixture of many components has more places to be wrong, so it must be calm for longer."""
        return self.calm_rounds >= 2 + self.mixture.count // 3


def proposal_of(
    mixture: Clustering,
    fallback: Distribution,
    size: ArrayLike,
    fallback_share: ArrayLike = 1 / 16,
    *,
    tail_share: ArrayLike = 3 / 16,
    final: bool = False,
) -> ClusterMixture:
    """A little wider than the fit, and defended: too narrow costs far more than too wide.

    `size` is that of a batch. Until the `final` one, small components draw more than their mass.
    """
    wider = jax.vmap(lambda cluster: cluster.widened(jnp.asarray(1 + 0.15 / fallback.dim**0.5)))(mixture.clusters)
    return ClusterMixture.of(
        wider,
        mixture.count,
        mixture.masses,
        fallback,
        tail_share=tail_share,
        fallback_share=fallback_share,
        even_share=0.15 if final else 0.7,
        resolution=size,
    )


def _on_integrand(draws: Draws, level: Array) -> Focus:
    return Focus(log_importance(draws), jnp.zeros_like(draws.log_target), level, jnp.array(True))


def learner(
    problem: Problem,
    propose: Callable[[Learning], Distribution],
    unit: Array,
    *,
    focus: Callable[[Draws, Array], Focus] = _on_integrand,
    refining: bool = False,
    widening: Array | float = 1.0,
    record: Callable[[Any, Any, Draws], Any] = lambda memo, proposal, draws: memo,
) -> Sampler[Learning, tuple[()]]:
    """A sampler that only adapts. Each step draws as many points as the pool holds.

    Args:
        problem: What to evaluate.
        propose: What to draw from.
        unit: A natural length for each coordinate to learn. Points may have more.
        focus: `(draws, previous level) -> Focus`. By default, on |h| p.
        refining: The pool starts as a fair sample, so a round whose weights need tempering should barely disturb it.
        widening: Applied after a round that found nothing.
        record: `(memo, proposal, draws) -> memo`: notes what the caller wants to know of a round.
    """
    # Sobol points work best on few components. The edge of a region would reward many, to little effect.
    ess_share, price = (1 / 32, 0.08) if refining else (1 / 4, 0.02)

    def step(key: Array, state: Learning) -> tuple[Learning, tuple[()]]:
        size = len(state.scores)
        draw_key, pool_key, fit_key = jax.random.split(key, 3)
        proposal = propose(state)
        draws = jax.lax.stop_gradient(draw(draw_key, problem, proposal, Sobol(min(_GROUPS, size // 8)), size))
        aim = focus(draws, state.level)
        # Among many modes, a sudden rise of the power would starve those that still share a wide component.
        crowded = (state.mixture.count > 3) & (not refining)
        limit = jnp.where(crowded, jnp.clip(_MAX_RISE * state.power, 0.01, 1.0), 1.0)
        log_weights, power = tempered(aim.log_weights, ess_share, limit)
        if not refining and len(unit) <= _MAX_DIM_TO_RESTORE:
            log_weights += (1 - power) * _neglect(log_weights, aim.log_weights, draws.log_proposal)
        fresh = Sample(
            draws.points.reshape(size, -1).T[: len(unit)],
            normalize(log_weights),
            jnp.ones(size),
            log_weights + draws.log_proposal,
        )
        old = state.pool.replace(weights=state.pool.weights * (state.scores >= aim.level))
        worth = _MEMORY * (state.trust**2 / power if refining else state.trust)
        pool, scores, fresh_share = _pooled(pool_key, old, state.scores, worth, fresh, aim.scores)

        # Many modes in a regular pattern show only after several splits, each of which gains nothing.
        stalled = (power < 0.5) & ((power < 1.1 * state.power) | (crowded & (power > 0.01))) & (not refining)
        found = jnp.sum(pool.weights) > 0
        # A pool that was given at the start may hold many modes, and each sweep at most doubles the components.
        seeded = (state.num_rounds == 0) & refining
        # A large pool of many components is costly to visit, and needs little once the weights are whole.
        usual = jnp.where((size * state.mixture.count > 24_000) & (power == 1), 1, 2)
        sweeps = jnp.where(found, jnp.where(seeded, 8, usual), 0)
        # Akaike's penalty is for one fit, and a split is the best of many. But a lost mode seldom comes back.
        caution = jnp.where(seeded, 0.7, 1.3)
        # In many dimensions a shortfall is mostly the fit's own noise, which stress would feed.
        ample = len(unit) <= min(_MAX_DIM_TO_STRESS, size // 64)
        stress = jnp.where((power == 1) & (state.best_ess > size / 16), _STRESS * ample, 0.0)
        asked = jnp.where(stalled, _EAGER_PRICE, price)
        mixture = refit(fit_key, state.mixture, pool, unit, sweeps, asked, caution, stress)
        factor = jnp.where(found | (state.num_rounds > 20), 1.0, widening)
        mixture = mixture.replace(clusters=jax.vmap(lambda cluster: cluster.widened(factor))(mixture.clusters))
        ess = effective_sample_size(aim.log_weights) * aim.final
        calm = (ess > size / 16) & (ess < 1.15 * state.best_ess)
        calm &= jnp.max(normalize(aim.log_weights)) ** 2 * ess**2 < _MAX_VARIANCE_SHARE
        new = Learning(
            mixture=mixture,
            pool=pool,
            scores=scores,
            trust=state.trust + (fresh_share if refining else fresh_share > 0) * (power - state.trust),
            level=aim.level,
            best_ess=jnp.maximum(ess, state.best_ess),
            power=power,
            calm_rounds=jnp.where(calm, state.calm_rounds + 1, 0),
            num_rounds=state.num_rounds + 1,
            memo=record(state.memo, proposal, draws),
        )
        return new, ()

    return Sampler(lambda state: state, step, lambda state: Estimate.pending())


def tempered(log_weights: Array, share: float, limit: ArrayLike = 1.0) -> tuple[Array, Array]:
    """The weights to the largest power, up to `limit`, that keeps a `share` of the draws effective; and that power.

    A fit to such weights moves the proposal part of the way to the target (Korba and Portier 2022).
    """
    live = log_weights > -jnp.inf
    goal = jnp.minimum(len(log_weights) * share, jnp.sum(live) / 3)
    gaps = jnp.where(live, log_weights - jnp.max(log_weights), 0.0)

    def halve(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # The first trial is the limit; the rest bisect its logarithm.
        low, high = carry
        middle = jnp.where(index == 0, high, (low + high) / 2)
        weights = jnp.exp(jnp.exp(middle) * gaps) * live
        return select(jnp.sum(weights) ** 2 >= goal * jnp.sum(weights**2), (middle, high), (low, middle))

    power = jnp.exp(jax.lax.fori_loop(0, 12, halve, (jnp.asarray(-64.0, float), jnp.log(jnp.asarray(limit, float))))[0])
    return jnp.where(live, power * gaps, -jnp.inf), power


def _neglect(tempered_logs: Array, log_weights: Array, log_proposal: Array) -> Array:
    """How far, in logs and up to a limit, the proposal falls short of what it gives other points that are as good.

    Tempered weights barely correct the proposal's own faults, so over many rounds a mode at its edge would erode.
    """
    weights = normalize(tempered_logs)
    height, given = (jnp.where(weights > 0, logs, 0.0) for logs in (log_weights + log_proposal, log_proposal))
    height, given = height - weights @ height, given - weights @ given
    height = safe_divide(height, jnp.max(jnp.abs(height)))
    expected = height * safe_divide(weights @ (height * given), weights @ height**2)
    return jnp.clip(expected - given, 0.0, 1.5)


def _pooled(
    key: Array, old: Sample, old_scores: Array, trust: Array, new: Sample, new_scores: Array
) -> tuple[Sample, Array, Array]:
    """Both samples, each weighted by what it is worth, thinned to the size of one by priority sampling.

    Returns it with its scores, and the share of its weight that is new.
    """

    def worth(sample: Sample) -> Sample:
        weights = safe_divide(sample.weights, jnp.sum(sample.weights))
        # Each round's density has its own constant.
        log_target = sample.log_target - weights @ jnp.where(weights > 0, sample.log_target, 0.0)
        return sample.replace(weights=weights * sample.count(weights), log_target=log_target)

    old, new = worth(old), worth(new)
    pair = ((old.replace(weights=old.weights * trust), old_scores), (new, new_scores))
    both, scores = jax.tree.map(lambda a, b: jnp.concatenate([a, b], axis=-1), *pair)
    priority = both.weights.astype(jnp.float32) / (1 - jax.random.uniform(key, both.weights.shape, jnp.float32))
    priority, order = jax.lax.top_k(priority, len(new_scores))
    kept, scores = take((both, scores), (..., order))
    weights = jnp.where(priority > 0, jnp.maximum(kept.weights, jnp.min(priority)), 0.0)
    return (
        kept.replace(weights=safe_divide(weights, jnp.sum(weights))),
        scores,
        safe_divide(jnp.sum(new.weights), jnp.sum(both.weights)),
    )
