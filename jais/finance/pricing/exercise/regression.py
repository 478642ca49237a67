"""The value of holding on, as a function of the model's state: splines along the payoff, times terms across it.

Any function gives valid bounds, so it is evaluated in float32, which is quicker.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.weights import safe_divide
from jais.finance.models.base import Model

_KNOTS = {"one factor": 24, "one asset": 16, "several": 10}
_SMOOTHING, _RIDGE = 1e-4, 1e-7  # For each path, of second differences and of the coefficients themselves.


class Index(NamedTuple):
    """The payoff's linear extension in the spots, their largest and their smallest: zero at its kink."""

    coefficients: Array
    follows_largest: Array

    @classmethod
    def fitted(cls, spots: Array, payoffs: Array, start: Array) -> "Index":
        """To the paths that pay. Spots are shaped `(paths, assets)`."""
        pays = payoffs > 0
        inputs = jax.vmap(_extremes)(spots)
        shares = safe_divide(1.0 * pays, jnp.sum(pays, dtype=float))
        mean, scale = shares @ inputs, jnp.maximum(jnp.std(inputs, axis=0), 1e-6 * Model.size_of(jnp.max(start)))
        centred, level = (inputs - mean) / scale * pays[:, None], shares @ payoffs
        slopes = _solved(
            centred.T @ centred + 1e-5 * (1 + jnp.sum(pays)) * jnp.eye(len(mean)), centred.T @ (payoffs - level)
        )
        # A payoff with no slope, as a digital's, leaves the mean spot.
        sloped = jnp.linalg.norm(slopes) > 1e-3 * level
        slopes = jnp.where(sloped, slopes / scale, jnp.arange(len(mean)) < spots.shape[1])
        return cls(jnp.append(slopes, sloped * level - slopes @ mean), jnp.abs(slopes[-2:][0]) >= jnp.abs(slopes[-1]))

    def __call__(self, spots: Array) -> Array:
        return jnp.sum(self.coefficients[:-1] * _extremes(spots)) + self.coefficients[-1]


def _extremes(spots: Array) -> Array:
    return spots if len(spots) == 1 else jnp.concatenate([spots, jnp.max(spots)[None], jnp.min(spots)[None]])


class Basis(NamedTuple):
    """For one date. Knots crowd about the kink, at a `width` that shrinks towards maturity.

    Attributes:
        low: With `high`, the range of the warped index.
        mean: With `scale`, of the state.
        closeness: One over the distance at which one spot could still overtake another.
    """

    index: Index
    kink: Array
    width: Array
    low: Array
    high: Array
    mean: Array
    scale: Array
    closeness: Array

    @classmethod
    def spanning(cls, index: Index, states: Array, last: Array, assets: int) -> "Basis":
        """`states` has a row for each path, and `last` has the same paths' at maturity."""
        now, then = (jax.vmap(index)(each[:, :assets]) for each in (states, last))
        kink, spread = jnp.clip(0.0, jnp.min(now), jnp.max(now)), jnp.mean(jnp.abs(now - jnp.mean(now)))
        near = normalized(1 / (jnp.abs(now - kink) + spread / 8 + 1e-30) ** 2)
        width = jnp.maximum(near @ jnp.abs(then - now), 0.02 * spread + 1e-6 * jnp.max(jnp.abs(then)) + 1e-30)
        warped = jnp.arcsinh((now - kink) / width)
        margin = 0.05 * jnp.ptp(warped) + 1e-3
        scale = jnp.std(states, axis=0) + 1e-6 * Model.size_of(jnp.mean(states, axis=0))
        closeness = 1 / (jnp.mean(jnp.abs(last - states)[:, :assets]) + 0.02 * jnp.mean(scale[:assets]))
        ends = jnp.min(warped) - margin, jnp.max(warped) + margin
        return cls(index, kink, width, *ends, jnp.mean(states, axis=0), scale, closeness)

    def features(self, state: Array, assets: int) -> tuple[Array, Array, Array]:
        """The splines, the terms across, and a ramp that follows the payoff beyond the knots."""
        offset = ((self.index(state[:assets]) - self.kink) / self.width).astype(jnp.float32)
        low, high, closeness = (x.astype(jnp.float32) for x in (self.low, self.high, self.closeness))
        size = jnp.abs(offset)
        warped = jnp.sign(offset) * jnp.log(size + jnp.sqrt(1 + size**2))
        count = _KNOTS["several" if assets > 1 else "one asset" if len(state) > 1 else "one factor"]
        gaps = jnp.abs(
            1 + (count - 3) * jnp.clip((warped - low) / (high - low), 0, 1) - np.arange(count, dtype=np.float32)
        )
        splines = (jnp.maximum(2 - gaps, 0) ** 3 - 4 * jnp.maximum(1 - gaps, 0) ** 3) / 6
        standard = ((state - self.mean) / self.scale).astype(jnp.float32)
        standard = standard * jax.lax.rsqrt(9 + standard**2)
        across = [jnp.ones(1, jnp.float32), standard[assets:], standard[assets:] ** 2, standard[assets:] ** 3]
        if assets > 1:
            spots, own = state[:assets].astype(jnp.float32), standard[:assets]
            leader = jnp.where(self.index.follows_largest, jnp.max(spots), jnp.min(spots))
            rivals = jnp.exp(-jnp.abs(spots - leader) * closeness / 2)
            sums = [
                jnp.sum(rivals**2),
                jnp.sum(rivals**4),
                jnp.sum(rivals) ** 2 / assets,
                jnp.sum(own**2),
                jnp.sum(own) ** 2,
            ]
            across += [own, rivals, jnp.stack(sums)]
        return splines, jnp.concatenate(across), jnp.where(offset > 1, offset, jnp.maximum(offset + 1, 0) ** 2 / 4)


