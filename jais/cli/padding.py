"""Calling compiled functions on columns of any length."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

T = TypeVar("T")

BLOCK = 2048


def in_blocks(function: Callable[..., T], *columns: np.ndarray) -> T:
    """Apply an element-wise function in blocks of one size, and return NumPy arrays.

    One program then serves every file, and a row's last digits do not depend on the file's length.
    """
    size = len(columns[0])
    blocks = (np.minimum(np.arange(start, start + BLOCK), size - 1) for start in range(0, size, BLOCK))
    parts = [function(*(column[rows] for column in columns)) for rows in blocks]
    joined: T = jax.tree.map(lambda *leaves: np.concatenate(leaves)[:size], *parts)
    return joined
