"""Value-at-Risk and Expected Shortfall from weighted draws."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import Numbers, as_float, require_fraction
from jais.core.estimate import Estimate
from jais.core.precision import precise
from jais.core.pytree import Pytree
from jais.core.status import Status
from jais.core.student import critical_value
from jais.core.weights import effective_sample_size, normalize
from jais.estimators.arrays import checked, plain, self_normalized

_MIN_TAIL_DRAWS = 10


class TailRisk(Pytree):
    """Two measures of the worst `1 − level` of outcomes.

    Attributes:
        value_at_risk: The smallest loss that is exceeded with probability `1 − level` or less.
        expected_shortfall: The mean of those outcomes. Of an atom at the VaR, it takes the share that belongs.
    """

    value_at_risk: Estimate
    expected_shortfall: Estimate

    def __str__(self) -> str:
        return f"VaR {self.value_at_risk}, ES {self.expected_shortfall}"


@precise
def tail_risk(
    losses: Numbers,
    log_weights: Numbers | None = None,
    *,
    level: ArrayLike,
    normalized: bool = True,
    num_groups: int | None = None,
) -> TailRisk:
    """Tail risk from draws that are already made.

    Weights are summed from the tail, where the draws are. Summing from the other end would bring in the
    variance of the large weights there.

    Args:
        losses: One for each draw.
        log_weights: log p/q; equal by default.
        level: Such as 0.99.
        normalized: False if p is known only up to a constant.
        num_groups: The draws form this many independent groups, one after another. By default each is its own.

    >>> risk = tail_risk([0, 1, 2, 3, 4], level=0.75)
    >>> print(f"{risk.value_at_risk.value:.1f} {risk.expected_shortfall.value:.1f}")
    3.0 3.8
    """
    require_fraction("level", level)
    values = as_float(losses)
    values, logs, groups = checked(values, jnp.zeros_like(values) if log_weights is None else log_weights, num_groups)
    return from_draws(values, logs, tail_probability(level), normalized, groups)  # type: ignore[no-any-return]


def tail_probability(level: ArrayLike) -> Array:
    """`1 − level`, taken before float32 can round a Python number."""
    return as_float(1 - level)


@functools.partial(jax.jit, static_argnums=(3, 4))
def from_draws(losses: Array, log_weights: Array, tail: Array, normalized: bool, num_groups: int) -> TailRisk:
    """`tail_risk` without its checks."""
    weights = jnp.exp(log_weights) / len(losses) if normalized else normalize(log_weights)
    # A loss that overflows where the weight is next to nothing is no fault.
    broken = jnp.isnan(losses) | (losses == jnp.inf)
    faulty = ~(jnp.sum(jnp.where(broken, weights, 0.0)) <= 1e-9 * tail) | ~(jnp.sum(weights) < jnp.inf)
    losses = jnp.where(broken, -jnp.inf, losses)
    value_at_risk = upper_quantile(losses, weights, tail)

    beyond = jnp.stack([losses > value_at_risk, jnp.maximum(losses - value_at_risk, 0.0)], axis=1)
    means = (plain if normalized else self_normalized)(beyond, log_weights, num_groups=num_groups)
    reached = jnp.where(losses >= value_at_risk, log_weights, -jnp.inf)
    ess = effective_sample_size(reached)
    # Nothing lies beyond an atom at the top, and the error of its own mass says whether it fills the tail.
    atom_error = jnp.sqrt(jnp.sum(jnp.where(losses >= value_at_risk, weights, 0.0) ** 2))
    capped = means.status == Status.NO_HITS
    errors = jnp.where(capped, jnp.array([atom_error, 0.0]), means.std_error)
    dof = jnp.minimum(means.degrees_of_freedom, 1e6)

    # Woodruff's interval: the quantiles at the ends of the interval for the tail's probability. It needs no
    # density, and has no width inside an atom.
    critical = critical_value(0.95, dof[0])
    ends = upper_quantile(losses, weights, tail + jnp.array([1, -1]) * critical * errors[0])
    jump = jnp.max(jnp.abs(ends - value_at_risk))
    half_width = jnp.where(jnp.min(jnp.abs(ends - value_at_risk)) < jump / 4, jump, (ends[1] - ends[0]) / 2)
    shortfall = value_at_risk + means.value[1] / tail
    shortfall_error = jnp.where(capped[1], half_width / critical, errors[1] / tail)

    def estimate(value: Array, error: Array, index: int) -> Estimate:
        status = jnp.where(capped[index], Status.OK, means.status[index])
        few = (ess < _MIN_TAIL_DRAWS) | ~jnp.isfinite(value + error)
        result = Estimate.from_scaled(
            value,
            jnp.hypot(jnp.where(few, jnp.inf, error), jnp.abs(value) * jnp.finfo(value.dtype).eps),
            ess=ess,
            num_evaluations=len(losses),
            degrees_of_freedom=dof[index],
            status=status,
        )
        return result.overruled(few, Status.LOW_ESS).overruled(faulty, Status.NON_FINITE)

    return TailRisk(estimate(value_at_risk, half_width / critical, 0), estimate(shortfall, shortfall_error, 1))


def shortfall_contributions(
    parts: Callable[[Array], Array], points: Array, losses: Array, log_weights: Array, risk: TailRisk, tail: Array
) -> Estimate:
    """The mean of each part of the loss in the tail (Euler's allocation).

    Args:
        parts: The parts at a batch of points; they sum to the loss.
        points: Shaped `(groups, group size, ...)`. One group is evaluated at a time.
        losses: Shaped `(groups, group size)`, like `log_weights`.
        log_weights: log p/q.
        risk: From these draws.
        tail: `1 − level`.
    """
    value_at_risk, weights = risk.value_at_risk.value, jnp.exp(log_weights) / losses.shape[1]
    beyond = jnp.where(losses > value_at_risk, weights, 0.0)
    # A part's mean at the VaR itself fills the rest of the tail. That also takes the VaR's own error into account.
    edge = upper_quantile(losses.ravel(), weights.ravel() / len(losses), 1.02 * tail)
    at_edge = jnp.where((losses >= edge) & (losses <= value_at_risk), weights, 0.0)

    def sums(group: tuple[Array, Array]) -> Array:
        return group[1] @ jnp.where(jnp.any(group[1] > 0, axis=0)[:, None], parts(group[0]), 0.0)

    totals = jax.lax.map(sums, (points, jnp.stack([beyond, at_edge], axis=1)))
    typical = jnp.sum(totals[:, 1], axis=0) / jnp.sum(at_edge)
    groups = (totals[:, 0] + (tail - jnp.sum(beyond, axis=1))[:, None] * typical) / tail
    shortfall, mean = risk.expected_shortfall, jnp.mean(groups, axis=0)
    rounding = jnp.finfo(mean.dtype).eps * jnp.abs(mean)
    return Estimate.from_scaled(
        mean,
        jnp.hypot(jnp.std(groups, axis=0, ddof=1) / len(groups) ** 0.5, rounding),
        ess=shortfall.ess,
        num_evaluations=shortfall.num_evaluations,
        degrees_of_freedom=len(groups) - 1,
        status=shortfall.status,
    )


@functools.partial(jnp.vectorize, excluded={0, 1})
def upper_quantile(values: Array, weights: Array, tail: Array) -> Array:
    """For each `tail`, the smallest value above which the weights sum to that or less; the lowest value if all do.

    Bisection over the bits of a float is exact, and far quicker than a sort.
    """
    integer = jnp.int64 if values.dtype == jnp.float64 else jnp.int32
    bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(values), integer)
    ranks = jnp.where(bits < 0, jnp.iinfo(integer).min - bits, bits)
    # Rounding must not decide a tail that equal weights fill exactly.
    allowed = tail * (1 + 16 * jnp.finfo(values.dtype).eps)

    def halve(index: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        enough = jnp.sum(jnp.where(ranks > middle, weights, 0.0)) <= allowed
        return jnp.where(enough, low, middle), jnp.where(enough, middle, high)

    _, rank = jax.lax.fori_loop(0, jnp.iinfo(integer).bits, halve, (jnp.min(ranks) - 1, jnp.max(ranks)))
    return jnp.min(jnp.where(ranks >= rank, values, jnp.inf))