class Fit(NamedTuple):
    """A fitted value. Where paths are steered it falls as fast as their density does, by a factor of its own.

    Attributes:
        along: With `across`, the coefficients of the log of that factor.
        table: For the products of the splines and the terms across.
        slope: Of the ramp.
    """

    basis: Basis
    along: Array
    across: Array
    table: Array
    slope: Array

    @classmethod
    def to(cls, basis: Basis, states: Array, values: Array, log_weights: Array, assets: int) -> "Fit":
        splines, across, ramp = (x.astype(float) for x in jax.vmap(lambda x: basis.features(x, assets))(states))
        count, size = splines.shape[1], across.shape[1]
        bends = np.diff(np.eye(count), 2, axis=0)
        logs = _regressed(jnp.hstack([splines, across]), -log_weights, 100 * bends.T @ bends)
        inverse = jnp.exp(-jnp.hstack([splines, across]) @ logs)
        products = (splines[:, :, None] * across[:, None]).reshape(len(states), -1)
        # The terms across are seen on few paths at the ends, so they bend less.
        stiffness = np.kron(bends.T @ bends, np.diag([1.0] + [10.0] * (size - 1)))
        ramp = ramp * inverse
        unit = jnp.sqrt(jnp.mean(ramp**2)) + 1e-20
        found = _regressed(jnp.hstack([products, ramp[:, None] / unit]), values * inverse, stiffness)
        parts = logs[:count], logs[count:], found[:-1].reshape(count, size), found[-1] / jnp.maximum(unit, 1e-10)
        return cls(basis, *(jnp.nan_to_num(part).astype(jnp.float32) for part in parts))

    def __call__(self, state: Array, assets: int) -> Array:
        splines, across, ramp = self.basis.features(state, assets)
        factor = jnp.exp(jnp.minimum(jnp.sum(splines * self.along) + jnp.sum(across * self.across), 60))
        return (factor * jnp.sum(splines @ self.table * across) + self.slope * ramp).astype(state.dtype)


def normalized(weights: Array) -> Array:
    return weights / jnp.sum(weights)


def _regressed(design: Array, targets: Array, stiffness: np.ndarray) -> Array:
    size = design.shape[1]
    ridge = max(_RIDGE, 30 * float(jnp.finfo(design.dtype).eps))
    penalty = _SMOOTHING * math.sqrt(len(design)) * np.pad(stiffness, (0, size - len(stiffness)))
    gram = jnp.matmul(design.T, design, precision="highest") + penalty
    damped = gram + jnp.diag(ridge * (jnp.diagonal(gram) + 1))
    right = jnp.matmul(targets, design, precision="highest")
    factor = jax.scipy.linalg.cho_factor(damped)
    # A second pass takes out most of the ridge's pull.
    found = jax.scipy.linalg.cho_solve(factor, right)
    return found + jax.scipy.linalg.cho_solve(factor, right - jnp.matmul(gram, found, precision="highest"))


def _solved(matrix: Array, right: Array) -> Array:
    return jnp.asarray(jax.scipy.linalg.solve(matrix, right, assume_a="pos"))
