"""Independent coordinates, each with its own family."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.distributions.base import Distribution


class Marginals(Distribution):
    """A vector of independent parts, one after another. A part may itself be a vector.

    >>> from jais.distributions import Gumbel, LogNormal
    >>> Marginals([LogNormal([0.0, 1.0], 0.1), Gumbel(3.0, 0.5)]).shape
    (3,)
    """

    parts: tuple[Distribution, ...]

    def __init__(self, parts: Sequence[Distribution]) -> None:
        if not isinstance(parts, Sequence) or not parts or not all(isinstance(part, Distribution) for part in parts):
            raise ValueError("Marginals takes a list of distributions, such as [jais.Gaussian(0.0, 1.0)]")
        self._set(parts=tuple(parts))

    @property
    def shape(self) -> tuple[int, ...]:
        return (sum(part.dim for part in self.parts),)

    @property
    def noise_dim(self) -> int:
        return sum(part.noise_dim for part in self.parts)

    def transform(self, noise: Array) -> Array:
        pieces = _split(noise, (part.noise_dim for part in self.parts))
        return jnp.hstack([part.transform(piece) for part, piece in zip(self.parts, pieces, strict=True)])

    def log_density(self, point: Array) -> Array:
        return jnp.sum(jnp.stack([part.log_density(piece) for part, piece in self._paired(point)]))

    def location_and_spread(self) -> tuple[Array, Array]:
        locations, spreads = zip(*(part.location_and_spread() for part in self.parts), strict=True)
        return jnp.concatenate(locations), jnp.concatenate(spreads)

    def outside_points(self) -> Array | None:
        inside, start, found = self.transform(jnp.zeros(self.noise_dim)), 0, []
        for part in self.parts:
            if (points := part.outside_points()) is not None:
                copies = jnp.tile(inside, (len(points), 1))
                found.append(copies.at[:, start : start + part.dim].set(points.reshape(len(points), -1)))
            start += part.dim
        return jnp.concatenate(found) if found else None

    def fit(self, points: Array, weights: Array, exploring: ArrayLike = False) -> Self:
        return self.replace(parts=tuple(part.fit(piece, weights, exploring) for part, piece in self._paired(points)))

    def widened(self, factor: ArrayLike) -> Self:
        return self.replace(parts=tuple(part.widened(factor) for part in self.parts))

    def nudged(self, step: Self) -> Self:
        return self.replace(parts=tuple(part.nudged(piece) for part, piece in zip(self.parts, step.parts, strict=True)))

    def _paired(self, points: Array) -> list[tuple[Distribution, Array]]:
        """Each part, with its own coordinates of one point or of a batch."""
        pieces = zip(self.parts, _split(points, (part.dim for part in self.parts)), strict=True)
        return [(part, piece.reshape(points.shape[:-1] + part.shape)) for part, piece in pieces]


def _split(array: Array, sizes: Iterable[int]) -> list[Array]:
    return jnp.split(array, list(itertools.accumulate(sizes))[:-1], axis=-1)
