"""Geometric Brownian motion, and the same with jumps."""

import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers
from jais.distributions.base import common_shape
from jais.finance.models.base import Conditional, Model
from jais.finance.models.correlation import correlation_matrix, smooth_root
from jais.finance.models.equity import LEAST_OWN_SHARE, Equity
from jais.finance.models.jumps import Jumps, jump_terms
from jais.finance.models.market import Curve, Dividends, Rate, flat_rate, market_terms
from jais.finance.terms import as_term, as_vector


class _ConstantVolatility(Equity):
    spot: Array
    rate: Array | Curve
    volatility: Array
    dividend_yield: Array
    dividends: Array | None

    @property
    def valid(self) -> Array:
        """Where the parameters are in range."""
        return super().valid & (self.volatility >= 0)

    def step(self, state: Array, time: Array, length: Array, noise: Array) -> Array:
        deviation = self.volatility * jnp.sqrt(length)
        return state * jnp.exp(self.carry(time, time + length) + deviation * (self.correlated(noise) - deviation / 2))

    def total_variance(self, maturity: Array) -> Array:
        """Of the log of the spot, for each asset."""
        return self.volatility**2 * maturity + self._jump_variance(maturity)

    def conditional(self, lengths: Array, shocks: Array) -> Conditional:
        variance = self.volatility**2 * lengths.reshape(-1, *(1,) * len(self.spot_shape))
        return Conditional(jnp.zeros_like(variance), variance, variance)

    @property
    def is_conditionally_normal(self) -> bool:
        return True

    @property
    def order(self) -> None:
        return None


class BlackScholes(_ConstantVolatility):
    """Geometric Brownian motion under the pricing measure.

    With a `correlation`, one number or a matrix, the vectors describe several assets, not several rows. As in every
    built-in model, `rate` may be a `Curve`, and `dividends` are pairs of a time and the cash by which the spot drops.
    """

    correlation: Array | None

    def __init__(
        self,
        spot: Numbers,
        rate: Rate,
        volatility: Numbers,
        dividend_yield: Numbers = 0.0,
        *,
        correlation: Numbers | None = None,
        dividends: Dividends = None,
    ) -> None:
        self._set(**market_terms(spot, rate, dividend_yield, dividends), correlation=None)
        self._set(volatility=as_term("volatility", volatility, "non-negative"))
        if correlation is not None:
            if self.dividends is not None:
                raise ValueError("cash dividends are only for one asset: give several a dividend_yield each")
            assets = {name: getattr(self, name) for name in ("spot", "volatility", "dividend_yield")}
            self._set(**dict(zip(assets, map(as_vector, common_shape(**assets)), strict=True)))
            self._set(correlation=correlation_matrix(correlation, len(self.spot)))

    @property
    def valid(self) -> Array:
        """Where the parameters are in range."""
        if self.correlation is None:
            return super().valid
        return jnp.all(super().valid) & jnp.ones(jnp.shape(self.rows().get("rate", 0)), bool)

    @property
    def spot_shape(self) -> tuple[int, ...]:
        return () if self.correlation is None else self.spot.shape

    def correlated(self, noise: Array) -> Array:
        if self.correlation is None:
            return noise
        return jnp.matmul(noise, smooth_root(self.correlation).T, precision="highest")

    def own_variance(self, maturity: Array) -> Array:
        if self.correlation is None:
            return self.total_variance(maturity)
        precision = jnp.linalg.inv(self.correlation + LEAST_OWN_SHARE * jnp.eye(len(self.spot)))
        return jnp.divide(self.total_variance(maturity), jnp.diagonal(precision))

    @property
    def is_continuous(self) -> bool:
        return True

    @property
    def is_lognormal(self) -> bool:
        return self.dividends is None

    @property
    def brownian(self) -> tuple[Array, Array] | None:
        if self.dividends is not None or isinstance(self.rate, Curve):
            return None
        return self.rate - self.dividend_yield - self.volatility**2 / 2, self.rate


def flat(model: Model, maturity: Array) -> BlackScholes:
    """The plainest model with the same spot at `maturity`, for a lognormal one that has Black-Scholes's fields."""
    terms = {name: getattr(model, name) for name in ("spot", "volatility", "dividend_yield")}
    return BlackScholes._from_fields(rate=flat_rate(model.rate, maturity), dividends=None, correlation=None, **terms)


class Merton(_ConstantVolatility):
    """Black-Scholes with `jump_rate` jumps a year. The log of each is normal, with `jump_mean` and `jump_std`."""

    jump_rate: Array
    jump_mean: Array
    jump_std: Array

    def __init__(
        self,
        spot: Numbers,
        rate: Rate,
        volatility: Numbers,
        jump_rate: Numbers,
        jump_mean: Numbers,
        jump_std: Numbers,
        dividend_yield: Numbers = 0.0,
        *,
        dividends: Dividends = None,
    ) -> None:
        self._set(**market_terms(spot, rate, dividend_yield, dividends), **jump_terms(jump_rate, jump_mean, jump_std))
        self._set(volatility=as_term("volatility", volatility, "non-negative"))

    @property
    def jumps(self) -> Jumps:
        return Jumps(self.jump_rate, self.jump_mean, self.jump_std)
