"""Geometric Brownian motion, and the same with jumps."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers
from jais.distributions.base import common_shape
from jais.finance.models.base import Conditional, Model
from jais.finance.models.correlation import correlation_matrix, given_the_others, smooth_root
from jais.finance.models.equity import Equity
from jais.finance.models.jumps import Jumps, jump_terms
from jais.finance.models.market import Curve, Dividends, Rate, accrued, as_volatility, flat_rate, market_terms, squared
from jais.finance.terms import as_vector


class _KnownVolatility(Equity):
    """It is constant, or a curve in time."""

    spot: Array
    rate: Array | Curve
    volatility: Any  # An array or a `Curve`, like the yield. Only the pricer takes the latter as it is.
    dividend_yield: Any
    dividends: Array | None

    @property
    def valid(self) -> Array:
        """Where the parameters are in range."""
        return super().valid & (self.vega_level >= 0)

    def step(self, state: Array, time: Array, length: Array, noise: Array) -> Array:
        if isinstance(self.volatility, Curve):
            deviation = jnp.sqrt(jnp.maximum(accrued(squared(self.volatility), time, time + length), 1e-36))
        else:
            deviation = self.volatility * jnp.sqrt(length)
        return state * jnp.exp(self.carry(time, time + length) + deviation * (self.correlated(noise) - deviation / 2))

    def total_variance(self, maturity: Array) -> Array:
        """Of the log of the spot, for each asset."""
        return accrued(squared(self.volatility), 0.0, maturity) + self._jump_variance(maturity)

    @property
    def vega_level(self) -> Array:
        return jnp.min(self.volatility.rates) if isinstance(self.volatility, Curve) else self.volatility

    def more_volatile(self, change: Array) -> Self:
        return self.replace(volatility=self.volatility + change)

    def conditional(self, lengths: Array, shocks: Array) -> Conditional:
        variance = self.vega_level**2 * lengths.reshape(-1, *(1,) * len(self.spot_shape))
        return Conditional(jnp.zeros_like(variance), variance, variance)

    @property
    def is_conditionally_normal(self) -> bool:
        return not isinstance(self.volatility, Curve)

    @property
    def order(self) -> None:
        return None


class BlackScholes(_KnownVolatility):
    """Geometric Brownian motion under the pricing measure.

    With a `correlation`, one number or a matrix, the vectors describe several assets, not several rows. As in every
    built-in model, the rate and the yield may each be a `Curve`, and `dividends` are pairs of a time and the cash by
    which the spot drops. The volatility may be a `Curve` too.
    """

    correlation: Array | None

    def __init__(
        self,
        spot: Numbers,
        rate: Rate,
        volatility: Rate,
        dividend_yield: Rate = 0.0,
        *,
        correlation: Numbers | None = None,
        dividends: Dividends = None,
    ) -> None:
        self._set(**market_terms(spot, rate, dividend_yield, dividends), correlation=None)
        self._set(volatility=as_volatility(volatility))
        if correlation is not None:
            if self.dividends is not None or any(isinstance(each, Curve) for each in (volatility, dividend_yield)):
                raise ValueError(
                    "cash dividends, and a Curve of volatilities or yields, are only for one asset: give each asset "
                    "its own model, and join them by Assets"
                )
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
        return given_the_others(self.total_variance(maturity), self.correlation)

    @property
    def is_continuous(self) -> bool:
        return True

    @property
    def is_lognormal(self) -> bool:
        return self.dividends is None and self.is_conditionally_normal

    @property
    def brownian(self) -> tuple[Array, Array] | None:
        if self.dividends is not None or self.curves:
            return None
        rate: Any = self.rate
        return rate - self.dividend_yield - self.volatility**2 / 2, rate


def flat(model: Model, maturity: Array) -> Any:
    """A `BlackScholes` without curves that has the same spot at `maturity`, for a model with its fields."""
    own: Any = model
    terms = {name: flat_rate(getattr(model, name), maturity) for name in ("rate", "dividend_yield")}
    volatility = own.volatility
    if isinstance(volatility, Curve):
        volatility = jnp.sqrt(flat_rate(squared(volatility), maturity))
    return BlackScholes._from_fields(spot=own.spot, volatility=volatility, dividends=None, correlation=None, **terms)


class Merton(_KnownVolatility):
    """Black-Scholes with `jump_rate` jumps a year. The log of each is normal, with `jump_mean` and `jump_std`."""

    jump_rate: Array
    jump_mean: Array
    jump_std: Array

    def __init__(
        self,
        spot: Numbers,
        rate: Rate,
        volatility: Rate,
        jump_rate: Numbers,
        jump_mean: Numbers,
        jump_std: Numbers,
        dividend_yield: Rate = 0.0,
        *,
        dividends: Dividends = None,
    ) -> None:
        self._set(**market_terms(spot, rate, dividend_yield, dividends), **jump_terms(jump_rate, jump_mean, jump_std))
        self._set(volatility=as_volatility(volatility))

    @property
    def jumps(self) -> Jumps:
        return Jumps(self.jump_rate, self.jump_mean, self.jump_std)
