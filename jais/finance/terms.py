"""The numbers and functions in a model or a contract."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.backend import instant, is_at_hand, is_outermost, to_device, xp
from jais.core.checks import Numbers, as_float, require

Range: TypeAlias = Literal["finite", "positive", "non-negative", "between −1 and 1"]

RANGES: dict[Range, Callable[[Any], Any]] = {
    "finite": lambda x: True,
    "positive": lambda x: x > 0,
    "non-negative": lambda x: x >= 0,
    "between −1 and 1": lambda x: abs(x) <= 1,
}


def as_term(name: str, value: Numbers, kind: Range = "finite") -> Array:
    """A float array. Only a single number is checked: one bad row must not stop a batch."""
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be a number, got {value}: pass is_call by name")
    term = as_float(value)
    if term.ndim == 0:
        require(name, value, lambda x: np.isfinite(x) & RANGES[kind](x), kind)
    return term


def as_flag(name: str, value: Numbers) -> Array:
    """A boolean array. A cast alone would read "put", NaN and −1 as true."""
    for leaf in jax.tree.leaves(value, is_leaf=lambda leaf: leaf is None):
        if not isinstance(leaf, jax.core.Tracer) and not np.all((np.asarray(leaf) == 0) | (np.asarray(leaf) == 1)):
            raise ValueError(f"{name} must be True or False, got {leaf!r}")
    return as_type(value, bool)


def as_type(value: Numbers, kind: type) -> Array:
    """`jnp.asarray`, which eagerly would compile a program for each new shape."""
    if is_outermost() and all(map(is_at_hand, jax.tree.leaves(value))):
        return to_device(np.asarray(value, kind))  # type: ignore[return-value]
    return jnp.asarray(value, kind)


@instant
def as_vector(term: Array) -> Array:
    return xp.atleast_1d(term)


def as_times(name: str, value: Numbers) -> Array:
    """A schedule, in years from today."""
    times = as_vector(as_float(value))
    if times.ndim != 1 or not times.size:
        raise ValueError(f"{name} must be a non-empty vector, got shape {times.shape}")
    require(name, value, lambda x: np.all(np.diff(np.append(0.0, x)) >= 0) & np.isfinite(x), "finite, rising from 0 on")
    return times


def are_rising(times: Array) -> Array:
    return jnp.all(jnp.diff(times, prepend=0.0) >= 0) & jnp.isfinite(times[-1])


def all_finite(tree: Any) -> Array:
    """Of its own numbers. A function that it holds may well use an infinity."""
    leaves = jax.tree.leaves(tree, is_leaf=callable)
    return jnp.all(jnp.array([True] + [jnp.all(jnp.isfinite(leaf)) for leaf in leaves if not callable(leaf)]))
