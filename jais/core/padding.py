"""Calling compiled functions on columns of any length."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")

BLOCK, SOLVER_BLOCK = 2048, 32  # For a formula, and for a function that iterates.


def in_blocks(function: Callable[..., T], *columns: Any, block: int = BLOCK) -> T:
    """Apply an element-wise function to pytrees of vectors in blocks of one size, and return NumPy arrays.

    One program then serves every file, and a row's last digits do not depend on the file's length.
    """
    columns = jax.tree.map(np.asarray, columns)
    size = len(jax.tree.leaves(columns)[0])
    blocks = (np.minimum(np.arange(start, start + block), size - 1) for start in range(0, size, block))
    parts = [function(*jax.tree.map(operator.itemgetter(rows), columns)) for rows in blocks]
    joined: T = jax.tree.map(lambda *leaves: np.concatenate(leaves)[:size], *parts)
    return joined
