"""Models whose coefficients are a user's functions, by Euler's scheme."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.capture import Captured, may_jump
from jais.core.checks import Numbers, as_float
from jais.core.functions import captured_for, point_of
from jais.core.pytree import as_pytree
from jais.finance.models.base import Model
from jais.finance.models.equity import Equity
from jais.finance.models.market import Curve, Dividends, Rate, as_rate, market_terms
from jais.paths.diffusion import Diffusion


class LocalVolatility(Equity):
    """The volatility is a function of `(time, spot)`, each one number. Vega shifts the whole surface."""

    spot: Array
    rate: Array | Curve
    volatility: Callable[[Array, Array], ArrayLike]
    dividend_yield: Array | Curve
    dividends: Array | None
    shift: Array

    def __init__(
        self,
        spot: Numbers,
        rate: Rate,
        volatility: Callable[[Array, Array], ArrayLike],
        dividend_yield: Rate = 0.0,
        *,
        dividends: Dividends = None,
    ) -> None:
        self._set(**market_terms(spot, rate, dividend_yield, dividends))
        self._set(volatility=as_pytree(volatility), shift=jnp.zeros(()))

    def as_it_is_now(self) -> Self:
        return self.replace(volatility=captured_for(self.volatility, point_of(()), point_of(())))

    def step(self, state: Array, time: Array, length: Array, noise: Array) -> Array:
        deviation = self._at(time + length / 2, state[0]) * jnp.sqrt(length)
        return state * jnp.exp(self.carry(time, time + length) + deviation * (noise - deviation / 2))

    def _at(self, time: Array, spot: Array) -> Array:
        volatility = as_float(self.volatility(time, spot))
        if volatility.size != 1:
            raise ValueError(f"a local volatility must be one number, got shape {volatility.shape}")
        # One that grows without bound as the spot falls takes it to zero, where it stays.
        return jnp.where(spot > 1e-12 * self.spot, volatility.reshape(()) + self.shift, 0.0)

    @property
    def vega_level(self) -> Array:
        return self._at(jnp.zeros(()), self.spot)

    def more_volatile(self, change: Array) -> Self:
        return self.replace(shift=self.shift + change)

    @property
    def is_continuous(self) -> bool:
        return isinstance(self.volatility, Captured) and not may_jump(self.volatility.code.jaxpr, trusts_interp=True)


class DiffusionModel(Model):
    """A `jais.paths.Diffusion` as a model. Its state is the spots, and the pricer chooses the steps.

    Its drift is taken as it is, and `rate` only discounts. Vega adds to a volatility that is not a matrix.
    """

    spot: Array
    rate: Array | Curve
    diffusion: Diffusion
    shift: Array

    def __init__(self, diffusion: Diffusion, rate: Rate = 0.0) -> None:
        rate = as_rate("rate", rate)
        self._set(spot=diffusion.start, rate=rate, diffusion=diffusion, shift=jnp.zeros_like(diffusion.start))

    def as_it_is_now(self) -> Self:
        names, like = ("drift", "volatility"), (point_of(()), point_of(self.diffusion.start.shape))
        captured = {name: captured_for(getattr(self.diffusion, name), *like) for name in names}
        return self.replace(diffusion=self.diffusion.replace(**captured))

    @property
    def num_factors(self) -> int:
        return self.diffusion.num_motions

    def step(self, state: Array, time: Array, length: Array, noise: Array) -> Array:
        moved = self.diffusion.step(self.spots(state), self.diffusion.times[0] + time, length, noise).ravel()
        return moved if self.vega_level is None else moved + self.shift * jnp.sqrt(length) * noise

    @property
    def vega_level(self) -> Array | None:
        level = as_float(self.diffusion.volatility(self.diffusion.times[0], self.spot))
        return None if level.ndim > self.spot.ndim else jnp.abs(level)

    def more_volatile(self, change: Array) -> Self:
        return self.replace(shift=self.shift + change)
