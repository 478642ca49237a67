"""Where a JAX function may jump: the margin of each comparison or rounding in it, which is zero at the jump.

Only an operation that depends both on the point and on the numbers to differentiate in counts. A function with its own
derivative rule is taken at its word.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal, jaxprs_in_params

from jais.core.capture import may_jump

T = TypeVar("T")

_ON_POINT, _ON_NUMBERS, _ON_BOTH = 1, 2, 3
_NONE: Any = np.zeros(0, np.float32)
_COMPARISONS = frozenset({"lt", "le", "gt", "ge", "eq", "ne", "lt_to", "le_to"})
_CALLS = frozenset({"jit", "closed_call", "remat2", "checkpoint"})
# The pivots of `lu` cancel in whatever it solves.
_TRUSTED = frozenset({"custom_jvp_call", "custom_vjp_call", "is_finite", "lu"})


class CannotDifferentiate(TypeError):
    """Raised for a derivative that might be wrong."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f"JAX cannot differentiate this estimate: {reason}. Take a difference of two calls with one key, or pass "
            "the call's inputs through jax.lax.stop_gradient to hold it constant"
        )


class _Evaluated(NamedTuple):
    """A program's results, what each depends on, and the margins."""

    results: list[Any]
    sources: list[int]
    margins: Array


def with_margins(function: Callable[[Array, Array], T]) -> Callable[[Array, Array], tuple[T, Array]]:
    """`function(numbers, point)`, with its margins in one vector. One in a branch that is not taken is infinite."""

    def evaluate(numbers: Array, point: Array) -> tuple[T, Array]:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(numbers, point)
        found = _evaluated(program, [numbers, point], [_ON_NUMBERS, _ON_POINT])
        return jax.tree.unflatten(jax.tree.structure(shapes), found.results), found.margins

    return jax.jit(evaluate)


def continuous(function: Callable[..., T]) -> Callable[..., T]:
    """The same function, for one that is known to have no jump although it compares."""

    def known_to_be_continuous(*args: Any) -> T:
        return function(*args)

    return jax.jit(known_to_be_continuous)


def _evaluated(program: Any, arguments: Sequence[Any], sources: Sequence[int]) -> _Evaluated:
    jaxpr, constants = getattr(program, "jaxpr", program), getattr(program, "consts", ())
    known = {name: (value, 0) for name, value in zip(jaxpr.constvars, constants, strict=True)}
    known |= dict(zip(jaxpr.invars, zip(arguments, sources, strict=True), strict=True))
    used = {id(atom) for atoms in (*(each.invars for each in jaxpr.eqns), jaxpr.outvars) for atom in atoms}

    def read(atoms: Any) -> tuple[list[Any], list[int]]:
        pairs = [(atom.val, 0) if isinstance(atom, Literal) else known[atom] for atom in atoms]
        return [value for value, _ in pairs], [source for _, source in pairs]

    margins = [jnp.zeros(0)]
    for equation in jaxpr.eqns:
        found = _applied(equation, *read(equation.invars), [id(each) in used for each in equation.outvars])
        known |= dict(zip(equation.outvars, zip(found.results, found.sources, strict=True), strict=True))
        margins += [found.margins.ravel().astype(float)] if found.margins.size else []
    return _Evaluated(*read(jaxpr.outvars), jnp.concatenate(margins))


def _applied(equation: Any, arguments: list[Any], sources: list[int], is_used: list[bool]) -> _Evaluated:
    name, options, source = equation.primitive.name, equation.params, _joined(sources)
    name = options["name"] if options.get("name") in ("searchsorted", "known_to_be_continuous") else name
    if source == _ON_BOTH and name in _CALLS:
        return _evaluated(options.get("jaxpr") or options["call_jaxpr"], arguments, sources)
    if source == _ON_BOTH and name in ("scan", "cond"):
        return (_scanned if name == "scan" else _branched)(equation, arguments, sources)
    results = equation.primitive.bind(*arguments, **equation.primitive.get_bind_params(options))
    results = list(results) if equation.primitive.multiple_results else [results]
    source &= _ON_POINT if name == "stop_gradient" else _ON_BOTH
    is_real = any(jnp.issubdtype(atom.aval.dtype, jnp.floating) for atom in equation.invars)
    is_open = source == _ON_BOTH and is_real and name not in (*_TRUSTED, "known_to_be_continuous")
    margins = _margins(name, equation, arguments, is_used) if is_open else _NONE
    return _Evaluated(results, [source] * len(results), margins)


