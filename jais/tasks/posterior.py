"""Posteriors and model evidence."""

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.checks import as_count
from jais.core.compiling import compiled
from jais.core.estimate import Estimate
from jais.core.loops import run
from jais.core.mistakes import check_function
from jais.core.problem import PointFunction, Problem
from jais.core.pytree import Pytree, as_pytree, static
from jais.core.status import Status, first_status
from jais.core.weights import effective_count, normalize
from jais.distributions.base import Distribution
from jais.distributions.cluster import make_cluster
from jais.distributions.cluster_mixture import ClusterMixture
from jais.distributions.discrete import Bernoulli, Poisson
from jais.distributions.mixture import Mixture
from jais.distributions.student_t import StudentT
from jais.estimators.arrays import self_normalized
from jais.estimators.resampling import systematic_resample
from jais.samplers.clustering import Clustering
from jais.samplers.draws import Draws, evaluate
from jais.samplers.learner import Focus, Learning, learner, proposal_of
from jais.tasks.shortcut import best_log_evidence, with_shortcut
from jais.tasks.stages import Plan, check_distribution, check_limits, frozen_sampler, learn, tame

DEFAULT_BUDGET = 2**18
_EXTREME_SHARE, _LEAST_MASS = 0.01, 4e-5
_STEEP, _OUTLIER_IF_STEEP = 8.0, 20.0


class Posterior(Pytree):
    """Weighted draws from a posterior.

    Attributes:
        log_evidence: Log of the integral of `exp(log_density)`.
        points: The draws, along a first axis.
        log_weights: Unnormalised.
        num_groups: The draws form this many independent groups, one after another.
    """

    log_evidence: Estimate
    points: Array
    log_weights: Array
    num_groups: int = static()

    def expectation(self, f: PointFunction) -> Estimate:
        """The posterior mean of `f`, which takes one point and may return an array."""
        return _expectation(self, as_pytree(f))

    def __str__(self) -> str:
        return f"log evidence {self.log_evidence}, from {self.log_weights.shape[-1]:,} weighted draws"

    def resample(self, key: Array, n: int) -> Array:
        """`n` equally weighted draws, in random order."""
        return _resample(self, key, as_count("n", n))


def posterior(
    key: Array, log_density: PointFunction, initial: Distribution, *, budget: int = DEFAULT_BUDGET
) -> Posterior:
    """Weighted draws from a density that is known up to a constant, and that constant.

    Args:
        key: A JAX random key.
        log_density: Takes one point. `-inf` outside the support.
        initial: A broad distribution, such as the prior. Modes are sought where it has mass, and beyond.
        budget: The most evaluations of `log_density`, adaptation included. The draws are kept in memory.

    >>> import jais
    >>> result = posterior(jax.random.key(0), lambda x: -((x - 3) ** 2) / 2, jais.Gaussian(0.0, 100.0))
    >>> print(f"{result.log_evidence.value:.2f} {result.expectation(jnp.square).value:.1f}")
    0.92 10.0
    """
    check_distribution("initial", initial)
    parts = jax.tree.leaves(initial, is_leaf=lambda node: isinstance(node, Bernoulli | Poisson))
    if any(isinstance(part, Distribution) for part in parts):
        raise ValueError("initial must be continuous: sum discrete parameters out of the log density")
    return _posterior(key, as_pytree(log_density), initial, check_limits(budget))


