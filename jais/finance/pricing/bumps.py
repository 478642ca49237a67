"""Central differences on common paths. Unlike a pathwise derivative, they see a payoff's jumps."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Steering

BUMP = 0.06  # Of the distance over which the price bends.
OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
FOURTH_ORDER = np.array([1, -8, 8, -1]) / 12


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
