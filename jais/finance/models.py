"""Models of the underlying."""

import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers
from jais.core.pytree import Pytree
from jais.finance.terms import as_term


class BlackScholes(Pytree):
    """Geometric Brownian motion under the pricing measure. Rates are continuously compounded fractions.

    A single number out of range raises `ValueError`. In an array it gives that row a status instead.
    """

    spot: Array
    rate: Array
    volatility: Array
    dividend_yield: Array

    def __init__(self, spot: Numbers, rate: Numbers, volatility: Numbers, dividend_yield: Numbers = 0.0) -> None:
        self._set(
            spot=as_term("spot", spot, "positive"),
            rate=as_term("rate", rate),
            volatility=as_term("volatility", volatility, "non-negative"),
            dividend_yield=as_term("dividend_yield", dividend_yield),
        )

    @property
    def valid(self) -> Array:
        """Where the parameters are in range."""
        finite = jnp.isfinite(self.spot + self.rate + self.volatility + self.dividend_yield)
        return finite & (self.spot > 0) & (self.volatility >= 0)
