"""Counts of evaluations, which a long run takes past 2³¹."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def counted(count: ArrayLike, more: ArrayLike) -> Array:
    """Their sum in JAX's default integer type. In 32 bits it stays at the largest, on which no estimate depends."""
    count = jnp.asarray(count, int)
    return count + jnp.minimum(jnp.asarray(more, int), jnp.iinfo(count.dtype).max - count)
