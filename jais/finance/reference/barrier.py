"""A continuous barrier option under Black-Scholes."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from jais.finance.contracts.barrier import Barrier
from jais.finance.models.black_scholes import BlackScholes

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(48)


def barrier_price(contract: Barrier, model: BlackScholes, rate: Array) -> Array:
    """By reflection: a path that touches and ends on the start's side has a twin from the mirror image."""
    contract = contract.replace(maturity=jnp.maximum(contract.maturity, 1e-24))
    deviation, side = jnp.multiply(model.volatility, jnp.sqrt(contract.maturity)), contract.side
    drift = (rate - model.dividend_yield) * contract.maturity - deviation**2 / 2
    barrier, strike = jnp.log(contract.barrier / model.spot), jnp.log(contract.strike / model.spot)
    log_twin = 2 * drift * barrier / deviation**2

    def chance(mean: Array, low: Array, high: Array, log_factor: Array | float) -> Array:
        # From the nearer tail, and in logs, since the twin's factor can be huge.
        low, high = (low - mean) / deviation, (jnp.maximum(high, low) - mean) / deviation
        low, high = jnp.where(low > 0, -high, low), jnp.where(low > 0, -low, high)
        return jnp.exp(log_factor + log_ndtr(high)) - jnp.exp(log_factor + log_ndtr(low))

    far = 40 * (deviation + deviation**2) + jnp.abs(drift) + 2 * jnp.abs(barrier) + jnp.abs(strike)

    def option(start: Array | float, above: bool, log_factor: Array | float) -> Array:
        low, high = (barrier, far) if above else (-far, barrier)
        low, high = (
            jnp.where(contract.is_call, jnp.maximum(low, strike), low),
            jnp.where(contract.is_call, high, jnp.minimum(high, strike)),
        )
        asset = chance(start + drift + deviation**2, low, high, log_factor + start + drift + deviation**2 / 2)
        return contract.sign * (model.spot * asset - contract.strike * chance(start + drift, low, high, log_factor))

    safe = (barrier, far) if side > 0 else (-far, barrier)
    twins, discount = option(2 * barrier, side > 0, log_twin), jnp.exp(-rate * contract.maturity)
    touched = side * barrier >= 0
    if not contract.knocks_out:
        untouched = chance(drift, *safe, 0.0) - chance(2 * barrier + drift, *safe, log_twin)
        rest = jnp.where(touched, option(0.0, side > 0, 0.0), twins + contract.rebate * untouched)
        return discount * (option(0.0, side < 0, 0.0) + rest)
    at_touch = _unit_at_touch(-side * barrier / deviation, side * drift / deviation, rate * contract.maturity)
    rebate = jnp.where(contract.rebate > 0, contract.rebate * at_touch, 0.0)
    return jnp.where(touched, contract.rebate, discount * (option(0.0, side > 0, 0.0) - twins) + rebate)


def _unit_at_touch(distance: Array, drift: Array, rate: Array) -> Array:
    """The value of 1 paid when a Brownian motion, drifting away from a barrier, touches it within a unit of time."""

    def by_time(time: Array | float, speed: Array) -> Array:
        speeds = jnp.array([[1], [-1]]) * speed
        return jnp.sum(jnp.exp(log_ndtr((speeds * time - distance) / time**0.5) - distance * (drift + speeds)), axis=0)

    square = drift**2 + 2 * rate
    # A negative rate can leave no real speed. Then integrate the chance of a touch against the discount, by parts.
    roots = (1 + _NODES) / 2
    times = jnp.asarray(roots**4)
    by_parts = rate * (2 * roots**3 * _NODE_WEIGHTS * jnp.exp(-rate * times)) @ by_time(times, drift)
    by_parts += jnp.exp(-rate) * by_time(1.0, drift)[0]
    return jnp.where(square > 0, by_time(1.0, jnp.sqrt(jnp.where(square > 0, square, 1.0)))[0], by_parts)
