"""Rejection sampling, and the estimator that also learns from the rejected draws."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import as_count, require_finite
from jais.core.compiling import freshly
from jais.core.draws import draw
from jais.core.estimate import Estimate
from jais.core.mistakes import check_key
from jais.core.noise import Independent
from jais.core.problem import Problem
from jais.core.pytree import Pytree
from jais.core.status import Status, first_status
from jais.core.weights import align, safe_divide
from jais.distributions.base import Distribution
from jais.estimators.inclusion import inclusion_probabilities
from jais.samplers.compose import adaptive


class Rejection(Pytree):
    """The result of rejection sampling.

    Attributes:
        points: Exact, independent draws from the target. NaN past the last one, if too few were accepted.
        num_proposals: How many proposals it took to accept them.
        estimate: The mean of h over `points`.
        rao_blackwellized: Its expectation given the proposals, whose variance is never larger.
    """

    points: Array
    num_proposals: Array
    estimate: Estimate
    rao_blackwellized: Estimate


def rejection(
    key: Array,
    problem: Problem,
    proposal: Distribution,
    num_samples: int = 1024,
    *,
    log_bound: ArrayLike,
    max_proposals: int | None = None,
) -> Rejection:
    """Accept each proposal with probability p / (q exp(log_bound)), until `num_samples` are accepted.

    The estimates are of the mean of h, or of x if there is none, under a target that is normalised or not. The
    Rao-Blackwellised one is Casella and Robert's (1996). The status is `INVALID_INPUT` if a draw breaks the bound, and
    `TOLERANCE_NOT_MET` if `max_proposals`, by default ten times `num_samples`, are too few: raise it then. All of
    those are evaluated, in one batch.
    """
    count = as_count("num_samples", num_samples, minimum=2)
    limit = as_count("max_proposals", 10 * count if max_proposals is None else max_proposals, minimum=count)
    require_finite("log_bound", log_bound)
    check_key(key)
    return freshly(lambda *args: _rejection(problem, count, limit, *args), key, proposal, log_bound)


def _rejection(
    problem: Problem, count: int, limit: int, key: Array, proposal: Distribution, log_bound: Array
) -> Rejection:
    if problem.integrand is None:
        problem = Problem(problem.log_density, lambda point: point)
    start = adaptive(Problem(problem.log_density), None).init(proposal)
    draw_key, accept_key = jax.random.split(key)
    draws = draw(draw_key, problem, proposal, Independent(), limit)
    log_chances = draws.log_weights - log_bound
    accepted = log_chances > -jax.random.exponential(accept_key, (limit,))
    before = jnp.cumsum(accepted) - accepted
    used = before < count
    accepted, last = accepted & used, accepted & (before == count - 1)
    chances = jnp.where(used, jnp.exp(jnp.minimum(log_chances, 0.0)), 0.0)
    size, eps = jnp.sum(accepted, dtype=chances.dtype), jnp.finfo(chances.dtype).eps
    status = first_status(
        (start.fault != Status.OK, start.fault),
        (draws.non_finite, Status.NON_FINITE),
        (
            ~jnp.all(log_chances <= 16 * eps * (1 + jnp.abs(draws.log_proposal) + jnp.abs(log_bound))),
            Status.INVALID_INPUT,
        ),
        (size < 2, Status.TOO_FEW_DRAWS),
        (~jnp.any((draws.values != 0) & align(accepted, draws.values), axis=0), Status.NO_HITS),
        (size < count, Status.TOLERANCE_NOT_MET),
    )

    def estimate(shares: Array, chances: Array) -> Estimate:
        """The error has a part from the proposals, and one from how many of them happened to be accepted."""
        value = jnp.tensordot(safe_divide(shares, jnp.sum(shares)), draws.values, 1)
        residuals, doubt = draws.values - value, chances * (1 - chances)
        spread = jnp.tensordot(chances**2, residuals**2, 1)
        spread += safe_divide(jnp.tensordot(doubt, residuals, 1) ** 2, jnp.sum(doubt))
        return Estimate.from_scaled(
            value,
            jnp.where((size < 2) | (status == Status.NO_HITS), jnp.inf, jnp.sqrt(spread / (size * (size - 1)))),
            ess=safe_divide(size**2, jnp.sum(shares**2)),
            num_evaluations=start.num_evaluations + limit,
            degrees_of_freedom=jnp.maximum(size - 1, 1),
            status=status,
        ).with_error(relative=eps)

    # The last proposal is accepted for certain, since the run stopped there.
    shares = last + inclusion_probabilities(jnp.where(last, 0.0, chances), size - jnp.any(last), count)
    rows = jnp.nonzero(accepted, size=count, fill_value=limit)[0]
    points = draws.points.at[rows].get(mode="fill", fill_value=jnp.nan)
    picked = accepted.astype(chances.dtype)
    return Rejection(points, jnp.sum(used), estimate(picked, picked), estimate(shares, chances))
