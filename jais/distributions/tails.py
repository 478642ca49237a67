"""Functions that stay precise far out in both tails, where their textbook forms round away in float32."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, log_ndtr


def log_normal_tail(noise: Array) -> Array:
    """log Φ(−|noise|): the log of the smaller tail."""
    return jnp.asarray(log_ndtr(jnp.where(noise < 0, noise, -noise), series_order=6))


def log_exponential_quantile(noise: Array) -> Array:
    """log(−log(1 − Φ(noise))): the log of a standard exponential variate that rises with the noise."""
    log_tail = log_normal_tail(noise)
    tail = jnp.maximum(jnp.exp(log_tail), jnp.finfo(log_tail.dtype).eps ** 2)
    return jnp.where(noise < 0, log_tail + jnp.log(-jnp.log1p(-tail) / tail), jnp.log(-log_tail))


def positive_exp(log_value: Array) -> Array:
    """exp, kept off zero, where a density may be singular."""
    return jnp.maximum(jnp.exp(log_value), jnp.finfo(log_value.dtype).tiny)


def log_poisson_mass(count: Array, rate: Array) -> Array:
    """log(rate^count exp(−rate) / count!), free of cancellation for large counts (Loader 2000)."""
    large = jnp.maximum(count, 16)
    near = jnp.abs(large - rate) < rate / 2
    excess = jnp.where(near, large - rate, 0.0) / rate
    log_ratio = jnp.where(near, jnp.log1p(excess), jnp.log(large) - jnp.log(rate))
    stirling = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * large**2)) / large**2) / large**2) / large
    saddle = (large - rate) - large * log_ratio - jnp.log(2 * math.pi * large) / 2 - stirling
    return jnp.where(count < 16, count * jnp.log(rate) - rate - gammaln(count + 1), saddle)
