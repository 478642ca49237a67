"""Unbiased means over one step ahead, from a few branches."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from jais.core.normal import normal_cdf, upper_normal_quantile
from jais.finance.models.jumps import Jumps

JUMP_BRANCHES = 16
_GOLDEN = (5**0.5 - 1) / 2
_MAX_NOISE = 5.5


class Branches(NamedTuple):
    """The noise of each, the jump that follows it, and its weight."""

    noise: Array
    jumps: Array
    weights: Array


def noise_size(num_factors: int) -> int:
    return 1 + (num_factors**2 if num_factors > 1 else 0)


def diffusive(noise: Array, num_factors: int, num_shells: int) -> Branches:
    """Genz and Monahan's random rule of degree 3, on stratified shells: unbiased, and exact for a cubic.

    A shell is the points ±ρ q for the axes q of a random frame, with ρ² a χ² of two more degrees of freedom.
    """
    standard = _quantile((jnp.arange(num_shells) + normal_cdf(noise[0])) / num_shells)
    radii = jnp.polyval(jnp.asarray(_radius(num_factors + 2)), standard / _MAX_NOISE, unroll=16)
    frame = _orthonormal(noise[1:].reshape(num_factors, -1)) if num_factors > 1 else jnp.ones((1, 1))
    axes = jnp.sum(_turns(num_factors, num_shells)[..., None] * frame, axis=-2)
    points = (radii[:, None, None] * axes).reshape(-1, num_factors)
    weights = jnp.repeat(1 / (2 * num_shells * radii**2), num_factors)
    return Branches(
        jnp.concatenate([jnp.zeros((1, num_factors)), points, -points]),
        jnp.zeros(1 + 2 * len(points)),
        jnp.concatenate([1 - 2 * jnp.sum(weights, keepdims=True), weights, weights]),
    )


def with_jumps(branches: Branches, jumps: Jumps, length: Array, own: Array, noise: Array) -> Branches:
    """Those of a step without a jump, and mirrored pairs with at least one. `own` is normal noise for the factors."""
    pairs, chance = jnp.arange(JUMP_BRANCHES // 2), -jnp.expm1(-jumps.rate * length)
    sizes = _quantile((pairs + normal_cdf(noise[0])) / JUMP_BRANCHES)
    counts = count_beyond(jumps.rate * length, chance * ((pairs * _GOLDEN + normal_cdf(noise[1])) % 1))
    sides = np.where(np.arange(JUMP_BRANCHES) % 2, 1.0, -1.0)
    return Branches(
        jnp.concatenate([branches.noise, sides[:, None] * own]),
        jnp.concatenate([branches.jumps, jumps.total(counts, sizes), jumps.total(counts, -sizes)]),
        jnp.concatenate([(1 - chance) * branches.weights, jnp.full(JUMP_BRANCHES, chance / JUMP_BRANCHES)]),
    )


def count_beyond(mean: Array, tail: Array) -> Array:
    """The Poisson count that is exceeded with a chance of `tail`, for the small mean of one step."""
    mean, tail = jax.lax.stop_gradient((mean, tail))

    def one_more(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        order, mass, counts = carry[0] + 1, carry[1] * mean / (carry[0] + 1), carry[2]
        return order, mass, jnp.stack([counts[0] + (counts[1] > tail), counts[1] - mass])

    def more(carry: tuple[Array, Array, Array]) -> Array:
        return jnp.any(carry[2][1] > tail) & ((carry[1] > 1e-9 * mean) | (carry[0] < mean))

    start = jnp.stack([jnp.zeros_like(tail), jnp.zeros_like(tail) - jnp.expm1(-mean)])
    return jax.lax.while_loop(more, one_more, (jnp.zeros(()), jnp.exp(-mean), start))[2][0]


def _quantile(level: Array) -> Array:
    size = upper_normal_quantile(jnp.clip(jnp.minimum(level, 1 - level), 2e-8, 0.5))
    return jnp.where(level < 0.5, -size, size)


def _orthonormal(rows: Array) -> Array:
    """By Gram-Schmidt, which XLA can fuse. Of normal rows, it is a uniformly random frame."""
    done: list[Array] = []
    for row in rows:
        for _ in range(2 if done else 0):
            earlier = jnp.stack(done)
            row = row - jnp.sum(jnp.sum(earlier * row, axis=1, keepdims=True) * earlier, axis=0)
        done.append(row * jax.lax.rsqrt(jnp.sum(row**2) + 1e-30))
    return jnp.stack(done)


@functools.cache
def _turns(num_factors: int, num_shells: int) -> np.ndarray:
    """A fixed rotation of the frame for each shell, so that their axes spread out."""
    if num_factors == 2:
        angles = np.pi / 2 * (np.arange(num_shells) * 3 % num_shells) / num_shells
        return np.array([[np.cos(angles), np.sin(angles)], [-np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)
    return np.linalg.qr(np.random.default_rng(0).normal(size=(num_shells, num_factors, num_factors)))[0]


@functools.cache
def _radius(degrees_of_freedom: int) -> np.ndarray:
    """The quantile of χ as a polynomial in the normal one over `_MAX_NOISE`, the highest power first."""

    def radius(scaled: np.ndarray) -> np.ndarray:
        return np.sqrt(2 * special.gammainccinv(degrees_of_freedom / 2, special.ndtr(-_MAX_NOISE * scaled)))

    return np.asarray(Chebyshev.interpolate(radius, 15).convert(kind=Polynomial).coef[::-1])
