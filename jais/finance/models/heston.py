"""Heston's stochastic variance, and the same with jumps."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers
from jais.finance.models.base import Conditional
from jais.finance.models.equity import Equity
from jais.finance.models.jumps import Jumps, jump_terms
from jais.finance.models.market import Curve, Dividends, Rate, market_terms
from jais.finance.models.variance import mean_decay, variance_path
from jais.finance.terms import as_term
from jais.paths.grid import DEFAULT_STEPS

# In the time in which the variance can fall to zero. With fewer, bridges between the steps do not yet converge.
_STEPS_IF_WATCHED = 4


class Heston(Equity):
    """dv = kappa (theta − v) dt + xi √v dW, where v is the spot's variance and `rho` the correlation of their noise."""

    spot: Array
    rate: Array | Curve
    v0: Array
    kappa: Array
    theta: Array
    xi: Array
    rho: Array
    dividend_yield: Array | Curve
    dividends: Array | None

    def __init__(
        self,
        spot: Numbers,
        rate: Rate,
        v0: Numbers,
        kappa: Numbers,
        theta: Numbers,
        xi: Numbers,
        rho: Numbers,
        dividend_yield: Rate = 0.0,
        *,
        dividends: Dividends = None,
    ) -> None:
        variance = {"v0": v0, "kappa": kappa, "theta": theta, "xi": xi}
        self._set(
            **market_terms(spot, rate, dividend_yield, dividends),
            rho=as_term("rho", rho, "between −1 and 1"),
            **{name: as_term(name, value, "non-negative") for name, value in variance.items()},
        )

    @property
    def valid(self) -> Array:
        """Where the parameters are in range."""
        least = jnp.minimum(jnp.minimum(self.v0, self.kappa), jnp.minimum(self.theta, self.xi))
        return super().valid & (least >= 0) & (jnp.abs(self.rho) <= 1)

    def start(self) -> Array:
        return jnp.stack([self.spot, self.v0])

    def step(self, state: Array, time: Array, length: Array, noise: Array) -> Array:
        moved = variance_path(self.replace(v0=state[1]), length[None], noise[1:])
        own = jnp.sqrt(jnp.maximum(moved.unresolved, 1e-36)) * noise[0] - moved.unresolved / 2
        return jnp.hstack(
            [state[0] * jnp.exp(self.carry(time, time + length) + moved.log_forward + own), moved.variance]
        )

    def total_variance(self, maturity: Array) -> Array:
        """The mean of the integral of v, and the variance of any jumps."""
        diffused = maturity * (self.theta + (self.v0 - self.theta) * mean_decay(self.kappa * maturity))
        return diffused + self._jump_variance(maturity)

    @property
    def vega_level(self) -> Array:
        return jnp.sqrt(self.v0)

    def more_volatile(self, change: Array) -> Self:
        return self.replace(v0=(self.vega_level + change) ** 2)

    def conditional(self, lengths: Array, shocks: Array) -> Conditional:
        return self.conditional_in_shares(lengths, shocks, None)

    def conditional_in_shares(self, lengths: Array, shocks: Array, during: Array | None) -> Conditional:
        moved = variance_path(self, lengths, shocks[:, 0], during)
        skews = self.rho * self.xi * lengths
        return Conditional(moved.log_forward, moved.integral, moved.unresolved, skews, moved.variance[:, None])

    def spot_loadings(self) -> Array:
        return jnp.stack([jnp.sqrt(jnp.maximum(1 - self.rho**2, 1e-12)), self.rho])

    def explosion_time(self, order: Array | float) -> Array:
        """By Andersen and Piterbarg (2007)."""
        push = self.rho * self.xi * order - self.kappa
        discriminant = push**2 - self.xi**2 * order * (order - 1)
        root = jnp.sqrt(jnp.abs(discriminant))
        # A root of zero leaves the limit of both sides.
        growing = jnp.where(root > 0, jnp.log((push + root) / (push - root)) / root, 2 / push)
        return jnp.where(discriminant < 0, 2 * jnp.arctan2(root, push) / root, jnp.where(push > 0, growing, jnp.inf))

    @property
    def is_conditionally_normal(self) -> bool:
        return True

    @property
    def is_continuous(self) -> bool:
        return self.jumps is None

    @property
    def order(self) -> int:
        return 2

    def refinement(self, maturity: Array, is_watched: bool) -> Array:
        """More steps where the variance moves far within one."""
        typical = self.theta + (self.v0 - self.theta) / (1 + self.kappa * maturity / 2)
        turnover = self.xi**2 / typical * (_STEPS_IF_WATCHED if is_watched else 1)
        return jnp.nan_to_num(maturity * jnp.maximum(turnover, 4 * self.kappa)) / DEFAULT_STEPS


class Bates(Heston):
    """Heston with the jumps of `Merton`."""

    jump_rate: Array
    jump_mean: Array
    jump_std: Array

    def __init__(
        self,
        spot: Numbers,
        rate: Rate,
        v0: Numbers,
        kappa: Numbers,
        theta: Numbers,
        xi: Numbers,
        rho: Numbers,
        jump_rate: Numbers,
        jump_mean: Numbers,
        jump_std: Numbers,
        dividend_yield: Rate = 0.0,
        *,
        dividends: Dividends = None,
    ) -> None:
        super().__init__(spot, rate, v0, kappa, theta, xi, rho, dividend_yield, dividends=dividends)
        self._set(**jump_terms(jump_rate, jump_mean, jump_std))

    @property
    def jumps(self) -> Jumps:
        return Jumps(self.jump_rate, self.jump_mean, self.jump_std)
