"""The numbers in a model or a contract."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.checks import Numbers, as_float, require

Range: TypeAlias = Literal["finite", "positive", "non-negative", "between −1 and 1"]

_RANGES: dict[Range, Callable[[Any], Any]] = {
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
        require(name, value, lambda x: np.isfinite(x) & _RANGES[kind](x), kind)
    return term


def as_flag(name: str, value: Numbers) -> Array:
    """A boolean array. A cast alone would read "put", NaN and −1 as true."""
    for leaf in jax.tree.leaves(value, is_leaf=lambda leaf: leaf is None):
        if not isinstance(leaf, jax.core.Tracer) and not np.all((np.asarray(leaf) == 0) | (np.asarray(leaf) == 1)):
            raise ValueError(f"{name} must be True or False, got {leaf!r}")
    return jnp.asarray(value, bool)
