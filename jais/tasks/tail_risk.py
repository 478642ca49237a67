"""Value-at-Risk and Expected Shortfall."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import as_float, require_fraction
from jais.core.compiling import compiled
from jais.core.estimate import Estimate
from jais.core.loops import run
from jais.core.mistakes import check_function
from jais.core.problem import PointFunction, Problem
from jais.core.pytree import as_pytree
from jais.core.sampler import Sampler
from jais.core.sobol import Sobol
from jais.core.status import Status
from jais.core.weights import effective_sample_size
from jais.distributions.base import Distribution
from jais.distributions.cluster_mixture import ClusterMixture
from jais.distributions.gaussian import Gaussian
from jais.estimators.quantiles import TailRisk, from_draws, tail_probability, upper_quantile
from jais.samplers.draws import Draws, draw_jittered, evaluate_scalar
from jais.samplers.guide import log_importance
from jais.samplers.learner import Focus
from jais.samplers.subset import Climb
from jais.tasks.stages import Plan, check_distribution, check_limits
from jais.tasks.tails import find_tail, missed_share, scores_at

DEFAULT_BUDGET = 2**17
_MARGIN = 1.25  # The proposal covers a tail this much larger, since the VaR is not yet known.
_MIN_ESS_FOR_LEVEL = 20


def tail_risk(
    key: Array, loss: PointFunction, target: Distribution, level: ArrayLike, *, budget: int = DEFAULT_BUDGET
) -> TailRisk:
    """The Value-at-Risk and the Expected Shortfall of `loss(X)`, for X drawn from `target`.

    Args:
        key: A JAX random key.
        loss: Takes one point; larger is worse.
        target: Any distribution.
        level: Such as 0.999.
        budget: The most evaluations of `loss`, adaptation included.

    >>> risk = tail_risk(jax.random.key(0), lambda z: jnp.exp(z / 2) - 1, Gaussian(0.0, 1.0), 0.999)
    >>> print(f"{risk.value_at_risk.value:.2f} {risk.expected_shortfall.value:.2f}")
    3.69 4.43
    """
    check_distribution("target", target)
    return _tail_risk(key, as_pytree(loss), target, checked_tail(level), check_limits(budget))


def checked_tail(level: ArrayLike) -> Array:
    """`1 − level`, or `ValueError`."""
    if as_float(level).ndim:
        raise ValueError("level must be one number: use jax.vmap for several")
    require_fraction("level", level)
    return tail_probability(level)


@compiled(4)
def _tail_risk(key: Array, loss: PointFunction, target: Distribution, tail: Array, budget: int) -> TailRisk:
    check_function("loss", loss, target.shape)
    return risk_and_draws(key, lambda z: loss(target.transform(z)), target.noise_dim, tail, budget)[0]


def risk_and_draws(key: Array, loss: PointFunction, dim: int, tail: Array, budget: int) -> tuple[TailRisk, Draws]:
    """For a loss of standard normal noise. The final draws are stacked by group, with the losses as values."""
    plan = Plan.for_tail_draws(budget, dim)
    start_key, search_key, key = jax.random.split(key, 3)
    points = jax.random.normal(start_key, (plan.round_size, dim))
    aim = jnp.minimum(_MARGIN * tail, 1.0)

    def focus(draws: Draws, previous: Array) -> Focus:
        losses, logs = draws.values, draws.log_weights
        masses = jnp.exp(logs) / len(logs)

        def is_seen(level: Array) -> Array:
            return effective_sample_size(jnp.where(losses >= level, logs, -jnp.inf)) >= _MIN_ESS_FOR_LEVEL

        level = upper_quantile(losses, masses, aim)
        known = is_seen(level) & (jnp.sum(masses) > aim)
        # A proposal inside a thin band around the worst loss cannot see the level, and must widen step by step.
        held = jnp.sum(masses, where=losses >= previous)
        wider = upper_quantile(losses, masses, jnp.minimum(2 * held, aim))
        level = jnp.where(known, level, jnp.where(is_seen(previous) & (held < aim), wider, previous))
        # Equal shares serve the tail's probability, the shortfall, and the jump at the VaR, where Sobol points err.
        beyond, excess = losses >= level, jnp.clip(losses - level, 0.0, jnp.finfo(losses.dtype).max)
        aims = jnp.stack([beyond, excess, beyond & (losses <= upper_quantile(losses, masses, tail / _MARGIN))], axis=1)
        return Focus(log_importance(draws.replace(values=aims)), losses, level, known)

    found = find_tail(
        search_key, loss, Climb.start(points, scores_at(loss, points)), plan, focus, log_probability=jnp.log(aim)
    )
    problem = Problem(Gaussian.standard(dim).log_density)

    def step(key: Array, proposal: ClusterMixture) -> tuple[ClusterMixture, Draws]:
        # The losses bypass the problem, since the estimator must see NaN and infinity to judge them.
        draws = draw_jittered(key, problem, proposal, Sobol(1), plan.group_size)
        return proposal, draws.replace(values=evaluate_scalar("loss", loss, draws.points))

    num_groups = plan.num_kept_groups
    _, draws = run(
        key, Sampler(lambda proposal: proposal, step, lambda _: Estimate.pending()), found.proposal, num_groups
    )
    risk: TailRisk = from_draws(draws.values.ravel(), draws.log_weights.ravel(), tail, True, num_groups)
    lost = missed_share(found, found.climb.log_probability, draws.values.size) > 0.01
    finished = [
        estimate.flagged(lost, Status.MISSED_MASS)
        .overruled(~((tail > 0) & (tail < 1)), Status.INVALID_INPUT)
        .replace(num_evaluations=estimate.num_evaluations + found.spent)
        for estimate in (risk.value_at_risk, risk.expected_shortfall)
    ]
    return TailRisk(*finished), draws
