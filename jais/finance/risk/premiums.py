"""What early exercise adds to the options of a book, from a table over each one's spot and volatility."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.ndimage import map_coordinates

from jais.core.skipping import only_if
from jais.core.weights import safe_divide
from jais.finance.contracts.exercise import American
from jais.finance.contracts.options import European
from jais.finance.models.black_scholes import BlackScholes
from jais.finance.reference.american import american_price
from jais.finance.reference.black_scholes import european_price
from jais.finance.risk.positions import Portfolio

SPOT_STEPS, VOLATILITY_STEPS = 192, 24


class Axis(NamedTuple):
    """Moves in logs for each position, up to `limit` on both sides. The nodes crowd within a few deviations."""

    deviation: Array
    limit: Array

    def nodes(self, steps: int) -> Array:
        return 2 * self.deviation[:, None] * jnp.sinh(self._end[:, None] * jnp.linspace(-1, 1, steps + 1))

    def place(self, moves: Array) -> Array:
        """From 0 to 1."""
        return (1 + safe_divide(jnp.arcsinh(safe_divide(moves, 2 * self.deviation)), self._end)) / 2

    @property
    def _end(self) -> Array:
        return jnp.arcsinh(safe_divide(self.limit, 2 * self.deviation))


def premiums(book: Portfolio, model: BlackScholes, life: Array, spots: Array, volatilities: Array) -> Array:
    """Shaped `(positions, volatilities, spots)`. The model has an entry for each position."""

    def of_position(row: tuple[Portfolio, BlackScholes, Array, Array, Array]) -> Array:
        position, own, life, spots, volatilities = row
        terms = position.strike, life, position.is_call

        def premium(spot: Array, volatility: Array) -> Array:
            there = own.replace(spot=spot, volatility=volatility)
            return american_price(American(*terms), there) - european_price(European(*terms), there)

        table: Callable[..., Array] = jax.vmap(jax.vmap(premium, (0, None)), (None, 0))
        early = jnp.logical_and(jnp.asarray(position.is_american), ~position.is_share & (life > 0))
        return only_if(early, lambda: table(spots, volatilities))

    return jnp.asarray(jax.lax.map(of_position, (book, model, life, spots, volatilities)))


def interpolated(tables: Array, volatility_places: Array, spot_places: Array) -> Array:
    """Linearly, in each position's table."""

    def of_position(table: Array, *places: Array) -> Array:
        indices = [place * (size - 1) for place, size in zip(places, table.shape, strict=True)]
        return jnp.asarray(map_coordinates(table, indices, 1, "nearest"))

    return jax.vmap(of_position)(tables, volatility_places, spot_places)
