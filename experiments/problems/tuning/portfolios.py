"""Losses of hundreds of inputs with heavy tails, and their answers by quadrature and by FFT."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import optimize, stats

import jais
from jais.distributions import Gamma, LogNormal, Poisson


class Credit(NamedTuple):
    """The obligors of Bassamboo, Juneja and Zeevi (2008): each defaults if (ρ Z + √(1 − ρ²) 3 η) / W > √n / 2."""

    size: int = 250
    df: float = 12.0
    loading: float = 0.25

    @property
    def own_spread(self) -> float:
        return 3 * math.sqrt(1 - self.loading**2)

    @property
    def threshold(self) -> int:
        """More than a quarter default."""
        return self.size // 4 + 1

    def factors(self) -> jais.Distribution:
        """W², then Z, then each η."""
        return jais.Marginals([Gamma(self.df / 2, self.df / 2), jais.Gaussian.standard(self.size + 1)])

    def defaults_of_factors(self, x: Any) -> Any:
        return jnp.sum(self.loading * x[1] + self.own_spread * x[2:] > jnp.sqrt(x[0] * self.size) / 2)

    def copula(self) -> jais.Distribution:
        """The same law with no factor in sight: a yes or no for each obligor."""
        variance = self.loading**2 + self.own_spread**2
        chance = stats.t.sf(math.sqrt(self.size / variance) / 2, self.df)
        return jais.Marginals([stats.bernoulli(chance)] * self.size, self.loading**2 / variance, df=self.df)

    def truth(self) -> float:
        """Given W and Z the count is binomial."""
        z = np.linspace(-9, 9, 601)
        shock = np.sqrt(stats.chi2.ppf(stats.norm.cdf(z[:401]), self.df) / self.df)
        chance = stats.norm.sf((shock[:, None] * math.sqrt(self.size) / 2 - self.loading * z) / self.own_spread)
        masses = stats.norm.pdf(z) * (z[1] - z[0])
        return float(masses[:401] @ stats.binom.sf(self.threshold - 1, self.size, chance) @ masses)


class Compound(NamedTuple):
    """A Poisson number of lognormal claims, of which there is room for `slots`."""

    rate: float = 100.0
    spread: float = 2.0

    @property
    def slots(self) -> int:
        return int(stats.poisson.isf(1e-12, self.rate))

    def inputs(self) -> jais.Distribution:
        return jais.Marginals([Poisson(self.rate), LogNormal(np.zeros(self.slots), self.spread)])

    def loss(self, x: Any) -> Any:
        return jnp.sum(x[1:], where=jnp.arange(len(x) - 1) < x[0])

    def value_at_risk(self, level: float) -> float:
        """Claims are rounded to a grid, and tilted so that the transform does not wrap around."""
        claim, size = stats.lognorm(self.spread), 2**21
        step = 4 * (claim.isf((1 - level) / self.rate) + self.rate * claim.mean()) / size
        edges, tilt = step * (np.arange(size) + 0.5), np.exp(-20 * np.arange(size) / size)
        masses = np.diff(claim.cdf(edges), prepend=0.0)
        below = np.cumsum(np.fft.irfft(np.exp(self.rate * (np.fft.rfft(masses * tilt) - 1))) / tilt)
        return float(optimize.brentq(lambda x: np.interp(x, edges, below) - level, 0, edges[size // 2]))
