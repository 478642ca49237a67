"""A proposal for standard normal space that reshapes each axis on its own, much as vegas does."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jais.core.normal import normal_cdf
from jais.distributions.base import Distribution

_BINS = 12
_FLOOR = 0.1


class Separable(Distribution):
    """The standard normal density times a piecewise linear function of Φ(x) for each coordinate.

    It keeps a smooth integrand smooth and its axes apart, which is where Sobol points are at their best.

    Attributes:
        heights: Of those functions at evenly spaced knots, shaped `(dim, knots)`. Each integrates to one.
    """

    heights: Array

    @classmethod
    def flat(cls, dim: int) -> "Separable":
        """The standard normal itself."""
        return cls(jnp.ones((dim, _BINS + 1)))

    @classmethod
    def fitted(cls, columns: Array, weights: Array) -> "Separable":
        """To the marginals of weighted points. An axis stays flat unless they show more than noise."""
        hats = jnp.maximum(1 - jnp.abs(normal_cdf(columns)[:, None] * _BINS - jnp.arange(_BINS + 1)[:, None]), 0.0)
        areas = jnp.ones(_BINS + 1).at[jnp.array([0, -1])].set(0.5) / _BINS
        change = hats @ weights / areas - 1
        shrinkage = 1 - _BINS * (weights @ weights) / (change**2 @ areas + 1e-30)
        heights = jnp.maximum(1 + jnp.maximum(shrinkage, 0.0)[:, None] * change, _FLOOR)
        return cls(heights / (heights @ areas)[:, None])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.heights.shape[:1]

    def transform(self, noise: Array) -> Array:
        return self.draw(noise[None])[0][0]

    def log_density(self, point: Array) -> Array:
        hats = jnp.maximum(1 - jnp.abs(normal_cdf(point)[:, None] * _BINS - jnp.arange(_BINS + 1)), 0.0)
        return _log_density(point, jnp.sum(hats * self.heights, axis=1))

    def draw(self, noise: Array) -> tuple[Array, Array]:
        # Both ends have a table, so that each tail is measured from its own end and keeps its precision.
        heights = jnp.stack([self.heights, self.heights[:, ::-1]])
        below = jnp.cumsum(heights[..., 1:] + heights[..., :-1], axis=-1) / 2
        upper, area = noise > 0, normal_cdf(-jnp.abs(noise)) * _BINS
        index = sum(area > jnp.where(upper, below[1, :, edge], below[0, :, edge]) for edge in range(_BINS - 1))
        table = jnp.stack(
            [below - (heights[..., 1:] + heights[..., :-1]) / 2, heights[..., :-1], jnp.diff(heights)], -1
        )
        start, left, slope = jnp.moveaxis(table[upper.astype(int), jnp.arange(self.dim), index], -1, 0)
        height = jnp.sqrt(left**2 + 2 * slope * (area - start))
        points = jnp.where(upper, -1, 1) * ndtri((index + 2 * (area - start) / (left + height)) / _BINS)
        return points, _log_density(points, height)


class Either(Distribution):
    """One of two distributions, chosen by a traced condition. The first must begin its noise with a mixture's pick."""

    use_second: Array
    first: Any
    second: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.first.shape)

    @property
    def noise_dim(self) -> int:
        return int(self.first.noise_dim)

    def transform(self, noise: Array) -> Array:
        return self.draw(noise[None])[0][0]

    def log_density(self, point: Array) -> Array:
        return jnp.where(self.use_second, self.second.log_density(point), self.first.log_density(point))

    def draw(self, noise: Array) -> tuple[Array, Array]:
        def second(noise: Array) -> Any:
            return self.second.draw(noise[:, 1 : 1 + self.second.noise_dim])

        return jax.lax.cond(self.use_second, second, self.first.draw, noise)  # type: ignore[no-any-return]


def _log_density(points: Array, heights: Array) -> Array:
    return jnp.sum(jnp.log(heights) - points**2 / 2, axis=-1) - points.shape[-1] * math.log(2 * math.pi) / 2
