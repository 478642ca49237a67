"""How a derivative carries its error through JAX's own differentiation.

A Jacobian comes in `COUNT` replicates. The first is the estimate. Each other differs from it by one term of its error:
a group's deviation, a bias or rounding, so that the squares of those differences sum to the variance. Any smooth
function of the replicates keeps that property, to first order. `jax.grad` takes the first, and `jais.derivative` maps
over all of them, along a named axis that reaches a call however deep it lies.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.backend import limits, xp
from jais.core.estimate import Estimate
from jais.core.pytree import Pytree
from jais.core.status import Status, first_status
from jais.core.weights import align

T = TypeVar("T")

GROUPS, _BIASES = 32, 5
FIRST_BIAS, COUNT = 1 + GROUPS, 2 + GROUPS + _BIASES
_AXIS = "jais_replicates"


def current() -> Array | None:
    """The number of the replicate that is wanted, or None outside `jais.derivative`."""
    try:
        return jax.lax.axis_index(_AXIS)
    except NameError:
        return None


def over_all(function: Callable[[], T]) -> T:
    return jax.vmap(function, axis_name=_AXIS, axis_size=COUNT)()


def of_groups(means: Array, num_filled: Any, *biases: Array) -> Array:
    """From the means of independent groups, along a first axis. More than `GROUPS` are joined."""
    number = xp.arange(len(means))
    members = ((number % GROUPS == xp.arange(GROUPS)[:, None]) & (number < num_filled)).astype(float)
    sums = xp.tensordot(members, xp.where(align(number < num_filled, means), means, 0.0), 1)
    return of_sums(sums, xp.sum(members, axis=1), *biases)


def of_sums(sums: Array, counts: Array, *biases: Array) -> Array:
    """From `GROUPS` sums, each of so many independent terms."""
    total, used = xp.maximum(xp.sum(counts), 1), xp.maximum(xp.sum(counts > 0), 2)
    mean = xp.sum(sums, axis=0) / total
    deviations = (sums - align(counts, sums) * mean) * (xp.sqrt(used / (used - 1)) / total)
    zeros = xp.zeros((COUNT - FIRST_BIAS - len(biases), *mean.shape))
    return mean + xp.concatenate([zeros[:1], deviations, *(bias[None] for bias in biases), zeros])


def as_estimate(replicates: Array, like: Estimate) -> Estimate:
    """`like` is the estimate that they are a derivative of. Its axes come first."""
    value, terms = replicates[0], xp.abs(replicates[1:] - replicates[0])
    unit = xp.max(terms, axis=0)
    squares = (terms / xp.where(unit > 0, unit, 1.0)) ** 2
    sampled, total = xp.sum(squares[:GROUPS], axis=0), xp.sum(squares, axis=0)
    # Welch-Satterthwaite.
    freedom = xp.maximum(xp.sum(squares[:GROUPS] > 0, axis=0) - 1, 1) * xp.where(sampled > 0, total / sampled, 1e4) ** 2
    ess, spent, status = (align(each, value) for each in (like.ess, like.num_evaluations, like.status))
    found = Estimate.from_scaled(
        xp.abs(value),
        unit * xp.sqrt(total),
        ess=ess,
        num_evaluations=spent,
        degrees_of_freedom=xp.minimum(freedom, 1e9),
        status=first_status((status != Status.OK, status), (~xp.isfinite(unit), Status.NON_FINITE)),
    )
    return found.replace(value=value)


class Jacobian(Pytree):
    """Of one array, with a first axis for the replicates and a last for the numbers."""

    replicates: Array

    def along(self, direction: Array, replicate: Array | None) -> Array:
        if replicate is None:
            return jnp.matmul(self.replicates[0], direction, precision="highest")
        rounding = 1 + 4 * limits().eps * (replicate == COUNT - 1)
        return jnp.matmul(self.replicates[replicate] * rounding, direction, precision="highest")
