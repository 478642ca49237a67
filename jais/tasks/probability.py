"""Probabilities, however small."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import as_float, require
from jais.core.compiling import compiled
from jais.core.estimate import Estimate
from jais.core.mistakes import check_function
from jais.core.problem import PointFunction, Problem
from jais.core.pytree import as_pytree, select
from jais.core.status import Status
from jais.core.weights import safe_divide
from jais.distributions.base import Distribution
from jais.distributions.gaussian import Gaussian
from jais.samplers.compose import State
from jais.samplers.draws import Draws, evaluate_scalar
from jais.samplers.learner import Focus
from jais.samplers.subset import Climb
from jais.tasks.stages import Plan, check_distribution, check_limits, finish, frozen_sampler
from jais.tasks.tails import find_tail, missed_share, scores_at

DEFAULT_BUDGET = 2**16
_ELITE_SHARE = 1 / 10
_COMPLEMENT_ABOVE = 0.75


def probability(
    key: Array,
    score: PointFunction,
    target: Distribution,
    threshold: ArrayLike,
    *,
    budget: int = DEFAULT_BUDGET,
    rtol: ArrayLike | None = None,
) -> Estimate:
    """P(score(X) >= threshold) for X drawn from `target`. Where the value underflows, read `log_value`.

    Args:
        key: A JAX random key.
        score: Takes one point. Give a margin that rises towards failure, not a yes or no; it needs no gradient.
            A yes or no with a threshold of 0 or less is always met, and gets the status `INVALID_INPUT`.
        target: Any distribution.
        threshold: One number. For several, use `vmap`.
        budget: The most evaluations of `score`, adaptation included.
        rtol: Stop once `std_error <= rtol * value`.

    >>> print(f"{probability(jax.random.key(0), jnp.max, Gaussian.standard(2), 6.0).value:.1e}")
    2.0e-09
    """
    check_distribution("target", target)
    if as_float(threshold).ndim:
        raise ValueError("threshold must be one number: use jax.vmap for several")
    require("threshold", threshold, lambda value: value == value, "a number")
    return _probability(key, as_pytree(score), target, as_float(threshold), rtol, check_limits(budget, rtol))


@compiled(5)
def _probability(
    key: Array, score: PointFunction, target: Distribution, threshold: Array, rtol: Array | None, budget: int
) -> Estimate:
    is_boolean = check_function("score", score, target.shape) == np.bool_
    dim = target.noise_dim
    plan = Plan.of(budget, dim, has_rtol=rtol is not None)
    start_key, search_key, key = jax.random.split(key, 3)

    def raw(z: Array) -> Array:
        return evaluate_scalar("score", score, target.transform(z)[None])[0]

    points = jax.random.normal(start_key, (plan.round_size, dim))
    scores = scores_at(raw, points)
    # When the event is likely, its complement is the rare one, and all the error lies there.
    flip = jnp.mean(scores >= threshold) > _COMPLEMENT_ABOVE
    sign = jnp.where(flip, -1.0, 1.0)
    # The complement is strict. The smallest normal float stands in for a next one that would be flushed to zero.
    beyond = jnp.where(threshold == 0, jnp.finfo(threshold.dtype).tiny, jnp.nextafter(-threshold, jnp.inf))
    goal = jnp.where(flip, beyond, threshold)

    def focus(draws: Draws, previous: Array) -> Focus:
        elite = jnp.sort(draws.values)[int(plan.round_size * (1 - _ELITE_SHARE))]
        level = jnp.minimum(jnp.maximum(elite, previous), goal)
        # On a plateau, even one hit says more than the level does.
        enough = jnp.where(level == previous, 1, plan.round_size // 64 * dim)
        level = jnp.where(jnp.sum(draws.values >= goal) >= enough, goal, level)
        return Focus(jnp.where(draws.values >= level, draws.log_weights, -jnp.inf), draws.values, level, level >= goal)

    def hit(z: Array) -> Array:
        value = raw(z)
        return jnp.where(jnp.isnan(value), jnp.nan, sign * value >= goal)

    tail = find_tail(
        search_key, lambda z: sign * raw(z), Climb.start(points, sign * scores), plan, focus, threshold=goal
    )
    sampler = frozen_sampler(Problem(Gaussian.standard(dim).log_density, hit, bound=1.0), plan)

    # Rounding moves the threshold by up to half a unit in its last place, and the mean excess says what that costs.
    excess = jnp.mean(tail.climb.scores - tail.climb.level)
    rounding = jnp.nan_to_num(safe_divide(jnp.abs(threshold) * jnp.finfo(excess.dtype).eps / 3, excess), posinf=0.0)

    def estimate(state: State) -> Estimate:
        rare = sampler.estimate(state)
        lost = missed_share(tail, rare.log_value, state.num_evaluations - tail.spent) > 0.01
        rare = rare.flagged(lost, Status.MISSED_MASS).with_error(relative=rounding)
        # A complement that was never seen is rarer than the last level of the climb, and than the draws can show.
        unseen = jnp.exp(tail.climb.log_probability) / (tail.spent / 2)
        return select(flip, _complement(rare, unseen), rare)

    result = finish(key, sampler._replace(estimate=estimate), tail.proposal, plan, tail.spent, rtol)
    # False is at least 0, so a yes or no with such a threshold is surely a slip.
    return result.overruled(jnp.isnan(threshold) | (is_boolean & (threshold <= 0)), Status.INVALID_INPUT)


def _complement(rare: Estimate, unseen: Array) -> Estimate:
    none = rare.status == Status.NO_HITS
    # A complement that is poorly known but tiny leaves the probability well known.
    negligible = ((rare.status == Status.LOW_ESS) | (rare.status == Status.HEAVY_TAILS)) & (100 * rare.value < unseen)
    error = jnp.where(none | negligible, unseen, rare.std_error)
    return Estimate.from_scaled(
        1 - rare.value,
        jnp.hypot(error, jnp.finfo(error.dtype).eps / 2),
        ess=rare.ess,
        num_evaluations=rare.num_evaluations,
        degrees_of_freedom=rare.degrees_of_freedom,
        status=jnp.where(none | negligible, Status.OK, rare.status),
    )
