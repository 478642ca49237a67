"""Slips that newcomers to JAX make, which JAX reports obscurely or not at all."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)
UNTRACEABLE = (
    "here your function must be one that JAX can trace: use jax.numpy and jax.scipy in place of NumPy, SciPy and math, "
    "and jnp.where in place of if. Outside jit and vmap, the one-call functions, such as integrate, "
    "take any Python function"
)


def check_key(key: Any) -> None:
    if not hasattr(key, "dtype") or not (key.ndim or jax.numpy.issubdtype(key.dtype, jax.dtypes.prng_key)):
        raise ValueError(f"key must be a JAX random key, such as jax.random.key(0), got {key!r}")


@contextlib.contextmanager
def explaining_tracers() -> Iterator[None]:
    try:
        yield
    except _UNTRACEABLE as error:
        raise ValueError(UNTRACEABLE) from error


def numpy_value(name: str, function: Callable[..., Any], point: np.ndarray) -> np.ndarray | None:
    """What a function makes of a NumPy point, or None if it needs JAX, which only traces here.

    JAX quietly clamps an index that is out of range. NumPy does not, so that mistake raises `ValueError`.
    """
    plain = getattr(function, "__wrapped__", function) if isinstance(function, jax.stages.Wrapped) else function
    found = []
    try:
        with np.errstate(all="ignore"):
            jax.eval_shape(lambda: found.append(np.asarray(plain(point))))
    except Exception as error:
        if isinstance(error, IndexError) and "out of bounds" in str(error):
            raise ValueError(f"the indices that {name} takes must be in range: {error}") from error
    return found[0] if found else None


def agree(first: np.ndarray, second: np.ndarray, rtol: float) -> bool:
    """Whether two evaluations differ only by rounding."""
    first, second = first * 1.0, second * 1.0
    sizes = np.abs(second[np.isfinite(second)])
    atol = rtol * np.median(sizes) if sizes.size else 0.0
    return first.shape == second.shape and np.allclose(first, second, rtol, atol, equal_nan=True)
