"""What the built-in models share. A single number out of range raises `ValueError`; in an array it gives a status."""

from typing import TYPE_CHECKING, Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jais.finance.models.base import Model
from jais.finance.models.market import accrued
from jais.finance.terms import all_finite

LEAST_OWN_SHARE = 0.01  # Of the variance. It keeps a bump from vanishing where the spot only jumps, or follows others.
_ONLY_JUMPS = 1e-5  # A smaller share is lost in float32's rounding of the whole.


class Equity(Model):
    """A positive spot with a yield, and perhaps cash dividends."""

    if TYPE_CHECKING:
        dividend_yield: Any  # An array, or a `Curve`.
        dividends: Array | None

    WHOLE: ClassVar[tuple[str, ...]] = ("dividends",)

    @property
    def valid(self) -> Array:
        """Where the parameters are in range."""
        rows = self.rows()
        rows.pop("correlation", None)
        shared = all_finite((self.dividends, self.curves))
        valid = shared & jnp.isfinite(sum(rows.values())) & (self.spot > 0)
        return valid if self.jumps is None else valid & (self.jumps.rate >= 0) & (self.jumps.std >= 0)

    @property
    def cash_dividends(self) -> Array:
        return jnp.zeros((0, 2)) if self.dividends is None else self.dividends

    @property
    def spot_shape(self) -> tuple[int, ...]:
        return ()

    def is_still(self, maturity: Array) -> Array:
        return jnp.all(self.total_variance(maturity) == 0)

    def forward(self, now: Array, times: Array) -> Array | None:
        # A spot that a dividend wipes out leaves the mean unknown.
        if self.dividends is not None:
            return None
        return self.spot * jnp.exp(accrued(self.rate, now, times) - accrued(self.dividend_yield, now, times))

    def first_change(self) -> Array | None:
        return None if self.is_conditionally_normal and not self.curves else super().first_change()

    def own_variance(self, maturity: Array) -> Array:
        jumped = self._jump_variance(maturity)
        diffused = self.total_variance(maturity) - jumped
        return jnp.where(diffused > _ONLY_JUMPS * jumped, diffused, LEAST_OWN_SHARE * jumped)

    def _jump_variance(self, maturity: Array) -> Array | float:
        jumps = self.jumps
        return 0.0 if jumps is None else maturity * jumps.rate * (jumps.mean**2 + jumps.std**2)
