"""How lognormal spots and their implied volatilities move by a horizon."""

import math

import jax.numpy as jnp
from jax import Array

from jais.core.pytree import Pytree, static
from jais.distributions.student_t import t_radius

MAX_LOG_MOVE = 40.0  # The search for the tail goes so far out that a spot would overflow.
REACH = 8.0  # In standard deviations.


class Factors(Pytree):
    """Shocks with a variance of one: for each underlying's spot, then with a `vol_of_vol` for each volatility.

    Attributes:
        root: Of the correlation of the spots, which the volatilities' own shocks have too.
        tails: The degrees of freedom of a Student-t; None for normal shocks.
    """

    root: Array
    horizon: Array
    vol_of_vol: Array | None = None
    spot_vol_correlation: Array | float = 0.0
    tails: float | None = static(default=None)

    @property
    def dim(self) -> int:
        return len(self.root) * (1 + (self.vol_of_vol is not None))

    def shocks(self, noise: Array) -> Array:
        """With heavy tails, the first normal number is one more, which scales all the others."""
        if self.tails is None:
            return noise
        return noise[1:] * (t_radius(self.tails, -noise[0]) * math.sqrt(1 - 2 / self.tails))

    def deviations(self, volatility: Array) -> tuple[Array, Array | None]:
        """Of the logs of each spot and each volatility."""
        root = jnp.sqrt(self.horizon)
        return volatility * root, None if self.vol_of_vol is None else self.vol_of_vol * root * jnp.ones_like(
            volatility
        )

    def limit(self, deviation: Array) -> Array:
        """Of the size of a move in logs. The exponential of a Student-t would have no mean, and a short sale no ES."""
        return REACH * deviation if self.tails is None else jnp.maximum(REACH * deviation, math.log(10))

    def moves(self, shocks: Array, volatility: Array) -> tuple[Array, Array | None]:
        """In the logs of each spot and each volatility, about their means."""
        count, rho = len(self.root), self.spot_vol_correlation
        of_spots, of_volatilities = self.deviations(volatility)
        first = self.root @ shocks[:count]
        if of_volatilities is None:
            return self._limited(of_spots, first), None
        second = rho * first + jnp.sqrt(1 - jnp.square(rho)) * (self.root @ shocks[count:])
        return self._limited(of_spots, first), self._limited(of_volatilities, second)

    def _limited(self, deviation: Array, shocks: Array) -> Array:
        limit = MAX_LOG_MOVE if self.tails is None else jnp.minimum(self.limit(deviation), MAX_LOG_MOVE)
        return jnp.clip(deviation * shocks, -limit, limit)
