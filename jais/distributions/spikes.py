"""A proposal for a tail that any one of many inputs can make alone, as one big claim makes a year's loss."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.normal import normal_cdf
from jais.core.pytree import Pytree, select
from jais.distributions.base import Distribution
from jais.distributions.regions import LOOSE_SHARE, Profile


class Spikes(Pytree):
    """Normal coordinates about `centre`, one of which is replaced by a far value. That is a region for each input.

    Attributes:
        masses: Of each coordinate being the one, upwards in the first row and downwards in the second.
        profile: Of its size.
    """

    masses: Array
    centre: Array
    profile: Profile

    def log_density(self, point: Array) -> Array:
        squares = (point - self.centre) ** 2 / 2
        heights = jnp.stack([point, -point])
        tight, loose = self.profile.log_density(heights), self.profile.loosened().log_density(heights)
        terms = jnp.logaddexp(math.log(1 - LOOSE_SHARE) + tight, math.log(LOOSE_SHARE) + loose) + squares
        logs = (
            jax.nn.logsumexp(terms + jnp.log(self.masses))
            - jnp.sum(squares)
            - (len(point) - 1) * math.log(2 * math.pi) / 2
        )
        return jnp.where(jnp.isnan(logs), -jnp.inf, logs)


class WithSpikes(Distribution):
    """Spikes, whose masses are their shares of the whole, and for the rest another distribution."""

    spikes: Spikes
    other: Distribution

    @property
    def shape(self) -> tuple[int, ...]:
        return self.other.shape

    @property
    def noise_dim(self) -> int:
        return self.other.noise_dim + 3

    def transform(self, noise: Array) -> Array:
        spikes, rest = self.spikes, noise[3:]

        def with_spike(other: Array) -> Array:
            pick = jnp.searchsorted(jnp.cumsum(spikes.masses), normal_cdf(noise[1]), side="right")
            profile = select(normal_cdf(noise[2]) < LOOSE_SHARE, spikes.profile.loosened(), spikes.profile)
            size = jnp.where(pick < self.dim, 1, -1) * profile.color(noise[0])
            spiked = jnp.where(jnp.arange(self.dim) == pick % self.dim, size, spikes.centre + rest)
            return jnp.where(pick < 2 * self.dim, spiked, other)

        return jnp.asarray(jax.lax.cond(self._share > 0, with_spike, lambda same: same, self.other.transform(rest)))

    def log_density(self, point: Array) -> Array:
        def with_spike(other: Array) -> Array:
            return jnp.logaddexp(other + jnp.log1p(-self._share), self.spikes.log_density(point))

        return jnp.asarray(jax.lax.cond(self._share > 0, with_spike, lambda same: same, self.other.log_density(point)))

    @property
    def _share(self) -> Array:
        return jnp.sum(self.spikes.masses)
