"""The weights of the Rao-Blackwellised estimator for rejection sampling."""

import math

import jax
import jax.numpy as jnp
from jax import Array


def inclusion_probabilities(chances: Array, total: Array, max_total: int) -> Array:
    """P(trial i succeeded | `total` of the independent trials did), for a total that is not wildly unlikely.

    The usual recursion needs a table of trials by successes. Inverting the characteristic function of the total
    needs only a few frequencies for each of its standard deviations, and so about √max_total passes.
    """
    period = 2 * (8 * math.isqrt(max_total) + 16) + 1  # Odd, so that no factor is zero.
    surplus = jnp.sum(chances) - total

    def add(sums: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], None]:
        angle = 2 * math.pi * index / period
        drop = 2 * jnp.sin(angle / 2) ** 2
        factors = jax.lax.complex(1 - chances * drop, chances * jnp.sin(angle))
        log_size = jnp.sum(jnp.log1p(-2 * chances * (1 - chances) * drop)) / 2
        phase = jnp.sum(jnp.angle(factors) - chances * angle) + surplus * angle
        term = jnp.where(index == 0, 1, 2) * jnp.exp(jax.lax.complex(log_size, phase))
        return (sums[0] + jnp.real(term * jnp.exp(1j * angle) / factors), sums[1] + jnp.real(term)), None

    start = jnp.zeros_like(chances), jnp.zeros((), chances.dtype)
    (joint, marginal), _ = jax.lax.scan(add, start, jnp.arange(period // 2 + 1, dtype=chances.dtype))
    return jnp.clip(chances * joint / marginal, 0, 1)
