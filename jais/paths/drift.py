"""Brownian noise with a drift: the proposal for paths."""

import math
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.checks import as_count
from jais.core.pytree import static
from jais.distributions.base import Distribution
from jais.paths.bases import Basis


class Drift(Distribution):
    """Standardised Brownian increments, step after step, with an open-loop drift that starts at zero.

    It is a shifted normal distribution, so its likelihood ratio is exact on any grid. The drift is measured
    with the whole time as its unit: over T years, that of dW is `values / √T`.
    """

    coefficients: Array
    basis: Basis = static()
    num_steps: int = static()

    def __init__(self, basis: Basis, num_steps: int, num_motions: int = 1) -> None:
        coefficients = jnp.zeros((basis.size, as_count("num_motions", num_motions)))
        self._set(coefficients=coefficients, basis=basis, num_steps=as_count("num_steps", num_steps))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.num_steps * self.coefficients.shape[-1],)

    @property
    def values(self) -> Array:
        """The drift in the middle of each step, shaped `(steps, motions)`."""
        middles = (jnp.arange(self.num_steps) + 0.5) / self.num_steps
        return jax.vmap(self.basis.evaluate, (None, 0))(self.coefficients, middles).reshape(self.num_steps, -1)

    @property
    def shift(self) -> Array:
        """The mean of the increments."""
        return self.values.ravel() / math.sqrt(self.num_steps)

    def transform(self, noise: Array) -> Array:
        return noise + self.shift

    def log_density(self, point: Array) -> Array:
        return -(jnp.sum((point - self.shift) ** 2) + self.dim * math.log(2 * math.pi)) / 2

    def nudged(self, step: Self) -> Self:
        return self.replace(coefficients=self.coefficients + step.coefficients)
