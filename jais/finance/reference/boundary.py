"""An American put with one exercise boundary, by the fixed point of Andersen, Lake and Offengenden (2016).

The boundary is a Chebyshev polynomial in the root of the time left, and the price is the European's plus an integral
along it. Time is measured in maturities and the spot in strikes.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev, legendre

from jais.core.checks import as_float
from jais.core.normal import normal_cdf

_NODES, _BOUNDARY_POINTS, _PRICE_POINTS, _ITERATIONS = 12, 24, 96, 14


def _quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """On the unit interval, with points that crowd at both ends, where the integrands go as a root."""
    nodes, weights = legendre.leggauss(count)
    return (1 + np.sin(np.pi / 2 * nodes)) / 2, weights * np.pi / 4 * np.cos(np.pi / 2 * nodes)


_ROOTS = (1 - np.cos(np.pi * np.arange(_NODES + 1) / _NODES)) / 2
_TIMES = _ROOTS[1:] ** 2


def _interpolation(times: np.ndarray) -> np.ndarray:
    """From values at `_TIMES`, and zero at zero."""
    inverse = np.linalg.inv(chebyshev.chebvander(2 * _ROOTS - 1, _NODES))
    return np.asarray(chebyshev.chebvander(2 * np.sqrt(times) - 1, _NODES) @ inverse)[..., 1:]


_SHARES, _WEIGHTS = _quadrature(_BOUNDARY_POINTS)
_PRICE_SHARES, _PRICE_WEIGHTS = _quadrature(_PRICE_POINTS)
_TO_INNER, _TO_PRICE = _interpolation(_TIMES[:, None] * (1 - _SHARES)), _interpolation(1 - _PRICE_SHARES)


def put_premium(log_spot: Array, rate: Array, dividend_yield: Array, deviation: Array) -> tuple[Array, Array]:
    """What early exercise adds to a put, and whether it is best today. The rate must be positive."""
    top = jnp.where(dividend_yield > rate, jnp.log(rate / jnp.maximum(dividend_yield, rate)), 0.0)

    def chances(log_ratio: Array, years: np.ndarray, side: float) -> tuple[Array, Array]:
        """Discounted, that the spot ends on one side of a level: in cash, and in the asset."""
        spread, time = deviation * np.sqrt(years), as_float(years)
        distance = (log_ratio + (rate - dividend_yield) * time) / spread
        in_cash, in_asset = (normal_cdf(side * (distance + sign * spread / 2)) for sign in (-1, 1))
        return jnp.exp(-rate * time) * in_cash, jnp.exp(-dividend_yield * time) * in_asset

    def between(logs: Array, matrix: np.ndarray) -> Array:
        return top - jnp.sqrt(jnp.maximum(as_float(matrix) @ (top - logs) ** 2, 1e-30))

    def refined(_: int, logs: Array) -> Array:
        inner = chances(logs[:, None] - between(logs, _TO_INNER), _TIMES[:, None] * _SHARES, 1.0)
        cash, asset = (
            end + flow * as_float(_TIMES) * jnp.sum(as_float(_WEIGHTS) * along, axis=1)
            for end, flow, along in zip(chances(logs, _TIMES, 1.0), (rate, dividend_yield), inner, strict=True)
        )
        return jnp.where((cash > 0) & (asset > 0), jnp.minimum(jnp.log(cash / asset), top), logs)

    # The first guess falls from the top towards the boundary of a put that never expires.
    pull = (rate - dividend_yield) / deviation**2 - 0.5
    power = pull + jnp.sqrt(pull**2 + 2 * rate / deviation**2)
    depth = jnp.maximum(top + jnp.log1p(1 / power), 1e-9)
    logs = jax.lax.fori_loop(
        0, _ITERATIONS, refined, top + depth * jnp.expm1(-1.5 * deviation * np.sqrt(_TIMES) / depth)
    )
    cash, asset = chances(log_spot - between(logs, _TO_PRICE), _PRICE_SHARES, -1.0)
    return jnp.sum(
        as_float(_PRICE_WEIGHTS) * (rate * cash - dividend_yield * jnp.exp(log_spot) * asset)
    ), log_spot <= logs[-1]
