"""`jax.jit` for large programs, whose first call would otherwise spend most of its time compiling."""

import functools
import inspect
import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.extend.core import get_opaque_trace_state

from jais.core.mistakes import check_key, explaining_tracers

T = TypeVar("T")

# On a CPU these cut the time to compile by more than half, and the programs run as fast.
_CPU_OPTIONS = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_prefer_vector_width": 512,
}


def compiled(*static_argnums: int) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """The options apply to this program alone. JAX allows them only outside any transformation.

    A bad `key`, or a function that JAX cannot trace, raises a `ValueError` that explains it.
    """

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        @functools.cache
        def jitted(outermost: bool) -> Any:
            return jax.jit(function, static_argnums=static_argnums, compiler_options=_options() if outermost else None)

        names = list(inspect.signature(function).parameters)

        @functools.wraps(function)
        def call(*args: Any) -> T:
            if "key" in names:
                check_key(args[names.index("key")])
            with explaining_tracers():
                result: T = jitted(is_outermost())(*args)
            return result

        return call

    return decorate


def is_outermost() -> bool:
    """Whether no `jit`, `vmap` or `grad` is tracing."""
    with jax.core.eval_context():
        eager = get_opaque_trace_state()
    return bool(get_opaque_trace_state() == eager)


@functools.cache
def _options() -> dict[str, Any]:
    """Those that this version of XLA knows, and that the user has not set."""
    known = {}
    for name, value in _CPU_OPTIONS.items() if jax.default_backend() == "cpu" else ():
        if name in os.environ.get("XLA_FLAGS", ""):
            continue
        try:
            jax.jit(lambda x: x, compiler_options={name: value}).lower(0).compile()
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known
