"""Counts, held as floats, with independent coordinates. Each parameter is a scalar or a vector."""

from typing import Self

import jax
from jax import Array
from jax.scipy.special import gammainc, gammaincc, logit
from jax.typing import ArrayLike

from jais.core.backend import ndtri, stop_gradient, while_loop, xp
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
        return (self._shaped(noise) > -ndtri(self.probability)).astype(noise.dtype)

    def log_density(self, point: Array) -> Array:
        failure = xp.where(point == 0, xp.log1p(-self.probability), -xp.inf)
        return self._summed(xp.where(point == 1, xp.log(self.probability), failure))

    def outside_points(self) -> Array:
        return _with_each_coordinate(xp.round(self.probability), [-1.0, 2.0])

    def tilted(self, theta: Numbers) -> Self:
        """The mass times exp(θ·x), normalised: θ is added to the log odds."""
        return self._with(jax.nn.sigmoid(logit(self.probability) + self._per_coordinate("theta", theta)))

    def fit(self, points: Array, weights: Array, exploring: ArrayLike = False) -> Self:
        """The tilt whose mean is that of the points. An outcome that none of them shows keeps some probability."""
        least, most = _least_mean(self.probability, weights), 1 - _least_mean(1 - self.probability, weights)
        return self._with(xp.where(xp.sum(weights) > 0, xp.clip(weights @ points, least, most), self.probability))

    def widened(self, factor: ArrayLike) -> Self:
        return self._with(jax.nn.sigmoid(logit(self.probability) / factor))

    def nudged(self, step: Self) -> Self:
        return self.tilted(step.probability)

    def _with(self, probability: Array) -> Self:
        precision = xp.finfo(probability.dtype)
        return self.replace(probability=xp.clip(probability, precision.tiny, 1 - precision.eps))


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
        counts = self._counts(noise)
        if not isinstance(self.rate, jax.core.Tracer):
            return counts
        # This changes nothing. It shows a derivative where the count jumps, which the loop would hide.
        edges, z = xp.stack([xp.maximum(counts, 1), counts + 1]), self._shaped(noise)
        tails = xp.where(z > 0, gammainc(edges, self.rate), gammaincc(edges, self.rate))
        return xp.where(xp.any(xp.log(xp.maximum(tails, 1e-37)) > log_normal_tail(z), axis=0), counts, counts)

    def _counts(self, noise: Array) -> Array:
        noise, rate = stop_gradient((self._shaped(noise), self.rate))
        rate = xp.where((rate > 0) & (rate <= _MAX_RATE), rate, xp.nan)
        log_tail = log_normal_tail(xp.clip(noise, -40, 40))
        # Sum the nearer tail inwards, from where Bernstein's inequality leaves less than a rounding error.
        depth = -log_tail - xp.log(xp.finfo(noise.dtype).eps)
        above = xp.ceil(rate + depth / 3 + xp.sqrt(depth**2 / 9 + 2 * depth * rate))
        below = xp.maximum(xp.floor(rate - xp.sqrt(2 * depth * rate)), 0)

        def share(count: Array) -> Array:
            return xp.exp(log_poisson_mass(count, rate) - log_tail)

        def advance(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            count, total = carry
            count = count + xp.where(total < 1, xp.where(noise < 0, 1, -1), 0)
            return count, total + share(count)

        start = xp.where(noise < 0, below, above)
        return while_loop(lambda carry: xp.any(carry[1] < 1), advance, (start, share(start)))[0]

    def log_density(self, point: Array) -> Array:
        whole = (point >= 0) & (point % 1 == 0)
        return self._summed(xp.where(whole, log_poisson_mass(xp.where(whole, point, 0.0), self.rate), -xp.inf))

    def outside_points(self) -> Array:
        return _with_each_coordinate(xp.round(self.rate), [-1.0])

    def tilted(self, theta: Numbers) -> Self:
        """The mass times exp(θ·x), normalised: the rate grows by the factor exp(θ)."""
        return self.widened(xp.exp(self._per_coordinate("theta", theta)))

    def fit(self, points: Array, weights: Array, exploring: ArrayLike = False) -> Self:
        """The tilt whose mean is that of the points, though never zero."""
        rate = xp.maximum(weights @ points, _least_mean(self.rate, weights))
        return self.replace(rate=xp.where(xp.sum(weights) > 0, rate, self.rate))

    def widened(self, factor: ArrayLike) -> Self:
        return self.replace(rate=xp.minimum(self.rate * factor, _MAX_RATE))

    def nudged(self, step: Self) -> Self:
        return self.tilted(step.rate / xp.sqrt(stop_gradient(xp.maximum(self.rate, 1))))


def _least_mean(mean: Array, weights: Array) -> Array:
    """Seeing no event shows only that its rate is under about one in the effective number of points."""
    return xp.maximum(xp.minimum(mean, xp.sum(weights**2)) / 2, xp.finfo(mean.dtype).tiny)


def _with_each_coordinate(inside: Array, values: list[float]) -> Array:
    moved = xp.where(xp.eye(inside.size, dtype=bool), as_float(values)[:, None, None], xp.ravel(inside))
    return moved.reshape(-1, *inside.shape)
