"""Families of drifts, as functions of the fraction s of the time that has passed."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jais.core.checks import as_count


class Basis(NamedTuple):
    """`evaluate(coefficients, s)` is the drift of each Brownian motion, for coefficients shaped `(size, dim)`."""

    size: int
    evaluate: Callable[[Array, Array], Array]


def constant() -> Basis:
    """One drift for the whole path."""
    return polynomial(1)


def piecewise_constant(size: int) -> Basis:
    """One drift for each of `size` equal intervals. Orthonormal."""
    return _linear(_pieces, as_count("size", size))


def polynomial(size: int) -> Basis:
    """1, s, s², ... Badly conditioned, which is where the natural gradient gains."""
    return _linear(_powers, as_count("size", size))


def cosine(size: int) -> Basis:
    """1, √2 cos πs, √2 cos 2πs, ... Orthonormal."""
    return _linear(_cosines, as_count("size", size))


def smooth_map(function: Callable[[Array, Array], Array], size: int) -> Basis:
    """Any differentiable `function(coefficients, s)`. It should be zero at zero, where a drift starts."""
    return Basis(as_count("size", size), function)


@functools.cache  # Equal bases must be one object, or each would compile again.
def _linear(functions: Callable[[Array, int], Array], size: int) -> Basis:
    return Basis(size, lambda coefficients, s: functions(s, size) @ coefficients)


def _pieces(s: Array, size: int) -> Array:
    return jnp.where(jnp.floor(s * size) == jnp.arange(size), size**0.5, 0.0)


def _powers(s: Array, size: int) -> Array:
    return s ** jnp.arange(size)


def _cosines(s: Array, size: int) -> Array:
    return jnp.cos(jnp.pi * s * jnp.arange(size)) * jnp.where(jnp.arange(size) > 0, 2**0.5, 1.0)
