"""What the engine needs of a target or a proposal."""

import abc
import math
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import Numbers, as_float
from jais.core.pytree import Pytree


class Distribution(Pytree, abc.ABC):
    """A map from standard normal noise to points, with the density of those points.

    Subclass it with annotated fields, `shape`, `transform` and `log_density`, all for one point.
    Every source of noise then works with it.
    """

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of one point: `()` or `(dim,)`."""

    @abc.abstractmethod
    def transform(self, noise: Array) -> Array:
        """One point from a vector of `noise_dim` standard normal numbers."""

    @abc.abstractmethod
    def log_density(self, point: Array) -> Array:
        """The normalised log density (or log mass) at one point; `-inf` outside the support."""

    @property
    def dim(self) -> int:
        return math.prod(self.shape)

    @property
    def noise_dim(self) -> int:
        return self.dim

    def outside_points(self) -> Array | None:
        """Points beyond the edges of the support, where a target should be zero. None if it has no edges."""
        return None

    def fit(self, points: Array, weights: Array, exploring: ArrayLike = False) -> Self:
        """The member of this family that best explains weighted points, or one EM step towards it.

        Args:
            points: Stacked along a first axis.
            weights: They sum to one. If all are zero, nothing changes.
            exploring: The points only show the way to the mass, so the fit should not narrow along it.
        """
        raise ValueError(f"{type(self).__name__} has no closed-form fit: give the sampler an optimizer")

    def widened(self, factor: ArrayLike) -> Self:
        """The same distribution with `factor` times the spread, if the family allows it."""
        return self

    def log_prob(self, points: Numbers) -> Array:
        """`log_density` at one point or at any array of them."""
        points = as_float(points)
        num_batch_axes = points.ndim - len(self.shape)
        if num_batch_axes < 0 or points.shape[num_batch_axes:] != self.shape:
            raise ValueError(f"expected points of shape {self.shape}, got an array of shape {points.shape}")
        return _over_leading_axes(self.log_density, num_batch_axes)(points)

    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Independent draws, shaped `shape + self.shape`."""
        shape = (shape,) if isinstance(shape, int) else shape
        noise = jax.random.normal(key, (*shape, self.noise_dim))
        return jnp.asarray(_over_leading_axes(self.transform, len(shape))(noise))


def points_outside(inside: Array, lower: Array, upper: Array, width: Array) -> Array:
    """Copies of the point `inside`, each with one coordinate moved some way past a finite bound."""
    distances = jnp.array([1e-3, 0.1, 1.0, 10.0])[:, None] * jnp.ravel(width)
    beyond = jnp.concatenate([jnp.ravel(lower) - distances, jnp.ravel(upper) + distances])[:, None, :]
    moved = jnp.eye(inside.size, dtype=bool) & jnp.isfinite(beyond)
    return jnp.where(moved, beyond, jnp.ravel(inside)).reshape(-1, *inside.shape)


def _over_leading_axes(function: Callable[[Array], Array], count: int) -> Callable[[Array], Array]:
    for _ in range(count):
        function = jax.vmap(function)
    return function
