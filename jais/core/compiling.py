"""`jax.jit` for large programs, whose first call would otherwise spend most of its time compiling."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp

P = ParamSpec("P")
T = TypeVar("T")

# On a CPU these cut the time to compile by more than half, and the programs run as fast.
_CPU_OPTIONS = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}


def compiled(*static_argnums: int) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """The options apply to this program alone. JAX allows them only outside any other `jit`."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.cache
        def jitted(outermost: bool) -> Any:
            return jax.jit(function, static_argnums=static_argnums, compiler_options=_options() if outermost else None)

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            result: T = jitted(not isinstance(jnp.negative(0), jax.core.Tracer))(*args, **kwargs)
            return result

        return call

    return decorate


@functools.cache
def _options() -> dict[str, Any]:
    """Those that this version of XLA knows."""
    known = {}
    for name, value in _CPU_OPTIONS.items() if jax.default_backend() == "cpu" else ():
        try:
            jax.jit(lambda x: x, compiler_options={name: value}).lower(0).compile()
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known