@compiled(3)
def _posterior(key: Array, log_density: PointFunction, initial: Distribution, budget: int) -> Posterior:
    check_function("log_density", log_density, initial.shape)
    plan = Plan.of(budget, initial.dim)
    learn_key, key = jax.random.split(key)
    centre, spread = initial.location_and_spread()

    def propose(state: Learning) -> ClusterMixture:
        return proposal_of(
            state.mixture,
            _fallback(initial, state.mixture),
            plan.round_size,
            jnp.where(state.num_rounds == 0, 3 / 4, 1 / 4),
        )

    start = Learning.start(make_cluster(centre, spread, in_tail=False), plan.round_size, jnp.asarray(-jnp.inf, float))
    adapting = learner(
        Problem(log_density), propose, spread, focus=_with_extremes, widening=2.0, record=best_log_evidence
    )
    state = learn(learn_key, with_shortcut(adapting, log_density, initial.shape, plan), start, plan.max_rounds)
    # Many components mean a shape whose ends they may miss.
    share = jnp.where(state.mixture.count > 3, 1 / 8, 1 / 16)
    proposal = proposal_of(state.mixture, _fallback(initial, state.mixture), plan.group_size, share, final=True)

    problem = Problem(lambda x: tame(jnp.asarray(log_density(x), float), x, proposal, -jnp.inf), normalized=False)
    sampler = frozen_sampler(problem, plan, state.done, keep_draws=True)
    num_groups = plan.num_kept_groups
    final = sampler.init(proposal).replace(num_evaluations=state.num_rounds * plan.round_size)
    final, infos = run(key, sampler, final, num_groups)
    points, log_weights = infos.draws.points.reshape(-1, *initial.shape), infos.draws.log_weights.ravel()
    # A steep funnel can hide mass between components, with no weight to show it or only a modest one.
    weights = normalize(log_weights)
    steep = _range_of_scales(weights, infos.draws.log_target.ravel(), initial.dim) > _STEEP
    doubtful = steep & (~state.done | (jnp.max(weights) * len(weights) > _OUTLIER_IF_STEEP))
    return Posterior(
        sampler.estimate(final).flagged(doubtful, Status.HEAVY_TAILS).log(), points, log_weights, num_groups
    )


def _with_extremes(draws: Draws, level: Array) -> Focus:
    """The posterior and, if it has many scales, more of where its density is highest and lowest.

    The tip of a funnel holds too little mass to be fitted, and yet more than the error bar. So each factor of e by
    which the mass beyond a height falls gets an equal share.
    """
    weights = normalize(draws.log_weights)
    strength = jnp.clip(_range_of_scales(weights, draws.log_target, draws.points[0].size) - 1.5, 0.0, 1.0)
    strength *= effective_count(weights) > len(weights) / 32
    order = jnp.argsort(draws.log_target)
    below = jnp.cumsum(weights[order])
    beyond = jnp.zeros_like(below).at[order].set(jnp.minimum(below, below[-1] - below + weights[order]))
    boost = jnp.log1p(strength * _EXTREME_SHARE / jnp.maximum(beyond, _LEAST_MASS))
    return Focus(draws.log_weights + boost, jnp.zeros_like(weights), level, jnp.array(True))


def _range_of_scales(weights: Array, log_target: Array, dim: int) -> Array:
    """The variance of the log density, over the half dimension that it is for any Gaussian."""
    heights = jnp.where(weights > 0, log_target, 0.0)
    return weights @ (heights - weights @ heights) ** 2 / (dim / 2)


def _fallback(initial: Distribution, mixture: Clustering) -> Distribution:
    """`initial`, and one wide t about the whole mixture, which bounds the weights at the ends of a curved ridge."""
    centre, spread = (part.reshape(initial.shape) for part in mixture.envelope())
    wide = StudentT(0.0, 1.0, 3.0).replace(mean=centre, scale=spread * (1 + 1.5 / initial.dim**0.5))
    return Mixture([initial, wide])


@compiled()
def _expectation(result: Posterior, f: PointFunction) -> Estimate:
    check_function("f", f, result.points.shape[1:])
    mean = self_normalized(evaluate(f, result.points), result.log_weights, num_groups=result.num_groups)
    evidence = result.log_evidence
    status = first_status((evidence.status != Status.OK, evidence.status), otherwise=mean.status)
    return mean.replace(status=status, num_evaluations=jnp.full(status.shape, evidence.num_evaluations))


@compiled(2)
def _resample(result: Posterior, key: Array, count: int) -> Array:
    pick_key, shuffle_key, order_key = jax.random.split(key, 3)
    # Sobol points repeat a pattern, which evenly spaced picks could fall in step with.
    order = jax.random.permutation(shuffle_key, len(result.points))
    picks = order[systematic_resample(pick_key, result.log_weights[order], count)]
    return result.points[jax.random.permutation(order_key, picks)]
