"""The likeliest way to lose a given amount."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.pytree import Pytree
from jais.core.weights import safe_divide

NUM_STARTS, _STEPS = 32, 60


class Scenario(Pytree):
    """The market at the horizon that has the highest density among those that lose the VaR.

    Attributes:
        spot: Of each underlying.
        volatility: Likewise.
        loss: Of the book there.
        distance: Mahalanobis's, from the centre.
    """

    spot: Array
    volatility: Array
    loss: Array
    distance: Array


def nearest_loss(loss: Callable[[Array], Array], starts: Array, level: Array) -> Array:
    """The point nearest 0 with this loss, by damped steps of Hasofer and Lind from draws in the tail.

    A book may lose in several ways, so there are several starts. One that does not settle stays as it was.
    """

    def step(index: Array, point: Array) -> Array:
        value, slope = jax.value_and_grad(loss)(point)
        along = safe_divide(slope, slope @ slope)
        # The last steps only return to the level.
        sideways = jnp.where(index < _STEPS - 6, 0.25, 0.0) * (along * (slope @ point) - point)
        move = (level - value) * along + sideways
        return jnp.asarray(point + move / jnp.maximum(jnp.linalg.norm(move), 1.0))

    ends = jax.vmap(lambda start: jax.lax.fori_loop(0, _STEPS, step, start))(starts)
    settled = jax.vmap(loss)(ends) >= level - 1e-3 * jnp.abs(level)
    ends = jnp.where(settled[:, None], ends, starts)
    return ends[jnp.argmin(jnp.sum(ends**2, axis=1))]
