"""Unbiased means over one step ahead, from a few branches.

The last axis of every array here and in the rule runs over paths, which is the layout that XLA vectorises.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

from jais.core.normal import normal_cdf, upper_normal_quantile
from jais.core.weights import column_sums
from jais.finance.models.jumps import Jumps

JUMP_BRANCHES = 16
_GOLDEN = (5**0.5 - 1) / 2
_MAX_NOISE = 5.5


class Branches(NamedTuple):
    """For each branch and path: its noise, with a first axis for the factors, the jump after it, and its weight."""

    noise: Array
    jumps: Array
    weights: Array


def frame_size(num_factors: int) -> int:
    return num_factors**2 if num_factors > 1 else 0


def diffusive(offset: Array, frame: Array, num_factors: int, num_shells: int) -> Branches:
    """A centre, and for each shell a branch on both sides of each axis."""
    if num_factors == 1:
        return _trapezoid(normal_cdf(offset), 1 + 2 * num_shells)
    return _spherical(normal_cdf(offset), _orthonormal(frame.reshape(num_factors, num_factors, -1)), num_shells)


def _trapezoid(offset: Array, count: int) -> Branches:
    """Shifted at random. It leaves out the noise beyond 6 or more, which has a chance of 2e-9."""
    nodes = (offset + np.arange(count)[:, None] - count / 2) * (2 * (5 + count / 16) / count)
    densities = jnp.exp(-(nodes**2) / 2)
    return Branches(nodes[None], jnp.zeros_like(nodes), densities / jnp.sum(densities, axis=0))


def _spherical(offset: Array, frame: Array, num_shells: int) -> Branches:
    """Genz and Monahan's random rule of degree 3: unbiased, and exact for a cubic.

    The squared radii are stratified draws of χ² with two more degrees of freedom than there are factors.
    """
    factors, size = len(frame), len(offset)
    standard = _quantile((offset + np.arange(num_shells)[:, None]) / num_shells) / _MAX_NOISE
    first, *others = _radius(factors + 2).tolist()
    radii = functools.reduce(lambda total, term: total * standard + term, others, jnp.asarray(first))
    axes = jnp.einsum("sar,rfn->fsan", jnp.asarray(_turns(factors, num_shells), float), frame)
    points, inverse = (radii[:, None] * axes).reshape(factors, -1, size), 1 / (2 * num_shells * radii**2)
    weights = jnp.repeat(inverse, factors, axis=0)
    return Branches(
        jnp.concatenate([jnp.zeros((factors, 1, size)), points, -points], axis=1),
        jnp.zeros((1 + 2 * len(weights), size)),
        jnp.concatenate([1 - 2 * factors * column_sums(inverse)[None], weights, weights]),
    )


def with_jumps(branches: Branches, jumps: Jumps, length: Array, own: Array, noise: Array) -> Branches:
    """Those of a step without a jump, and mirrored pairs with at least one. `own` is normal noise for the factors."""
    pairs, chance = np.arange(JUMP_BRANCHES // 2)[:, None], -jnp.expm1(-jumps.rate * length)
    sizes = _quantile((normal_cdf(noise[0]) + pairs) / JUMP_BRANCHES)
    turns = pairs * _GOLDEN + normal_cdf(noise[1])
    counts = count_beyond(jumps.rate * length, chance * (turns - jnp.floor(turns)))
    sides = np.where(np.arange(JUMP_BRANCHES) % 2, 1.0, -1.0)[:, None]
    shares = jnp.full((JUMP_BRANCHES, own.shape[1]), chance / JUMP_BRANCHES)
    return Branches(
        jnp.concatenate([branches.noise, sides * own[:, None]], axis=1),
        jnp.concatenate([branches.jumps, jumps.total(counts, sizes), jumps.total(counts, -sizes)]),
        jnp.concatenate([(1 - chance) * branches.weights, shares]),
    )


def count_beyond(mean: Array, tail: Array) -> Array:
    """The Poisson count that is exceeded with a chance of `tail`, for the small mean of one step."""
    mean, tail = jax.lax.stop_gradient((mean, tail))

    def one_more(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        order, mass, counts, beyond = carry
        mass = mass * mean / (order + 1)
        return order + 1, mass, counts + (beyond > tail), beyond - mass

    def more(carry: tuple[Array, ...]) -> Array:
        # Rounding may leave a little mass beyond every count.
        return jnp.any((carry[3] > tail) & ((carry[1] > 1e-9 * mean) | (carry[0] < mean)))

    start: tuple[Array, ...] = jnp.zeros(()), jnp.exp(-mean), jnp.zeros_like(tail), -jnp.expm1(-mean)
    return jax.lax.while_loop(more, one_more, start)[2]


def _quantile(level: Array) -> Array:
    size = upper_normal_quantile(jnp.clip(jnp.minimum(level, 1 - level), 2e-8, 0.5))
    return jnp.where(level < 0.5, -size, size)


def _orthonormal(rows: Array) -> Array:
    """By Gram-Schmidt, which XLA can fuse. Of normal rows, it is a uniformly random frame."""
    done: list[Array] = []
    for row in rows:
        rest = functools.reduce(lambda rest, axis: rest - column_sums(rest * axis) * axis, done, row)
        done.append(rest / jnp.sqrt(column_sums(rest**2) + 1e-30))
    return jnp.stack(done)


@functools.cache
def _turns(num_factors: int, num_shells: int) -> np.ndarray:
    """A fixed rotation of the frame for each shell, so that their axes spread out."""
    if num_factors == 2:
        angles = np.pi / 2 * (np.arange(num_shells) * 3 % num_shells) / num_shells
        return np.array([[[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] for angle in angles])
    return np.asarray(np.linalg.qr(np.random.default_rng(0).normal(size=(num_shells, num_factors, num_factors)))[0])


@functools.cache
def _radius(degrees_of_freedom: int) -> np.ndarray:
    """The quantile of χ as a polynomial in the normal one over `_MAX_NOISE`, the highest power first."""

    def radius(scaled: np.ndarray) -> np.ndarray:
        from scipy import special  # Slow to import, and most runs never come here.

        return np.asarray(np.sqrt(2 * special.gammainccinv(degrees_of_freedom / 2, special.ndtr(-_MAX_NOISE * scaled))))

    return np.asarray(Chebyshev.interpolate(radius, 15).convert(kind=Polynomial).coef[::-1])
