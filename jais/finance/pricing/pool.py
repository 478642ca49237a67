"""Lattices that the rows of a chain share."""

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.checks import as_count
from jais.core.noise import group_size, lattices
from jais.core.pytree import Pytree, static


class SystematicPool(Pytree):
    """`Systematic` groups that are made once and shared by many runs, each of which picks its own.

    Making a normal number costs more than a payoff does, and this removes that cost. Runs do not err
    together, because the pool as a whole is one lattice, `pool_size` times finer than a group: its own error
    is smaller by about the square of that.
    """

    groups: Array
    num_groups: int = static()

    def __init__(self, key: Array, num_samples: int, *, num_groups: int = 32, pool_size: int = 512) -> None:
        offsets = (jnp.arange(as_count("pool_size", pool_size)) + jax.random.uniform(key)) / pool_size
        self._set(groups=lattices(offsets[:, None], group_size(num_samples, num_groups)), num_groups=num_groups)

    def sample(self, key: Array, num_samples: int, dim: int) -> Array:
        pool_size, size = self.groups.shape
        if (num_samples, dim) != (self.num_groups * size, 1):
            raise ValueError(f"this pool gives {self.num_groups * size} one-dimensional draws a step")
        picks = jax.random.bits(key, (self.num_groups,), jnp.uint32) % pool_size
        return self.groups[picks][..., None]
