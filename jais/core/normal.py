"""The standard normal distribution function and its inverse, in forms that XLA vectorises.

JAX's own are several times slower in float64, and far longer to compile.
"""

import functools
import math
from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc
from numpy.polynomial import Chebyshev, Polynomial

from jais.core.weights import column_sums

_LEAST_TAIL = 2.0**-33


def normal_cdf(x: Array) -> Array:
    """Φ(x), with its relative precision in the lower tail."""
    return jnp.asarray(erfc(x * -(0.5**0.5)) / 2)


def log_normal_density(points: Array) -> Array:
    """For each row."""
    return -(column_sums(points.T**2) + points.shape[1] * math.log(2 * math.pi)) / 2


def quick_log(x: Array) -> Array:
    """For positive numbers within the range of float32. One Newton step is quicker than the float64 logarithm."""
    log = jnp.log(x.astype(jnp.float32)).astype(x.dtype)
    if x.dtype != jnp.float64:
        return log
    residual = x * jnp.exp(-log) - 1
    return log + (residual - residual**2 / 2)


def upper_normal_quantile(tail: Array) -> Array:
    """The z with P(Z > z) = `tail`, from 2⁻³³ to 1/2: a polynomial in the fourth root of −log `tail`."""
    precise = tail.dtype == jnp.float64
    # Measured from 1, near most draws, so that rounding the coefficients adds no bias.
    offset = jnp.sqrt(jnp.sqrt(-quick_log(tail))) - 1
    first, *others = _coefficients(18 if precise else 9)
    return functools.reduce(lambda total, term: total * offset + term, others, jnp.asarray(first, tail.dtype))


@functools.cache
def _coefficients(degree: int) -> list[float]:
    """The highest power's first."""

    def quantiles(offsets: np.ndarray) -> np.ndarray:
        return np.array([-NormalDist().inv_cdf(math.exp(-((1 + offset) ** 4))) for offset in offsets])

    domain = [(-math.log(tail)) ** 0.25 - 1 for tail in (0.5, _LEAST_TAIL)]
    return list(map(float, Chebyshev.interpolate(quantiles, degree, domain).convert(kind=Polynomial).coef[::-1]))
