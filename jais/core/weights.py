"""Arithmetic on log weights. `-inf` is a weight of zero, and nothing here turns it into NaN."""

import math

import jax
import jax.numpy as jnp
from jax import Array


def finite_max(log_weights: Array, axis: int | tuple[int, ...] | None = 0) -> Array:
    """The largest log weight, or 0 if all weights are zero: a shift that is safe to subtract."""
    largest = jax.lax.stop_gradient(jnp.max(log_weights, axis=axis))
    return jnp.where(largest == -jnp.inf, 0.0, largest)


def normalize(log_weights: Array) -> Array:
    """Weights that sum to one along the first axis, or zeros if there is no weight."""
    weights = jnp.exp(log_weights - finite_max(log_weights))
    return safe_divide(weights, jnp.sum(weights, axis=0))


def effective_sample_size(log_weights: Array) -> Array:
    """Kong's (Σw)² / Σw² along the first axis."""
    return safe_divide(jnp.ones(()), jnp.sum(normalize(log_weights) ** 2, axis=0))


def safe_divide(numerator: Array, denominator: Array) -> Array:
    """A ratio that is 0 where the denominator is, with a finite gradient."""
    empty = denominator == 0
    return jnp.where(empty, 0.0, numerator / jnp.where(empty, 1.0, denominator))


def scaled_products(values: Array, log_weights: Array) -> tuple[Array, Array]:
    """`values * exp(log_weights)` as `terms * exp(log_scale)`, with the largest term near 1.

    The first axis runs over draws. `log_scale` is `-inf` where every product is zero.
    """
    # Splitting off the exponent costs far less than a logarithm for each draw.
    mantissa, exponent = jnp.frexp(values)
    log_size = align(log_weights, values) + exponent.astype(values.dtype) * math.log(2)
    log_size = jnp.where(values == 0, -jnp.inf, log_size)
    log_scale = jax.lax.stop_gradient(jnp.max(log_size, axis=0))
    return mantissa * jnp.exp(log_size - jnp.where(log_scale == -jnp.inf, 0.0, log_scale)), log_scale


def without_faults(values: Array, log_weights: Array, log_bound: float | None = None) -> tuple[Array, Array, Array]:
    """Values and log weights with NaN and infinity counted as zero, and whether any of those could matter.

    A heavy-tailed proposal goes so far out that h overflows. That is no fault where the weight is so small that
    a value of `exp(log_bound)` would still add nothing. The default is far beyond the largest float.
    """
    bad_weight, finite = ~(log_weights < jnp.inf), jnp.isfinite(values)
    values, log_weights = jnp.where(finite, values, 0.0), jnp.where(bad_weight, -jnp.inf, log_weights)
    spoilt = jnp.where(finite, -jnp.inf, align(log_weights, values))
    worst = jnp.max(jnp.where(align(bad_weight, values), jnp.inf, spoilt), axis=0)
    bound = 1.5 * math.log(jnp.finfo(values.dtype).max) if log_bound is None else log_bound
    return values, log_weights, jnp.any(worst + bound > scaled_products(values, log_weights)[1])


def align(per_draw: Array, like: Array) -> Array:
    """Add trailing axes, so that one number for each draw broadcasts against `like`."""
    return per_draw.reshape(per_draw.shape + (1,) * (like.ndim - per_draw.ndim))
