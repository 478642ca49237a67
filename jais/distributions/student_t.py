"""Student's t distribution, whose polynomial tails keep importance weights bounded."""

import math

import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers, require_positive
from jais.core.pytree import static
from jais.distributions.elliptical import Elliptical
from jais.distributions.gamma_quantile import log_gamma_quantile


class StudentT(Elliptical):
    """A multivariate t. `covariance` is its squared scale: the variance is df / (df − 2) times that.

    `df` is a plain number, fixed when the program compiles.
    """

    df: float = static()

    def __init__(self, mean: Numbers, covariance: Numbers, df: float = 5.0) -> None:
        require_positive("df", df)
        self._set_location_and_scale(mean, covariance)
        self._set(df=float(df))

    @classmethod
    def like(cls, other: Elliptical, df: float) -> "StudentT":
        """The t with the centre and the scale of `other`."""
        return cls._from_fields(mean=other.mean, scale=other.scale, df=df)

    @property
    def noise_dim(self) -> int:
        return self.dim + 1

    def transform(self, noise: Array) -> Array:
        log_precision = log_gamma_quantile(self.df / 2, noise[-1]) - math.log(self.df / 2)
        return self.color(noise[:-1] * jnp.exp(-log_precision / 2))

    def log_density(self, point: Array) -> Array:
        power = (self.df + self.dim) / 2
        constant = math.lgamma(power) - math.lgamma(self.df / 2) - self.dim * math.log(self.df * math.pi) / 2
        distance = jnp.sum(self.whiten(point) ** 2)
        return constant - self.log_determinant - power * jnp.log1p(distance / self.df)

    def _pull(self, white: Array) -> Array:
        return (self.df + self.dim) / (self.df + jnp.sum(white.reshape(len(white), -1) ** 2, axis=1))
