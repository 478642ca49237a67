"""Contracts."""

import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers
from jais.core.pytree import Pytree
from jais.finance.terms import as_term


class European(Pytree):
    """A call or a put that is exercised at `maturity`, in years, or never."""

    strike: Array
    maturity: Array
    is_call: Array

    def __init__(self, strike: Numbers, maturity: Numbers, is_call: Numbers = True) -> None:
        if isinstance(is_call, str):
            raise ValueError(f"is_call must be True or False, got {is_call!r}")
        self._set(
            strike=as_term("strike", strike, "positive"),
            maturity=as_term("maturity", maturity, "non-negative"),
            is_call=jnp.asarray(is_call, bool),
        )

    @property
    def sign(self) -> Array:
        """1 for a call and −1 for a put."""
        return jnp.where(self.is_call, 1.0, -1.0)

    @property
    def valid(self) -> Array:
        """Where the terms are in range."""
        return jnp.isfinite(self.strike + self.maturity) & (self.strike > 0) & (self.maturity >= 0)

    def payoff(self, spot: Array) -> Array:
        """What the contract pays if the underlying ends at `spot`."""
        return jnp.maximum(self.sign * (spot - self.strike), 0.0)
