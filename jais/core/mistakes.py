"""Slips that newcomers to JAX make, which JAX reports obscurely or not at all."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.extend.core import Literal

from jais.core.batching import inner_programs

_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


def check_key(key: Any) -> None:
    if not hasattr(key, "dtype") or not (key.ndim or jax.numpy.issubdtype(key.dtype, jax.dtypes.prng_key)):
        raise ValueError(f"key must be a JAX random key, such as jax.random.key(0), got {key!r}")


@contextlib.contextmanager
def explaining_tracers() -> Iterator[None]:
    try:
        yield
    except _UNTRACEABLE as error:
        raise ValueError(
            "your function must be one that JAX can trace: use jax.numpy and jax.scipy in place of NumPy, SciPy and "
            "math, jnp.where in place of if, and jnp.maximum in place of max"
        ) from error


def check_function(name: str, function: Callable[..., Any], shape: tuple[int, ...]) -> Any:
    """The type of its result, or `ValueError` for a constant index out of range, which JAX would quietly clamp."""
    program = jax.make_jaxpr(function)(jax.ShapeDtypeStruct(shape, jax.numpy.result_type(float)))
    _check_indices(name, program)
    return program.out_avals[0].dtype if program.out_avals else None


def _check_indices(name: str, program: Any) -> None:
    constants: dict[Any, Any] = {}
    for equation in program.eqns:
        inputs = equation.invars
        # JAX begins by asking whether an index is negative, and wraps it around by a selection.
        if equation.primitive.name == "lt" and all(isinstance(part, Literal) for part in inputs):
            constants[equation.outvars[0]] = inputs[0].val
        elif equation.primitive.name == "select_n" and not isinstance(inputs[0], Literal):
            constants[equation.outvars[0]] = constants.get(inputs[0])
        elif equation.primitive.name == "dynamic_slice":
            for size, start in zip(inputs[0].aval.shape, inputs[1:], strict=False):
                index = None if isinstance(start, Literal) else constants.get(start)
                if index is not None and not -size <= index < size:
                    raise ValueError(
                        f"{name} takes index {index} of {size} numbers: indices must be from 0 to {size - 1}"
                    )
        for inner in inner_programs(equation):
            _check_indices(name, inner)
