"""The value of each position of a book at a horizon, as a function of standard normal noise."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.pytree import take
from jais.finance.contracts.options import European
from jais.finance.models.black_scholes import BlackScholes
from jais.finance.models.heston import Heston
from jais.finance.models.market import accrued
from jais.finance.models.variance import variance_path
from jais.finance.reference import fourier
from jais.finance.risk.positions import Portfolio
from jais.paths.grid import halved, smooth_first

_NODES = 192
_MAX_LOG_MOVE = 40.0  # The search for the tail goes so far out that a spot would overflow.


class Revaluation(NamedTuple):
    """Values of one unit of each position. `coarser` is `at_horizon` with half the time steps, if there are any."""

    today: Array
    at_horizon: Callable[[Array], Array]
    dim: int
    coarser: Callable[[Array], Array] | None = None


def black_scholes_revaluation(book: Portfolio, model: BlackScholes, root: Array, horizon: Array) -> Revaluation:
    own = take(model, book.underlying)
    volatility = jnp.where(jnp.isnan(book.volatility), own.volatility, book.volatility)

    def values(spot: Array, elapsed: Array | float) -> Array:
        life = jnp.maximum(book.maturity - elapsed, 0.0)
        forward = spot * jnp.exp(own.carry(jnp.zeros(()), life))
        options = jnp.exp(-accrued(own.rate, 0.0, life)) * _options(book).mean_payoff(forward, volatility**2 * life)
        return jnp.where(book.is_share, spot, options)

    def at_horizon(noise: Array) -> Array:
        variance = model.total_variance(horizon)
        moves = jnp.sqrt(variance) * (root @ noise) - variance / 2
        return values(_spots(model, moves, horizon)[book.underlying], horizon)

    return Revaluation(values(own.spot, 0.0), at_horizon, len(root))


def heston_revaluation(book: Portfolio, model: Heston, root: Array, horizon: Array, num_steps: int) -> Revaluation:
    own, count = take(model, book.underlying), len(root)
    # One contour for each option serves every scenario: that of its whole life, which spans the horizon too.
    lines = jax.vmap(fourier.saddle)(own, jnp.maximum(book.maturity, horizon), jnp.log(own.spot / book.strike))

    def valuer(elapsed: Array | float) -> Callable[[Array, Array], Array]:
        life = jnp.maximum(book.maturity - elapsed, 0.0)
        paths = jax.vmap(functools.partial(fourier.contour, num_nodes=_NODES))(own, life, lines)

        def values(spot: Array, variance: Array) -> Array:
            forward = spot * jnp.exp(own.carry(jnp.zeros(()), life))
            mean = book.strike * jax.vmap(fourier.invert)(paths, jnp.log(forward / book.strike), variance, book.is_call)
            least, most = _options(book).payoff(forward), jnp.where(book.is_call, forward, book.strike)
            mean = jnp.where((life > 0) & (mean > least), jnp.minimum(mean, most), least)
            return jnp.where(book.is_share, spot, jnp.exp(-accrued(own.rate, 0.0, life)) * mean)

        return values

    later = valuer(horizon)

    def at_horizon(noise: Array, coarse: bool = False) -> Array:
        shocks = smooth_first(noise[count:].reshape(num_steps, count))
        shocks = halved(shocks) if coarse else shocks
        paths = jax.vmap(variance_path, (0, None, 1))(model, jnp.full(len(shocks), horizon / len(shocks)), shocks)
        variance = jnp.sum(paths.unresolved, axis=1)
        moves = jnp.sum(paths.log_forward, axis=1) + jnp.sqrt(variance) * (root @ noise[:count]) - variance / 2
        return later(_spots(model, moves, horizon)[book.underlying], paths.variance[book.underlying, -1])

    return Revaluation(
        valuer(0.0)(own.spot, own.v0), at_horizon, count * (num_steps + 1), lambda z: at_horizon(z, True)
    )


def _options(book: Portfolio) -> European:
    return European(book.strike, book.maturity, book.is_call)


def _spots(model: BlackScholes | Heston, moves: Array, horizon: Array) -> Array:
    growth = model.carry(jnp.zeros(()), horizon) + jnp.clip(moves, -_MAX_LOG_MOVE, _MAX_LOG_MOVE)
    return model.spot * jnp.exp(growth)
