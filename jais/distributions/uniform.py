"""The uniform distribution on a box."""

from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import Numbers, as_float, require, require_finite
from jais.core.normal import normal_cdf
from jais.distributions.base import Distribution, common_shape, points_outside


class Uniform(Distribution):
    """Independent uniform coordinates. The bounds are scalars or vectors."""

    lower: Array
    upper: Array

    def __init__(self, lower: Numbers, upper: Numbers) -> None:
        require_finite("lower", lower)
        require_finite("upper", upper)
        low, high = common_shape(lower=as_float(lower), upper=as_float(upper))
        require("upper − lower", high - low, lambda width: width > 0, "positive")
        self._set(lower=low, upper=high)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.lower.shape

    def transform(self, noise: Array) -> Array:
        return inside_interval(noise.reshape(self.shape), self.lower, self.upper)

    def log_density(self, point: Array) -> Array:
        inside = jnp.all((point >= self.lower) & (point <= self.upper))
        return jnp.where(inside, -jnp.sum(jnp.log(self.upper - self.lower)), -jnp.inf)

    def outside_points(self) -> Array:
        return points_outside((self.lower + self.upper) / 2, self.lower, self.upper, self.upper - self.lower)

    def fit(self, points: Array, weights: Array, exploring: ArrayLike = False) -> Self:
        """Itself: a box fitted to draws would cut off part of the support. In a mixture its weight still adapts."""
        return self

    def nudged(self, step: Self) -> Self:
        """Itself, for the same reason."""
        return self


def inside_interval(noise: Array, lower: Array, upper: Array) -> Array:
    """The uniform point for normal noise: measured from the nearer end, and never on it, where f may be singular."""
    precision = jnp.finfo(noise.dtype)
    end = jnp.where(noise < 0, lower, upper)
    least = jnp.minimum(jnp.abs(end) * precision.eps + precision.tiny**0.5, (upper - lower) / 2)
    gap = jnp.maximum((upper - lower) * normal_cdf(-jnp.abs(noise)), least)
    return jnp.where(noise < 0, end + gap, end - gap)
