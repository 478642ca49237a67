"""Evaluating a user's function of one point at a batch of them."""

import weakref
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.backend import is_outermost
from jais.core.batching import map_within_memory
from jais.core.black_box import BlackBox, on_host
from jais.core.capture import Captured, Code, capture
from jais.core.compiling import compiled
from jais.core.mistakes import UNTRACEABLE, agree, explaining_tracers, numpy_value
from jais.core.problem import PointFunction
from jais.core.surroundings import watching_noise

Function: TypeAlias = Captured | BlackBox

TRIAL_CALLS = 4  # The most that it takes to find that a function is a black box.
_NEED_JAX: weakref.WeakKeyDictionary[object, object] = weakref.WeakKeyDictionary()


def as_function(name: str, function: Callable[..., Any], like: Any, trial: Callable[[Captured], Array]) -> Function:
    """The function as it is now, for points `like` this one: captured if JAX can trace it, and otherwise a black box.

    `trial` gives a batch of points at which the two can be compared.
    """
    if not callable(function):
        raise ValueError(f"{name} must be a function of one point, got {type(function).__name__}")
    if not is_outermost():
        if isinstance(function, BlackBox):
            raise ValueError(UNTRACEABLE)
        traceable = captured_for(function, like)
        _is_plain(name, function, traceable, like)
        return traceable
    if isinstance(function, BlackBox):
        return function
    is_noisy = watching_noise(function)
    try:
        # On the device once, not for each batch.
        captured: Captured = jax.device_put(capture(function, like))
    except Exception:  # A real fault is raised again by the first real point.
        return BlackBox(function)
    # A function that catches JAX's error, or that draws random numbers, is traced as something that it is not.
    if is_noisy() or not captured.reads_arguments:
        return BlackBox(function)
    if _is_plain(name, function, captured, like):
        points = trial(captured)
        traced = np.asarray(values_at(captured, points))
        for row, point in enumerate(on_host(points)[: TRIAL_CALLS - 2]):
            value = numpy_value(name, function, point)
            if value is not None and not agree(value[None], traced[row, None], traced):
                return BlackBox(function)
    return captured


def _is_plain(name: str, function: Callable[..., Any], captured: Captured, like: Any) -> bool:
    """Whether it gives a value without JAX. Asking traces it again, so a no is remembered."""
    token, source = captured.code.token, getattr(function, "__code__", type(function))
    if _NEED_JAX.get(token) is not source and numpy_value(name, function, np.ones(like.shape, like.dtype)) is not None:
        return True
    _NEED_JAX[token] = source
    return False


def captured_for(function: Callable[..., Any], *like: Any) -> Captured:
    """For a function that must be traceable."""
    with explaining_tracers():
        captured = capture(function, *like)
    return captured if is_outermost() else captured.differentiable()


def point_of(shape: tuple[int, ...]) -> Any:
    """A stand-in for a point of JAX's default float type."""
    return jax.ShapeDtypeStruct(shape, jnp.result_type(float))


def one_of(points: Array) -> Any:
    return jax.ShapeDtypeStruct(points.shape[1:], jax.dtypes.canonicalize_dtype(points.dtype))


def code_of(function: object) -> Code | None:
    return function.code if isinstance(function, Captured) else None


def codes_in(tree: Any) -> tuple[Code, ...]:
    """Of the functions that it holds. They own a program that takes it."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Captured))
    return tuple(node.code for node in nodes if isinstance(node, Captured))


def values_at(function: Function, points: Array) -> Array:
    """As floats, unless they are complex or boolean."""
    if isinstance(function, BlackBox):
        return as_numbers(function.at(points))
    return _mapped(function, _narrowed(points), owner=function.code)


def has_gradient(function: Function, like: Any) -> bool:
    """Whether it is a number that JAX can differentiate, and that does not only jump; or a black box that gives one."""
    if isinstance(function, BlackBox):
        return function.gradient
    try:
        return capture(jax.grad(function), like).reads_arguments
    except Exception:  # JAX raises many kinds, for loops, callbacks and other shapes.
        return False


def gradients_at(function: Function, points: Array) -> tuple[Array, Array]:
    """The values, and their flat gradients in these points, which have no part in any derivative."""
    if isinstance(function, BlackBox):
        values, gradients = function.with_gradients(points)
        return as_numbers(values), cast(Array, gradients)
    return _with_gradients(function, _narrowed(points), owner=function.code)


@compiled()
def _with_gradients(function: Captured, points: Array) -> tuple[Array, Array]:
    both = jax.value_and_grad(jax.lax.stop_gradient(function))
    found = map_within_memory(lambda point: jnp.hstack(both(point)), points)
    return found[:, 0], found[:, 1:]


def as_numbers(values: np.ndarray) -> Array:
    """Whole numbers become floats, and nothing is rounded."""
    return cast(Array, values.astype(float) if values.dtype.kind in "iu" else values)


@np.errstate(over="ignore")
def _narrowed(points: Any) -> Any:
    return points.astype(jax.dtypes.canonicalize_dtype(points.dtype)) if isinstance(points, np.ndarray) else points


def _wide(dtype: Any) -> Any:
    return jnp.result_type({"b": bool, "c": complex}.get(dtype.kind, float))


@compiled()
def _mapped(function: Captured, points: Array) -> Array:
    values = map_within_memory(lambda point: jnp.asarray(function(point)), points)
    return values.astype(_wide(values.dtype))


def evaluate(function: PointFunction | None, points: Array) -> Array:
    """A real function at each point, inside a traced program; ones if there is no function."""
    if function is None:
        return jnp.ones(len(points))
    return as_real("the function", values_at(captured_for(function, one_of(points)), points))


def evaluate_scalar(name: str, function: PointFunction, points: Array) -> Array:
    """`evaluate`, for a function that must return one number."""
    return as_scalars(name, evaluate(function, points))


def as_real(name: str, values: Array) -> Array:
    if values.dtype.kind == "c":
        raise ValueError(f"{name} must be real: return the real and imaginary parts as an array")
    return values.astype(float)


def as_scalars(name: str, values: Array) -> Array:
    if values.size != len(values):
        raise ValueError(f"{name} must return one number for one point, got shape {values.shape[1:]}")
    return as_real(name, values).reshape(len(values))
