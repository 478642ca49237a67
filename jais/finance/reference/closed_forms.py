"""Exact prices, which check the simulated ones."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from jais.core.batching import map_in_chunks
from jais.finance.contracts.barrier import Barrier
from jais.finance.contracts.options import Asian, Contract, Digital, European
from jais.finance.models.processes import BlackScholes, Heston, Model
from jais.finance.pairs import check_pair
from jais.finance.reference import fourier
from jais.finance.reference.black_scholes import european_price, log_moneyness

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(48)


@jax.jit
def closed_form(contract: Contract, model: Model) -> Array:
    """The exact price, element by element; NaN where there is none, or the terms are out of range.

    Black-Scholes has one for European, digital, geometric Asian and continuous barrier options. Heston has one,
    by Fourier inversion, for European and digital options.

    >>> print(f"{closed_form(European(100.0, 1.0), BlackScholes(100.0, 0.05, 0.2)):.4f}")
    10.4506
    """
    check_pair(contract, model)
    valid = contract.valid & model.valid
    if isinstance(model, BlackScholes) and model.correlation is not None:
        return jnp.full(valid.shape, jnp.nan)
    if isinstance(model, BlackScholes) and isinstance(contract, European):
        return european_price(contract, model)
    leaves, structure = jax.tree.flatten((contract, model))
    columns = jnp.broadcast_arrays(*leaves)
    rows = jax.tree.unflatten(structure, [column.ravel() for column in columns])
    return jnp.where(valid, map_in_chunks(lambda row: _one(*row), rows, 16).reshape(columns[0].shape), jnp.nan)


def geometric_asian(contract: Asian, model: BlackScholes) -> Array:
    """Of the geometric mean of the contract's fixings, which is lognormal."""
    dates = contract.dates(contract.num_fixings)
    later = jnp.arange(contract.num_fixings, 0, -1) / contract.num_fixings
    variance = model.volatility**2 * jnp.diff(dates, prepend=0.0) @ later**2
    growth = (model.rate - model.dividend_yield - model.volatility**2 / 2) * jnp.mean(dates)
    return _discount(contract, model) * contract.mean_payoff(model.spot * jnp.exp(growth + variance / 2), variance)


def _one(contract: Contract, model: Model) -> Array:
    if isinstance(contract, European | Digital):
        forward = model.spot * jnp.exp((model.rate - model.dividend_yield) * contract.maturity)
        variance = model.total_variance(contract.maturity)
        mean = contract.mean_payoff(forward, variance)
        if isinstance(model, Heston):
            mean = jnp.where(variance * model.xi > 0, _heston(contract, model), mean)
        return _discount(contract, model) * mean
    if isinstance(model, BlackScholes) and isinstance(contract, Asian) and contract.geometric:
        return geometric_asian(contract, model)
    if isinstance(model, BlackScholes) and isinstance(contract, Barrier) and contract.num_fixings is None:
        return _barrier(contract, model)
    return jnp.asarray(jnp.nan, float)


def _discount(contract: Contract, model: Model) -> Array:
    return jnp.exp(-model.rate * contract.maturity)


def _heston(contract: European | Digital, model: Heston) -> Array:
    moneyness = log_moneyness(contract, model)
    a = jax.lax.stop_gradient(fourier.saddle(model, contract.maturity, moneyness))
    path = fourier.contour(model, contract.maturity, a, 8192)
    if isinstance(contract, Digital) and not contract.pays_asset:
        return contract.cash * jnp.maximum(fourier.invert(path, moneyness, model.v0, contract.is_call, "cash"), 0.0)
    payoff = "asset" if isinstance(contract, Digital) else "vanilla"
    return contract.strike * jnp.maximum(fourier.invert(path, moneyness, model.v0, contract.is_call, payoff), 0.0)


def _barrier(contract: Barrier, model: BlackScholes) -> Array:
    """By reflection: a path that touches and ends on the start's side has a twin from the mirror image."""
    contract = contract.replace(maturity=jnp.maximum(contract.maturity, 1e-24))
    deviation, side = model.volatility * jnp.sqrt(contract.maturity), contract.side
    drift = (model.rate - model.dividend_yield) * contract.maturity - deviation**2 / 2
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
    twins, discount = option(2 * barrier, side > 0, log_twin), _discount(contract, model)
    touched = side * barrier >= 0
    if not contract.knocks_out:
        untouched = chance(drift, *safe, 0.0) - chance(2 * barrier + drift, *safe, log_twin)
        rest = jnp.where(touched, option(0.0, side > 0, 0.0), twins + contract.rebate * untouched)
        return discount * (option(0.0, side < 0, 0.0) + rest)
    at_touch = _unit_at_touch(-side * barrier / deviation, side * drift / deviation, model.rate * contract.maturity)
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
