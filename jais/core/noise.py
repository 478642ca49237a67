"""Sources of standard normal noise, which distributions turn into draws.

Noise comes in groups. Draws within a group may depend on each other, but groups are independent, and
error bars come from the spread of their means. Normal noise keeps both tails precise in float32, where a
uniform number cannot come close to 1.
"""

import math
from typing import Protocol

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.core.backend import fold_in, key_words, ndtri, xp
from jais.core.checks import as_count
from jais.core.normal import random_normal
from jais.core.pytree import Pytree, static

MIN_GROUPS = 8


class Noise(Protocol):
    """What a sampler needs of its noise."""

    def sample(self, key: Array, num_samples: int, dim: int) -> Array:
        """`num_samples` standard normal vectors, shaped `(groups, group size, dim)`."""


class Independent(Pytree):
    """Plain pseudo-random noise: each draw is its own group."""

    def sample(self, key: Array, num_samples: int, dim: int) -> Array:
        noise = random_normal(key, num_samples * dim)
        # XLA would find the numbers anew in each kernel that reads them, but it never repeats a division.
        return (xp.abs(noise) / xp.where(noise < 0, -1.0, 1.0)).reshape(num_samples, 1, dim)


class Deferred(Pytree):
    """No numbers, in so many groups. The function draws them for itself, from this `noise`."""

    noise: Noise
    num_groups: int = static()

    def sample(self, key: Array, num_samples: int, dim: int) -> Array:
        return xp.zeros((self.num_groups, group_size(num_samples, self.num_groups), 0))


class Antithetic(Pytree):
    """Pairs (z, −z), which cancel the odd part of an integrand."""

    def sample(self, key: Array, num_samples: int, dim: int) -> Array:
        if num_samples % 2:
            raise ValueError(f"antithetic noise needs an even num_samples, got {num_samples}")
        half = jax.random.normal(key, (num_samples // 2, 1, dim))
        return xp.concatenate([half, -half], axis=1)


class Stratified(Pytree):
    """One draw in each of many equally likely strata; a Latin hypercube in several dimensions.

    Each group turns its strata by a random fraction of one. Otherwise a jump of the integrand near the
    edge of a stratum falls on the same side in every group, and their spread hides the error.
    """

    num_groups: int = static(default=MIN_GROUPS)

    def sample(self, key: Array, num_samples: int, dim: int) -> Array:
        size = group_size(num_samples, self.num_groups)
        key, order_key = jax.random.split(key)
        uniform = jax.random.uniform(key, (self.num_groups, size + 1, dim))
        position = uniform[:, 1:] + uniform[:, :1]
        carry = position >= 1
        normal = _normal_in_stratum((xp.arange(size)[:, None] + carry) % size, position - carry, size)
        return normal if dim == 1 else jax.random.permutation(order_key, normal, axis=1, independent=True)


class Systematic(Pytree):
    """One-dimensional strata whose draws share one random offset in each group: a shifted lattice.

    If the weighted integrand is continuous and falls to zero in both tails, the error shrinks as the square
    of the group size, against the power 3/2 for `Stratified`. Use `Stratified` for one with jumps. The
    groups' means are not normal, so there are more of them.
    """

    num_groups: int = static(default=32)

    def sample(self, key: Array, num_samples: int, dim: int) -> Array:
        if dim != 1:
            raise ValueError(f"systematic noise is one-dimensional, but the proposal needs {dim} dimensions")
        offsets = jax.random.uniform(key, (self.num_groups, 1))
        return lattices(offsets, group_size(num_samples, self.num_groups))[..., None]


def side_key(key: Array) -> Array:
    """A key for other work, apart from all that come from splitting `key` or folding a step's number into it."""
    return fold_in(key, 2**30)


def steering_noise(key: Array, shape: tuple[int, ...], stream: ArrayLike = 0) -> Array:
    """Uniform float32 numbers for choices that cannot bias an estimate, from a hash that compiles to next to nothing.

    Each of JAX's own draws and key splits compiles to a loop of several kernels.
    """
    words = key_words(key)
    bits = xp.arange(math.prod(shape), dtype=xp.uint32).reshape(shape)
    for word in (words[0], words[-1], xp.asarray(stream).astype(xp.uint32)):
        bits = (bits + word) * np.uint32(0x9E3779B1)
        bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
        bits ^= bits >> 13
    return (bits >> 8).astype(xp.int32).astype(xp.float32) * np.float32(2.0**-24)


def lattices(offsets: Array, size: int) -> Array:
    return _normal_in_stratum(xp.arange(size), offsets, size)


def group_size(num_samples: int, num_groups: int) -> int:
    """The draws in each group, which must come out whole."""
    if num_samples % as_count("num_groups", num_groups):
        raise ValueError(f"num_samples must be a multiple of the {num_groups} groups, got {num_samples}")
    return num_samples // num_groups


def _normal_in_stratum(stratum: Array, position: Array, num_strata: int) -> Array:
    """Φ⁻¹((stratum + position) / num_strata), measured from the nearer end so that neither tail rounds."""
    upper = 2 * stratum >= num_strata
    distance = xp.where(upper, (num_strata - 1 - stratum) + (1 - position), stratum + position)
    normal = ndtri(xp.maximum(distance, xp.finfo(position.dtype).eps / 2) / num_strata)
    return xp.where(upper, -normal, normal)
