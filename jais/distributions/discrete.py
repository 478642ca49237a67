"""Counts, held as floats, with independent coordinates. Each parameter is a scalar or a vector."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit, ndtri
from jax.typing import ArrayLike

from jais.core.checks import Numbers, as_float, require, require_fraction
from jais.distributions.base import Distribution, common_shape
from jais.distributions.tails import log_normal_tail, log_poisson_mass

_MAX_RATE = 1e7  # Beyond it float32 skips whole numbers.


class Bernoulli(Distribution):
    """1 with the given probability, and otherwise 0."""

    probability: Array

    def __init__(self, probability: Numbers) -> None:
        require_fraction("probability", probability)
        self._set(probability=common_shape(probability=as_float(probability))[0])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.probability.shape

    def transform(self, noise: Array) -> Array:
        return (noise.reshape(self.shape) > -ndtri(self.probability)).astype(noise.dtype)

    def log_density(self, point: Array) -> Array:
        failure = jnp.where(point == 0, jnp.log1p(-self.probability), -jnp.inf)
        return jnp.sum(jnp.where(point == 1, jnp.log(self.probability), failure))

    def outside_points(self) -> Array:
        return _with_each_coordinate(jnp.round(self.probability), [-1.0, 2.0])

    def tilted(self, theta: Numbers) -> Self:
        """The mass times exp(θ·x), normalised: θ is added to the log odds."""
        return self._with(jax.nn.sigmoid(logit(self.probability) + self._per_coordinate("theta", theta)))

    def fit(self, points: Array, weights: Array, exploring: ArrayLike = False) -> Self:
        """The tilt whose mean is that of the points. An outcome that none of them shows keeps some probability."""
        least, most = _least_mean(self.probability, weights), 1 - _least_mean(1 - self.probability, weights)
        return self._with(jnp.where(jnp.sum(weights) > 0, jnp.clip(weights @ points, least, most), self.probability))

    def widened(self, factor: ArrayLike) -> Self:
        return self._with(jax.nn.sigmoid(logit(self.probability) / factor))

    def nudged(self, step: Self) -> Self:
        return self.tilted(step.probability)

    def _with(self, probability: Array) -> Self:
        precision = jnp.finfo(probability.dtype)
        return self.replace(probability=jnp.clip(probability, precision.tiny, 1 - precision.eps))


class Poisson(Distribution):
    """Counts with mean `rate`, up to 1e7. The cost of a draw grows as the root of the rate."""

    rate: Array

    def __init__(self, rate: Numbers) -> None:
        require("rate", rate, lambda x: (x > 0) & (x <= _MAX_RATE), f"positive and at most {_MAX_RATE:.0e}")
        self._set(rate=common_shape(rate=as_float(rate))[0])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rate.shape

    def transform(self, noise: Array) -> Array:
        noise, rate = jax.lax.stop_gradient((noise.reshape(self.shape), self.rate))
        rate = jnp.where((rate > 0) & (rate <= _MAX_RATE), rate, jnp.nan)
        log_tail = log_normal_tail(jnp.clip(noise, -40, 40))
        # Sum the nearer tail inwards, from where Bernstein's inequality leaves less than a rounding error.
        depth = -log_tail - jnp.log(jnp.finfo(noise.dtype).eps)
        above = jnp.ceil(rate + depth / 3 + jnp.sqrt(depth**2 / 9 + 2 * depth * rate))
        below = jnp.maximum(jnp.floor(rate - jnp.sqrt(2 * depth * rate)), 0)

        def share(count: Array) -> Array:
            return jnp.exp(log_poisson_mass(count, rate) - log_tail)

        def advance(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            count, total = carry
            count = count + jnp.where(total < 1, jnp.where(noise < 0, 1, -1), 0)
            return count, total + share(count)

        start = jnp.where(noise < 0, below, above)
        return jax.lax.while_loop(lambda carry: jnp.any(carry[1] < 1), advance, (start, share(start)))[0]

    def log_density(self, point: Array) -> Array:
        whole = (point >= 0) & (point % 1 == 0)
        return jnp.sum(jnp.where(whole, log_poisson_mass(jnp.where(whole, point, 0.0), self.rate), -jnp.inf))

    def outside_points(self) -> Array:
        return _with_each_coordinate(jnp.round(self.rate), [-1.0])

    def tilted(self, theta: Numbers) -> Self:
        """The mass times exp(θ·x), normalised: the rate grows by the factor exp(θ)."""
        return self.widened(jnp.exp(self._per_coordinate("theta", theta)))

    def fit(self, points: Array, weights: Array, exploring: ArrayLike = False) -> Self:
        """The tilt whose mean is that of the points, though never zero."""
        rate = jnp.maximum(weights @ points, _least_mean(self.rate, weights))
        return self.replace(rate=jnp.where(jnp.sum(weights) > 0, rate, self.rate))

    def widened(self, factor: ArrayLike) -> Self:
        return self.replace(rate=jnp.minimum(self.rate * factor, _MAX_RATE))

    def nudged(self, step: Self) -> Self:
        return self.tilted(step.rate / jnp.sqrt(jax.lax.stop_gradient(jnp.maximum(self.rate, 1))))


def _least_mean(mean: Array, weights: Array) -> Array:
    """Seeing no event shows only that its rate is under about one in the effective number of points."""
    return jnp.maximum(jnp.minimum(mean, jnp.sum(weights**2)) / 2, jnp.finfo(mean.dtype).tiny)


def _with_each_coordinate(inside: Array, values: list[float]) -> Array:
    moved = jnp.where(jnp.eye(inside.size, dtype=bool), as_float(values)[:, None, None], jnp.ravel(inside))
    return moved.reshape(-1, *inside.shape)
