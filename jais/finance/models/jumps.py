"""Normal jumps of the log spot at a constant rate.

One coordinate of the noise sets their number and one their mean size, so that a shift of those two tilts the rate
and the size. The rest only spread them over the steps.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jais.core.checks import Numbers
from jais.core.normal import normal_cdf
from jais.core.weights import safe_divide
from jais.distributions.tails import log_poisson_mass
from jais.finance.terms import as_term

_TABLE = 1024
_MAX_MEAN = 3000  # The table then spans nine standard deviations each way.


class Jumps(NamedTuple):
    """So many in a year on average, each with this mean and standard deviation."""

    rate: Array
    mean: Array
    std: Array

    @property
    def growth(self) -> Array:
        """Of the mean spot in a year, in logs."""
        return self.rate * jnp.expm1(self.mean + self.std**2 / 2)

    @staticmethod
    def noise_size(num_steps: int) -> int:
        return 2 if num_steps == 1 else 2 + 2 * num_steps

    def number(self, time: Array, noise: Array) -> Array:
        return _poisson(self.rate * time, noise)

    def total(self, count: Array, noise: Array) -> Array:
        """The sum of so many jumps."""
        return count * self.mean + jnp.sqrt(count) * self.std * noise

    def by_step(self, lengths: Array, noise: Array) -> Array:
        """Their sum in each step."""
        count = self.number(jnp.sum(lengths), noise[0])
        if len(lengths) == 1:
            return self.total(count, noise[1])[None]
        sizes, coins = noise[2:].reshape(2, -1)
        counts = _spread(count, lengths, normal_cdf(coins))
        own = jnp.sqrt(counts) * sizes
        # A bridge to the sum that the leading coordinate sets.
        own += safe_divide(counts, count) * (jnp.sqrt(count) * noise[1] - jnp.sum(own))
        return jnp.asarray(counts * self.mean + self.std * own)


def jump_terms(rate: Numbers, mean: Numbers, std: Numbers) -> dict[str, Array]:
    return {
        "jump_rate": as_term("jump_rate", rate, "non-negative"),
        "jump_mean": as_term("jump_mean", mean),
        "jump_std": as_term("jump_std", std, "non-negative"),
    }


def _poisson(mean: Array, noise: Array) -> Array:
    """By a table of thresholds for the noise, which all paths share. Each comes from its nearer tail."""
    mean, noise = jax.lax.stop_gradient((jnp.maximum(mean, 1e-30), noise))
    first = jnp.maximum(jnp.floor(mean) - _TABLE // 2, 0.0)
    masses = jnp.exp(log_poisson_mass(first + jnp.arange(_TABLE), mean))
    below, above = jnp.cumsum(masses)[:-1], jnp.cumsum(masses[::-1])[::-1][1:]
    thresholds = jnp.where(below < 0.5, 1, -1) * ndtri(jnp.minimum(below, above))
    return jnp.where(mean <= _MAX_MEAN, first + jnp.searchsorted(thresholds, noise), jnp.nan)


def _spread(count: Array, lengths: Array, coins: Array) -> Array:
    """A multinomial draw: each step takes a binomial share of the jumps that are left."""
    lengths, coins = jax.lax.stop_gradient((lengths, coins))
    shares = safe_divide(lengths, jnp.cumsum(lengths[::-1])[::-1])

    def take(left: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        share, coin = inputs
        log_miss, last = jnp.log1p(-share), share >= 1

        def one_more(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            taken, log_mass, total = carry
            log_mass += jnp.log((left - taken) / (taken + 1)) + jnp.log(share) - log_miss
            return taken + 1, log_mass, total + jnp.exp(log_mass)

        first = jnp.zeros_like(left), left * log_miss, jnp.exp(left * log_miss)
        taken = jax.lax.while_loop(lambda carry: (carry[2] < coin) & (carry[0] < left) & ~last, one_more, first)[0]
        taken = jnp.where(last, left, taken)
        return left - taken, taken

    return jax.lax.scan(take, count, (shares, coins))[1]
