"""Weighted least squares in volatility, by SciPy's trust-region reflective method."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jais.core.checks import as_float

T = TypeVar("T")

_TOLERANCE = 1e-9
_DIFFERENCE = 0.02  # Relative. Smaller steps would see only the few paths that cross a jump.


class Solution(NamedTuple):
    numbers: np.ndarray
    has_converged: bool


def least_squares(
    evaluate: Callable[[np.ndarray], tuple[Any, Any]],
    targets: np.ndarray,
    weights: np.ndarray,
    start: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    tolerance: float = _TOLERANCE,
) -> Solution:
    """`evaluate` gives the volatilities, with their Jacobian or None, and may pad them. A NaN shortens the step."""
    from scipy import optimize  # Slow to import, and only a fit needs it.

    latest: dict[bytes, tuple[np.ndarray, Any]] = {}

    def at(numbers: np.ndarray) -> tuple[np.ndarray, Any]:
        if numbers.tobytes() not in latest:
            values, slopes = jax.tree.map(lambda part: np.asarray(part)[: len(targets)], evaluate(numbers))
            is_sound = slopes is None or np.isfinite(slopes).all()
            latest.clear()
            latest[numbers.tobytes()] = (
                weights * (values - targets) + (0 if is_sound else np.nan),
                None if slopes is None else weights[:, None] * slopes,
            )
        return latest[numbers.tobytes()]

    # On a bound, a step has no room in the method's own scaling.
    margin = 0.01 * np.minimum(bounds[1] - bounds[0], 1.0)
    start = np.where(
        (start > bounds[0]) & (start < bounds[1]), start, np.clip(start, bounds[0] + margin, bounds[1] - margin)
    )
    if not np.isfinite(at(start)[0]).all():
        raise ValueError("the model gives no price at its start: begin from other parameters")
    slopes: Any = {"jac": "3-point", "diff_step": _DIFFERENCE} if at(start)[1] is None else {"jac": lambda x: at(x)[1]}
    found = optimize.least_squares(
        lambda x: at(x)[0], start, bounds=bounds, x_scale="jac", ftol=tolerance, xtol=tolerance, gtol=1e-14, **slopes
    )
    return Solution(found.x, found.status > 0)


def with_jacobian(function: Callable[[Array], Array], numbers: Array) -> tuple[Array, Array]:
    slopes, values = jax.jacfwd(lambda numbers: (function(numbers),) * 2, has_aux=True)(numbers)
    return values, slopes


def padded(columns: T) -> T:
    """With their last rows repeated up to a power of two, so that chains of a like size share a program."""
    size = len(jax.tree.leaves(columns)[0])
    rows = np.minimum(np.arange(max(1 << (size - 1).bit_length(), 16)), size - 1)
    return jax.tree.map(lambda column: column[rows], columns)  # type: ignore[no-any-return]


def in_own_precision(tree: T) -> T:
    """With JAX's present float type. Results leave a fit's float64 so, and inputs enter it."""

    def converted(leaf: Any) -> Any:
        is_real = isinstance(leaf, float | np.floating) or getattr(leaf, "dtype", np.dtype(bool)).kind == "f"
        return as_float(np.asarray(leaf)) if is_real else leaf

    return jax.tree.map(converted, tree)  # type: ignore[no-any-return]
