"""Turning weighted draws into equally weighted ones."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers, as_count, as_log_weights
from jais.core.weights import next_float, normalize


def systematic_resample(key: Array, log_weights: Numbers, num_samples: int | None = None) -> Array:
    """Indices in rising order, each as often as its weight says, to within one. A zero weight is never picked.

    >>> systematic_resample(jax.random.key(0), jnp.log(jnp.array([0.5, 0.0, 0.25, 0.25]))).tolist()
    [0, 0, 2, 3]
    """
    logs = as_log_weights(log_weights)
    count = len(logs) if num_samples is None else as_count("num_samples", num_samples)
    return _systematic(key, logs, count)  # type: ignore[no-any-return]


@functools.partial(jax.jit, static_argnums=2)
def _systematic(key: Array, log_weights: Array, count: int) -> Array:
    weights = normalize(log_weights)
    # A parallel sum may round differently at a zero weight, so those repeat the bound before them.
    bounds = jax.lax.cummax(jnp.where(weights > 0, jnp.cumsum(weights), 0.0))
    positions = (jnp.arange(count) + jax.random.uniform(key)) / count * bounds[-1]
    return jnp.searchsorted(bounds, jnp.minimum(positions, -next_float(-bounds[-1])), side="right")
