"""The derivative of a posterior mean: dE[f] = E[df] + Cov(f, d log w)."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jais.core import replicates
from jais.core.capture import Captured
from jais.core.compiling import compiled
from jais.core.estimate import Estimate
from jais.core.functions import codes_in, values_at
from jais.core.precision import precise
from jais.core.varied import Varied, differentiable, undifferentiated
from jais.core.weights import align, normalize, safe_divide
from jais.estimators.slopes import Sample, slopes
from jais.tasks.differentiating import moving_as


def as_sample(posterior: Any) -> Sample:
    logs = posterior.log_weights.reshape(posterior.num_groups, -1)
    return Sample(posterior.points.reshape(*logs.shape, -1), logs, jnp.sum(jnp.any(logs > -jnp.inf, axis=1)))


@precise
def differentiable_mean(mean: Callable[[Captured, Any], Estimate], function: Captured, posterior: Any) -> Estimate:
    """`mean(function, posterior)`, for a posterior whose points are one array."""

    def rule(terms: Varied, posterior: Any) -> tuple[Estimate, Estimate]:
        result = mean(terms.tree, posterior)
        return result, _of_function(terms, posterior, result, owner=codes_in(terms))

    result = differentiable(mean, rule, function, stop_gradient(posterior))
    points = posterior.points
    if not function.is_continuous:
        points = undifferentiated(points, "the posterior's points move, and f may have a jump")
    values = values_at(stop_gradient(function), points).astype(float)
    change = _of_draws(values, posterior.log_weights, posterior.num_groups, replicates.current())
    relative = safe_divide(change, stop_gradient(result.value))
    return result.replace(value=result.value + change, log_value=result.log_value + relative)


@compiled()
def _of_function(terms: Varied, posterior: Any, result: Estimate) -> Estimate:
    found = slopes(_with_one, terms, posterior.points[0], as_sample(posterior))
    changes = found.slopes[:, 1:] / found.means[:, :1, None]
    return moving_as(result, changes.reshape(len(changes), *result.value.shape, -1))


def _with_one(function: Captured, like: Array, point: Array) -> tuple[Array, float]:
    return jnp.append(1.0, function(point.reshape(like.shape))), 0.0


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _of_draws(values: Array, log_weights: Array, num_groups: int, replicate: Array | None) -> Array:
    """Zero, with the mean's derivative in these."""
    return jnp.zeros(values.shape[1:])


@_of_draws.defjvp
def _change(num_groups: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (values, log_weights, replicate), weights = primals, normalize(primals[1])
    values, changes, scores = (jnp.where(align(weights > 0, each), each, 0.0) for each in (values, *tangents[:2]))
    terms = changes + (values - jnp.tensordot(weights, values, 1)) * align(scores - weights @ scores, values)
    num_filled = jnp.sum(jnp.any(log_weights.reshape(num_groups, -1) > -jnp.inf, axis=1))
    totals, masses = (
        replicates.of_groups(jnp.sum(each.reshape(num_groups, -1, *each.shape[1:]), axis=1), num_filled)
        for each in (align(weights, terms) * terms, weights)
    )
    chosen = 0 if replicate is None else replicate
    return jnp.zeros(values.shape[1:]), totals[chosen] / masses[chosen]
