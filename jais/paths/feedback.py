"""A drift that depends on time and on where the path has been: the closed-loop proposal."""

import functools
import math
from collections.abc import Callable
from typing import Self, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import as_count, as_float, require
from jais.core.pytree import as_pytree
from jais.distributions.base import Distribution
from jais.paths.diffusion import Diffusion

Features: TypeAlias = Callable[[Array, Array, Array, Array], Array]
"""`(s, x, low, high) -> vector`, for the fraction s of the time that has passed, the state, and its extremes so far."""


class Feedback(Distribution):
    """A diffusion's standardised increments, with a drift of `features(s, x, low, high) @ coefficients`.

    It starts at zero, and is in the units of `Drift`. Each step is a shifted normal, so the likelihood ratio is exact.
    """

    coefficients: Array
    diffusion: Diffusion
    features: Features

    def __init__(self, diffusion: Diffusion, features: Features) -> None:
        start, features = diffusion.start, as_pytree(features)
        shape = jax.eval_shape(lambda: as_float(features(jnp.zeros(()), start, start, start))).shape
        if len(shape) != 1:
            raise ValueError(f"features must return a vector, got shape {shape}")
        self._set(coefficients=jnp.zeros((*shape, diffusion.num_motions)), diffusion=diffusion, features=features)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.diffusion.num_steps * self.coefficients.shape[-1],)

    def drift(self, s: ArrayLike, x: ArrayLike, low: ArrayLike, high: ArrayLike) -> Array:
        """Of each Brownian motion."""
        return as_float(self.features(*map(as_float, (s, x, low, high)))) @ self.coefficients

    def transform(self, noise: Array) -> Array:
        return noise + self._shifts(noise, shifted=False)

    def log_density(self, point: Array) -> Array:
        return -(jnp.sum((point - self._shifts(point, shifted=True)) ** 2) + self.dim * math.log(2 * math.pi)) / 2

    def nudged(self, step: Self) -> Self:
        return self.replace(coefficients=self.coefficients + step.coefficients)

    def _shifts(self, noise: Array, *, shifted: bool) -> Array:
        """Along the path of these increments, which may hold their shifts already."""
        diffusion, count = self.diffusion, self.diffusion.num_steps

        def advance(
            seen: tuple[Array, Array, Array], inputs: tuple[Array, ...]
        ) -> tuple[tuple[Array, Array, Array], Array]:
            s, time, length, shock = inputs
            shift = self.drift(s, *seen) / math.sqrt(count)
            x = diffusion.step(seen[0], time, length, shock if shifted else shock + shift)
            return (x, jnp.minimum(seen[1], x), jnp.maximum(seen[2], x)), shift

        fractions, times = (jnp.arange(count) + 0.5) / count, diffusion.times
        inputs: tuple[Array, ...] = (fractions, times[:-1], jnp.diff(times), noise.reshape(count, -1))
        return jax.lax.scan(advance, (diffusion.start,) * 3, inputs)[1].ravel()


def tents(
    lower: float,
    upper: float,
    size: int = 8,
    *,
    num_times: int = 4,
    switch: Callable[[Array, Array], ArrayLike] | None = None,
) -> Features:
    """Features for a drift that is piecewise linear in time and in the state's first coordinate, and flat beyond.

    Args:
        lower: With `upper`, the range of `size` evenly spaced knots.
        num_times: The knots in time. They crowd towards the end, where a path that lags must hurry.
        switch: A condition on `(low, high)`, such as that a barrier was touched. Each outcome gets a drift of its own.
    """
    require("upper − lower", upper - lower, lambda width: width > 0, "positive")
    return functools.partial(
        _tents, lower, upper, as_count("size", size, 2), as_count("num_times", num_times, 2), switch
    )


def _tents(
    lower: float,
    upper: float,
    size: int,
    num_times: int,
    switch: Callable[[Array, Array], ArrayLike] | None,
    s: Array,
    x: Array,
    low: Array,
    high: Array,
) -> Array:
    def row(fraction: Array, count: int) -> Array:
        return jnp.maximum(1 - jnp.abs(jnp.clip(fraction, 0, 1) * (count - 1) - jnp.arange(count)), 0.0)

    table = jnp.outer(row(1 - jnp.sqrt(1 - s), num_times), row((x.ravel()[0] - lower) / (upper - lower), size)).ravel()
    return table if switch is None else jnp.outer(jnp.arange(2) == switch(low, high), table).ravel()
