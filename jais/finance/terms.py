"""The numbers in a model or a contract."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from jax import Array

from jais.core.checks import Numbers, as_float, require

_RANGES: dict[str, Callable[[Any], Any]] = {
    "finite": lambda x: True,
    "positive": lambda x: x > 0,
    "non-negative": lambda x: x >= 0,
}


def as_term(name: str, value: Numbers, kind: Literal["finite", "positive", "non-negative"] = "finite") -> Array:
    """A float array. Only a single number is checked: one bad row must not stop a batch."""
    term = as_float(value)
    if term.ndim == 0:
        require(name, value, lambda x: np.isfinite(x) & _RANGES[kind](x), kind)
    return term
