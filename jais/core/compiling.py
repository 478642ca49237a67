"""`jax.jit` for programs whose first call would otherwise spend most of its time compiling."""

import contextlib
import contextvars
import functools
import os
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
from jax.extend.core import get_opaque_trace_state

from jais.core.capture import Captured, capture
from jais.core.mistakes import explaining_tracers
from jais.core.precision import precise

T = TypeVar("T")

# On a CPU these cut the time to compile by more than half, and the programs run as fast.
_CPU_OPTIONS = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_prefer_vector_width": 512,
}
_MAX_USER_PROGRAMS = 64

_COMPILER: contextvars.ContextVar[ThreadPoolExecutor | None] = contextvars.ContextVar("compiler", default=None)


def compiled(
    *static_argnums: int, donate: tuple[int, ...] = (), small: bool = False
) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """The options apply to this program alone. JAX allows them only outside any transformation.

    A call whose arguments hold a user's code names it as `owner`. Only the latest such programs are kept.

    Args:
        static_argnums: As for `jax.jit`.
        donate: The arguments whose memory the result may take over.
        small: It does so little that it is not worth optimising. A call may say otherwise.
    """

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        @precise
        @functools.wraps(function)
        def call(*args: Any, owner: Hashable = None, small: bool = small) -> Any:
            outermost = is_outermost()
            jitted = (_ours if owner is None else _theirs)(function, static_argnums, donate, small, outermost, owner)
            if outermost and (compiler := _COMPILER.get()) is not None:
                traced = jitted.trace(*args)
                compiler.submit(traced.lower().compile)
                return traced.out_info
            with explaining_tracers():
                return jitted(*args)

        return call

    return decorate


def _jit(
    function: Any, static: tuple[int, ...], donate: tuple[int, ...], small: bool, outermost: bool, owner: Any
) -> Any:
    # JAX keeps programs for as long as the function lives, so an owner's get a function of their own.
    own = function if owner is None else functools.wraps(function)(lambda *args: function(*args))
    if not outermost:
        return jax.jit(own, static_argnums=static)
    return jax.jit(own, static_argnums=static, donate_argnums=donate, compiler_options=_options(small))


_ours, _theirs = functools.cache(_jit), functools.lru_cache(_MAX_USER_PROGRAMS)(_jit)


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Within this, a `compiled` call only returns shapes, while other threads compile its program side by side."""
    with ThreadPoolExecutor(os.cpu_count()) as compiler:
        token = _COMPILER.set(compiler)
        try:
            yield
        finally:
            _COMPILER.reset(token)


def freshly(function: Callable[..., T], *args: Any) -> T:
    """`function(*args)` as one program, which is traced now and compiled only if its code is new."""
    with explaining_tracers():
        captured = capture(function, *args)
    captured = captured if is_outermost() else captured.differentiable()
    result: T = _called(captured, args, owner=captured.code)
    return result


@compiled()
def _called(captured: Captured, args: tuple[Any, ...]) -> Any:
    return captured(*args)


def is_outermost() -> bool:
    """Whether no `jit`, `vmap` or `grad` is tracing."""
    with jax.core.eval_context():
        eager = get_opaque_trace_state()
    return bool(get_opaque_trace_state() == eager)


@functools.cache
def _options(small: bool) -> dict[str, Any]:
    """Those that this version of XLA knows, and that the user has not set."""
    if small:
        return {
            name: 0 if name == "xla_backend_optimization_level" else value for name, value in _options(False).items()
        }
    known = {}
    for name, value in _CPU_OPTIONS.items() if jax.default_backend() == "cpu" else ():
        if name not in os.environ.get("XLA_FLAGS", ""):
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                jax.jit(lambda x: x, compiler_options={name: value}).lower(0).compile()
                known[name] = value
    return known
