"""The standard normal distribution function and its inverse, in forms that XLA vectorises.

JAX's own are several times slower in float64, and far longer to compile.
"""

import functools
import itertools
import math
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.scipy.special import erfc
from numpy.polynomial import Chebyshev, Polynomial

from jais.core.backend import long_bits, ndtri, numpy_form, scipy_special, stop_gradient, xp
from jais.core.weights import squared_lengths

# The least tail that a polynomial serves, and its degree.
_SINGLE, _DOUBLE, _FAR = (2.0**-33, 9), (2.0**-33, 18), (2.0**-54, 22)


@numpy_form(scipy_special("ndtr"))
def normal_cdf(x: Array) -> Array:
    """Φ(x), with its relative precision in the lower tail."""
    return xp.asarray(erfc(x * -(0.5**0.5)) / 2)


def log_normal_density(points: Array) -> Array:
    """For each row."""
    return -(squared_lengths(points.T) + points.shape[1] * math.log(2 * math.pi)) / 2


@numpy_form(np.log)
def quick_log(x: Array) -> Array:
    """For positive numbers well within the range of float32. XLA's float64 logarithm takes three times as long."""
    if x.dtype != xp.float64:
        return xp.log(x)
    rough = stop_gradient(x).astype(xp.float32) * np.float32(2**0.5)
    exponent = (jax.lax.bitcast_convert_type(rough, xp.int32) >> 23) - 127
    mantissa = x * jax.lax.bitcast_convert_type((127 - exponent) << 23, xp.float32).astype(x.dtype)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial([2 / (2 * power + 1) for power in range(10)], ratio * ratio)  # Of 2 artanh.
    return ratio * series + exponent.astype(x.dtype) * math.log(2)


@numpy_form(lambda tail: -ndtri(tail))
def upper_normal_quantile(tail: Array) -> Array:
    """The z with P(Z > z) = `tail`, from 2⁻³³ to 1/2."""
    return polynomial_quantile(tail)


def polynomial_quantile(tail: Array, *, far: bool = False) -> Array:
    """The same to the precision of its type, by a polynomial in the fourth root of −log `tail`."""
    # Measured from 1, near most draws, so that rounding the coefficients adds no bias.
    offset = xp.sqrt(xp.sqrt(-quick_log(tail))) - 1
    return _polynomial(_coefficients(*(_FAR if far else _DOUBLE if tail.dtype == xp.float64 else _SINGLE)), offset)


def _uniform(key: Array, count: int) -> Array:
    return ((long_bits(key, count) >> 12).astype(xp.int64) + 0.25) * 2.0**-52


@numpy_form(lambda key, count: ndtri(_uniform(key, count)))
def random_normal(key: Array, count: int) -> Array:
    """`jax.random.normal`. In float64, both backends give that to rounding."""
    if xp.result_type(float) != xp.float64:
        return jax.random.normal(key, (count,))
    uniform = _uniform(key, count)
    return xp.where(uniform < 0.5, -1.0, 1.0) * polynomial_quantile(xp.minimum(uniform, 1 - uniform), far=True)


def _by_horner(terms: list[float], x: Any) -> Any:
    total = terms[-1] * x
    for term in terms[-2:0:-1]:
        total += term
        total *= x
    total += terms[0]
    return total


@numpy_form(_by_horner)
def _polynomial(terms: list[Any], x: Array) -> Array:
    """By Estrin's scheme, whose products do not wait for each other as Horner's do."""
    while len(terms) > 1:
        pairs = itertools.zip_longest(terms[::2], terms[1::2])
        terms, x = [low if high is None else low + high * x for low, high in pairs], x * x
    return xp.asarray(terms[0])


@functools.cache
def _coefficients(least_tail: float, degree: int) -> list[float]:
    """The lowest power's first."""

    def quantiles(offsets: np.ndarray) -> np.ndarray:
        return np.array([-NormalDist().inv_cdf(math.exp(-((1 + offset) ** 4))) for offset in offsets])

    domain = [(-math.log(tail)) ** 0.25 - 1 for tail in (0.5, least_tail)]
    return list(map(float, Chebyshev.interpolate(quantiles, degree, domain).convert(kind=Polynomial).coef))
