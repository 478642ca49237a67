"""Central differences on common paths. Unlike a pathwise derivative, they see a payoff's jumps."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Steering

BUMP = 0.06  # Of the distance over which the price bends.
# Fourth-order central differences err by less than their distance from second-order ones, by a few times the square
# of the widest bump.
_LEFT_OVER = 4 * (2 * BUMP) ** 2


class Stencil(NamedTuple):
    """Weights of the changes at some offsets: for two derivatives, each with a bound on its error."""

    offsets: np.ndarray
    first: np.ndarray
    second: np.ndarray


CENTRAL = Stencil(
    np.array([-2.0, -1.0, 1.0, 2.0]),
    np.array([[1, -8, 8, -1], _LEFT_OVER * np.array([1, -2, 2, -1])]) / 12,
    np.array([[-1, 16, 16, -1], _LEFT_OVER * np.array([-1, 4, 4, -1])]) / 12,
)
# As wide as the central one. Its bounds are the distances from the differences of one order less.
ONE_SIDED = Stencil(
    np.array([0.5, 1.0, 1.5, 2.0]),
    2 * np.array([[48, -36, 16, -3], [12, -18, 12, -3]]) / 12,
    4 * np.array([[-104, 114, -56, 11], [-44, 66, -44, 11]]) / 12,
)


def relative_bumps(simulation: Simulation, steering: Steering) -> tuple[Array, Array, Array]:
    """For each spot and the levels that it is compared with, and for a volatility or a time; then a rate's own size."""
    contract, model = simulation.contract, simulation.model
    # Far from the money the price bends sooner.
    distance = 1 + steering.distance
    deviation = jnp.minimum(jnp.sqrt(model.total_variance(contract.horizon)), 1.0)
    level = BUMP * deviation / distance
    # An exercise rule suits any spot, but only the other terms that it was learned for.
    shrink = 0.125 if contract.can_exercise else 1.0
    return level, shrink * BUMP / distance**2, shrink * jnp.min(level) / contract.horizon


def within_room(simulation: Simulation, relative: Array) -> Array:
    """A bump must not cross a barrier."""
    spot = simulation.model.spot
    return jnp.minimum(relative, simulation.contract.room(spot) / simulation.model.size_of(spot) / 3)
