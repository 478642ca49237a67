"""A call or a put under Black-Scholes by finite differences: for cash dividends, a curve, dates, or two boundaries.

The scheme is explicit, on nodes that move with the forward. A step's variance is at most a third of the squared
spacing, where its error is of fourth order. Two sizes are extrapolated.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jais.finance.contracts.options import black
from jais.finance.models.black_scholes import BlackScholes
from jais.finance.models.market import accrued, due

_HALF_NODES = (120, 240)
_WIDTH = 6.0  # In standard deviations, each way.


def grid_price(strike: Array, sign: Array, dates: Array, at_any_time: bool, model: BlackScholes) -> Array:
    """Exercise is on `dates`, or at any time up to the last."""
    coarse, fine = (_solved(strike, sign, dates, at_any_time, model, half) for half in _HALF_NODES)
    today = jnp.maximum(sign * (model.spot - strike), 0.0) * at_any_time
    return jnp.maximum(fine + (fine - coarse) / 3, today)


def with_room(model: BlackScholes, maturity: Array) -> BlackScholes:
    """With some volatility, which the solvers divide by."""
    return model.replace(volatility=jnp.maximum(model.volatility, 1e-7 / jnp.sqrt(jnp.maximum(maturity, 1e-6))))


def _solved(strike: Array, sign: Array, dates: Array, at_any_time: bool, model: BlackScholes, half: int) -> Array:
    maturity, volatility = dates[-1], model.volatility
    paid, cash = due(model.cash_dividends, dates)
    order = jnp.argsort(jnp.concatenate([paid, dates]), stable=True)
    times, cash = jnp.append(0.0, jnp.concatenate([paid, dates])[order]), jnp.pad(cash, (0, len(dates)))[order]
    # The share of the forward that is left after each dividend.
    kept = jnp.append(
        1.0, jnp.maximum(1 - jnp.cumsum(cash / model.spot * jnp.exp(-model.carry(times[0], times[1:]))), 0.1)
    )
    deviation = volatility * jnp.sqrt(maturity)
    moneyness = jnp.log(model.spot * kept[-1] / strike) + model.carry(times[0], maturity)
    reach = jnp.maximum(_WIDTH + deviation / 2, jnp.minimum(-sign * moneyness / deviation + _WIDTH / 2, 3 * _WIDTH))
    spacing = reach * deviation / half
    nodes = jnp.exp(spacing * jnp.arange(-half, half + 1))

    def spots(time: Array, share: Array) -> Array:
        return model.spot * share * jnp.exp(model.carry(times[0], time)) * nodes

    def exercised(values: Array, time: Array, share: Array, allowed: Array | bool) -> Array:
        paid = sign * (spots(time, share) - strike) * jnp.exp(-accrued(model.rate, 0.0, time))
        return jnp.where(allowed, jnp.maximum(values, paid), values)

    def back(values: Array, interval: Array) -> tuple[Array, None]:
        start, end, share = times[interval], times[interval + 1], kept[interval]
        values = exercised(values, end, kept[interval + 1], (order[interval] >= len(paid)) & (end < maturity))
        if len(paid):
            ex_dividend = jnp.maximum(spots(end, share) - cash[interval], 0.0)
            values = _at(values, nodes, ex_dividend / spots(end, kept[interval + 1])[half], spacing)
        values = exercised(values, end, share, at_any_time & ((end < maturity) | (cash[interval] > 0)))
        count = jnp.ceil(jax.lax.stop_gradient(3 * (half / _WIDTH) ** 2 * (end - start) / maturity))
        count = jnp.nan_to_num(count, posinf=0.0).astype(int)
        length = (end - start) / jnp.maximum(count, 1)
        # These chances keep the forward's mean exactly.
        down = volatility**2 * length / spacing**2 * jax.nn.sigmoid(spacing)
        up = down * jnp.exp(-spacing)

        def step(index: Array, values: Array) -> Array:
            inner = values[1:-1] + up * (values[2:] - values[1:-1]) + down * (values[:-2] - values[1:-1])
            time = end - (index + 1) * length
            return exercised(
                jnp.concatenate([values[:1], inner, values[-1:]]), time, share, at_any_time & (time > length / 2)
            )

        return jax.lax.fori_loop(0, count, step, values), None

    # Smoothing whose own variance cancels, so that the strike's place between nodes does not matter.
    narrow, wide = (black(spots(maturity, kept[-1]), strike, factor * spacing**2, sign) for factor in (0.5, 1.0))
    last = (2 * narrow - wide) * jnp.exp(-accrued(model.rate, 0.0, maturity))
    return jax.lax.scan(back, last, jnp.arange(len(order)), reverse=True)[0][half]


def _at(values: Array, nodes: Array, points: Array, spacing: Array) -> Array:
    """By a cubic through the nearest nodes, and a straight line beyond them."""
    place = jnp.log(jnp.maximum(points, 1e-30)) / spacing + len(nodes) // 2
    first = jnp.clip(jnp.floor(place) - 1, 0, len(nodes) - 4).astype(int)
    x, (a, b, c, d) = place - first, (values[first + offset] for offset in range(4))
    cubic = a + x * (b - a + (x - 1) / 2 * (c - 2 * b + a + (x - 2) / 3 * (d - 3 * c + 3 * b - a)))
    line = jnp.interp(points, nodes, values, left="extrapolate", right="extrapolate")
    return jnp.where((place >= 0) & (place <= len(nodes) - 1), cubic, line)
