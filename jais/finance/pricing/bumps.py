"""Central differences on common paths. Unlike a pathwise derivative, they see a payoff's jumps."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.backend import xp
from jais.core.estimate import Estimate
from jais.finance.models.base import Model
from jais.finance.pricing.simulation import Simulation

BUMP = 0.06  # Of the distance over which the price bends by its last date.
SHARP_BUMP = 0.2  # Of that of its sharpest bend. A smaller share would add much noise to a contract with many dates.
# Fourth-order central differences err by less than their distance from second-order ones, by about the square of the
# bump in such units.
_LEFT_OVER = 1.44 * SHARP_BUMP**2
_ROOM, _ROOM_IF_SKEWED = 3, 6  # Bumps between the spot and a barrier.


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


def relative_bumps(simulation: Simulation, distance: Array) -> tuple[Array, Array, Array]:
    """For each spot and the levels that it is compared with, and for a volatility or a time; then a rate's own size."""
    contract, model = simulation.contract, simulation.model
    # Far from the money the price bends sooner.
    distance = 1 + distance
    deviation = jnp.minimum(jnp.sqrt(model.total_variance(contract.horizon)), 1.0)
    level = BUMP * deviation / distance
    # An exercise rule suits any spot, but only the other terms that it was learned for.
    shrink = 0.125 if contract.can_exercise else 1.0
    # A bump must not cross a barrier. Unless the spot is lognormal, the price bends on the way to it too.
    room = contract.room(model.spot) / model.size_of(model.spot) / (_ROOM if model.is_lognormal else _ROOM_IF_SKEWED)
    sharp = SHARP_BUMP * jnp.sqrt(model.own_variance(bend_time(simulation))) / distance
    spots = jnp.minimum(jnp.minimum(level, room), sharp)
    return spots, shrink * BUMP / distance**2, shrink * jnp.min(level) / contract.horizon


def one_path(price: Estimate) -> Array:
    """A typical path's share of the price. A bump may take few across a jump, and their count is unsure by one."""
    return 1 / xp.sqrt(xp.maximum(price.ess * price.num_evaluations, 1))


def has_correlation(model: Model) -> bool:
    return bool(model.spot_shape) and getattr(getattr(model, "correlation", None), "shape", ()) == model.spot_shape * 2


def correlation_bump(model: Any, size: Array) -> Array:
    """At most `size`, and so small that two leave the matrix valid, but for rounding."""
    return jnp.clip(jnp.linalg.eigvalsh(jax.lax.stop_gradient(model.correlation))[0] / 4, 1e-6, size)


def bend_time(simulation: Simulation) -> Array:
    """The price is no sharper than that of a digital which ends so soon, at the money."""
    contract, model = simulation.contract, simulation.model
    time, clearance = contract.first_bend(model.spot)
    if contract.is_watched:
        # A dividend moves the levels that it is watched for.
        anchors = simulation.anchors
        return jnp.minimum(time, jnp.min(jnp.where(anchors.cash.T > 0, anchors.times, jnp.inf)))
    # A level matters only once the spot may have come within two deviations of it.
    reached = time * jnp.min(clearance**2 / 4 / model.total_variance(time))
    return jnp.clip(jnp.where(len(model.cash_dividends), 0.0, reached), time, contract.horizon)
