"""Models of the underlying. Rates are continuously compounded fractions, and times are in years.

A single number out of range raises `ValueError`. In an array it gives that row a status instead.
"""

from typing import TypeAlias

import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers
from jais.core.pytree import Pytree
from jais.distributions.base import common_shape
from jais.finance.models.correlation import correlation_matrix
from jais.finance.terms import as_term


class BlackScholes(Pytree):
    """Geometric Brownian motion under the pricing measure.

    With a `correlation`, one number or a matrix, the vectors describe several assets, not several rows.
    """

    spot: Array
    rate: Array
    volatility: Array
    dividend_yield: Array
    correlation: Array | None

    def __init__(
        self,
        spot: Numbers,
        rate: Numbers,
        volatility: Numbers,
        dividend_yield: Numbers = 0.0,
        *,
        correlation: Numbers | None = None,
    ) -> None:
        assets = {
            "spot": as_term("spot", spot, "positive"),
            "volatility": as_term("volatility", volatility, "non-negative"),
            "dividend_yield": as_term("dividend_yield", dividend_yield),
        }
        matrix = None
        if correlation is not None:
            assets = dict(zip(assets, map(jnp.atleast_1d, common_shape(**assets)), strict=True))
            matrix = correlation_matrix(correlation, len(assets["spot"]))
        self._set(rate=as_term("rate", rate), correlation=matrix, **assets)

    @property
    def valid(self) -> Array:
        """Where the parameters are in range."""
        finite = jnp.isfinite(self.spot + self.rate + self.volatility + self.dividend_yield)
        valid = finite & (self.spot > 0) & (self.volatility >= 0)
        return valid if self.correlation is None else jnp.all(valid)

    def total_variance(self, maturity: Array) -> Array:
        """Of the log of the spot, for each asset."""
        return self.volatility**2 * maturity


class Heston(Pytree):
    """dv = kappa (theta − v) dt + xi √v dW, where v is the spot's variance and `rho` the correlation of their noise."""

    spot: Array
    rate: Array
    v0: Array
    kappa: Array
    theta: Array
    xi: Array
    rho: Array
    dividend_yield: Array

    def __init__(
        self,
        spot: Numbers,
        rate: Numbers,
        v0: Numbers,
        kappa: Numbers,
        theta: Numbers,
        xi: Numbers,
        rho: Numbers,
        dividend_yield: Numbers = 0.0,
    ) -> None:
        variance = {"v0": v0, "kappa": kappa, "theta": theta, "xi": xi}
        self._set(
            spot=as_term("spot", spot, "positive"),
            rate=as_term("rate", rate),
            rho=as_term("rho", rho, "between −1 and 1"),
            dividend_yield=as_term("dividend_yield", dividend_yield),
            **{name: as_term(name, value, "non-negative") for name, value in variance.items()},
        )

    @property
    def valid(self) -> Array:
        """Where the parameters are in range."""
        total = self.spot + self.rate + self.v0 + self.kappa + self.theta + self.xi + self.dividend_yield
        least = jnp.minimum(jnp.minimum(self.v0, self.kappa), jnp.minimum(self.theta, self.xi))
        return jnp.isfinite(total) & (self.spot > 0) & (least >= 0) & (jnp.abs(self.rho) <= 1)

    def total_variance(self, maturity: Array) -> Array:
        """The mean of the integral of v."""
        return maturity * (self.theta + (self.v0 - self.theta) * mean_decay(self.kappa * maturity))


Model: TypeAlias = BlackScholes | Heston


def mean_decay(x: Array) -> Array:
    """(1 − exp(−x)) / x, with its limit at 0."""
    small = jnp.abs(x) < 1e-8
    return jnp.where(small, 1 - x / 2, -jnp.expm1(-x) / jnp.where(small, 1.0, x))