def _margins(name: str, equation: Any, arguments: list[Any], is_used: list[bool]) -> Any:
    x, options = jnp.asarray(arguments[0]), equation.params
    if name in _COMPARISONS:
        return _NONE if equation.invars[0] is equation.invars[1] else x - arguments[1]
    kinds = {out.aval.dtype.kind for out, used in zip(equation.outvars, is_used, strict=True) if used}
    if name in ("sign", "atan2") or (name == "convert_element_type" and "b" in kinds):
        return x
    if name in ("floor", "ceil") or (name == "convert_element_type" and kinds & {"i", "u"}):
        return x - jnp.round(x)
    if name == "round":
        return x - jnp.floor(x) - 0.5
    if name == "rem":
        return x - arguments[1] * jnp.round(x / arguments[1])
    if name == "searchsorted":
        return jnp.min(jnp.abs(jnp.asarray(arguments[1])[..., None] - x), axis=-1)
    if name in ("argmax", "argmin"):
        gaps = _gaps(x, options["axes"][0])
        return gaps[..., -1:] if name == "argmax" else gaps[..., :1]
    if name in ("sort", "top_k"):  # The sorted values themselves have only kinks.
        return _gaps(x, options.get("dimension", options.get("axis", -1))) if any(is_used[1:]) else _NONE
    if (kinds - {"f", "c"} and name != "while") or any(map(may_jump, jaxprs_in_params(options))):
        raise CannotDifferentiate(f"a jump may hide in the function's `{name}`, where jais cannot look")
    return _NONE


def _gaps(x: Array, axis: int) -> Array:
    return jnp.diff(jnp.sort(jnp.moveaxis(x, axis, -1)))


def _scanned(equation: Any, arguments: list[Any], sources: list[int]) -> _Evaluated:
    options, inner = equation.params, getattr(equation.params["jaxpr"], "jaxpr", equation.params["jaxpr"])

    def count_whole(outer: Any, own: Any) -> int:
        """Those that are not taken a step at a time. How JAX records this differs between its versions."""
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, own, strict=True))

    end, carried = count_whole(equation.invars, inner.invars), count_whole(equation.outvars, inner.outvars)
    start, found = end - carried, []

    def step(carry: Any, inputs: Any) -> Any:
        found.append(_evaluated(options["jaxpr"], [*arguments[:start], *carry, *inputs], sources))
        return found[-1].results[:carried], (found[-1].results[carried:], found[-1].margins)

    # What the carry depends on may spread from step to step.
    while True:
        jax.eval_shape(
            lambda: step(arguments[start:end], [jnp.zeros(x.aval.shape, x.aval.dtype) for x in inner.invars[end:]])
        )
        spread = [old | new for old, new in zip(sources[start:end], found[-1].sources, strict=False)]
        if spread == sources[start:end]:
            break
        sources = [*sources[:start], *spread, *sources[end:]]
    carry, (outputs, margins) = jax.lax.scan(
        lambda carry, inputs: step(carry, inputs),
        arguments[start:end],
        arguments[end:],
        options["length"],
        options["reverse"],
    )
    return _Evaluated([*carry, *outputs], [*spread, *found[-1].sources[carried:]], margins)


def _branched(equation: Any, arguments: list[Any], sources: list[int]) -> _Evaluated:
    def evaluated(branch: Any) -> _Evaluated:
        return _evaluated(branch, arguments[1:], sources[1:])

    branches = equation.params["branches"]
    size = max(jax.eval_shape(lambda each=each: evaluated(each).margins).size for each in branches)

    def padded(branch: Any) -> Any:
        results, _, margins = evaluated(branch)
        return results, jnp.pad(margins, (0, size - margins.size), constant_values=jnp.inf)

    results, margins = jax.lax.switch(arguments[0], [lambda each=each: padded(each) for each in branches])
    return _Evaluated(results, [_ON_BOTH] * len(results), margins)


def _joined(sources: Sequence[int]) -> int:
    return sum(flag for flag in (_ON_POINT, _ON_NUMBERS) if any(source & flag for source in sources))
