"""A function as it is now, split into its code and the numbers that it reads.

JAX caches by a function's identity, and so goes on using a closure, a global or an attribute that has since changed.
Here each call traces the function again, which is cheap, and compiled programs are looked up by what was traced.
"""

import dataclasses
import numbers
import os
import weakref
from collections.abc import Callable, Hashable
from typing import Any, ClassVar

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var, jaxpr_as_fun, jaxprs_in_params

from jais.core.precision import precise
from jais.core.pytree import Pytree, static
from jais.core.surroundings import refreshed

# JAX makes these anew for each trace. They hold derivative rules, which do not change a value.
_RULES = frozenset({"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"})
_STEPS = frozenset({"sign", "floor", "ceil", "round", "rem", "atan2", "stop_gradient"})
_JAX_FOLDER = os.path.join(jax.__path__[0], "")


class _Token:
    """There is one for each distinct program, so that programs compare by identity."""

    has_rules = False


_TOKENS: weakref.WeakValueDictionary[Hashable, _Token] = weakref.WeakValueDictionary()
_INNER_TOKENS: weakref.WeakKeyDictionary[Any, _Token] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True)
class Code:
    """What is left of a function without its numbers. It equals any other that does the same operations."""

    token: _Token
    inputs: Any
    outputs: Any
    jaxpr: Any = dataclasses.field(compare=False)


class Captured(Pytree):
    """A callable pytree, for arguments like those that it was captured with.

    Attributes:
        arrays: Those that the function closes over, or holds as a pytree.
        scalars: The numbers written in it or read by it, in one vector for each type.
    """

    arrays: tuple[Any, ...]
    scalars: dict[str, Any]
    code: Code = static()

    need_jax: ClassVar[bool] = True

    def __call__(self, *arguments: Any) -> Any:
        jaxpr, variables, scalars = self.code.jaxpr, [], []
        used = dict.fromkeys(self.scalars, 0)

        def opened(atom: Any) -> Any:
            if not _is_scalar(atom):
                return atom
            variables.append(Var(atom.aval))
            scalars.append(self.scalars[name := atom.aval.dtype.name][used[name]])
            used[name] += 1
            return variables[-1]

        equations = [equation.replace(invars=list(map(opened, equation.invars))) for equation in jaxpr.eqns]
        outputs = list(map(opened, jaxpr.outvars))
        program = ClosedJaxpr(_with_inputs(jaxpr, variables, outputs, equations), [])
        results = jaxpr_as_fun(program)(*scalars, *self.arrays, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.code.outputs, results)

    @property
    def reads_arguments(self) -> bool:
        """Whether the result depends on them."""
        jaxpr = self.code.jaxpr
        live = set(map(id, jaxpr.outvars))
        for equation in reversed(jaxpr.eqns):
            if live.intersection(map(id, equation.outvars)):
                live.update(map(id, equation.invars))
        return any(id(atom) in live for atom in jaxpr.invars[len(jaxpr.invars) - self.code.inputs.num_leaves :])

    @property
    def is_continuous(self) -> bool:
        """Whether it is sure to have no jump: nothing in it compares, rounds or counts a float."""
        return not may_jump(self.code.jaxpr)

    def differentiable(self) -> "Captured":
        """Derivative rules from outside JAX cannot be compared, so code that holds one is made to match no other."""
        fresh = dataclasses.replace(self.code, token=_Token())
        return self.replace(code=fresh) if self.code.token.has_rules else self


@precise
def capture(function: Callable[..., Any], *examples: Any) -> Captured:
    """Trace `function` for arguments like `examples`. Of a pytree such as a `Partial`, the numbers are traced too."""
    if not callable(function):
        raise ValueError(f"expected a function, got {type(function).__name__}")
    leaves, structure = jax.tree.flatten(function)
    held = {
        index: leaf for index, leaf in enumerate(leaves) if isinstance(leaf, jax.Array | np.ndarray | numbers.Number)
    }

    def call(held: dict[int, Any], *arguments: Any) -> Any:
        return jax.tree.unflatten(structure, [held.get(index, leaf) for index, leaf in enumerate(leaves)])(*arguments)

    program, shapes = jax.make_jaxpr(call, return_shape=True)(held, *examples)
    scalars: dict[str, list[Any]] = {}
    for atom in filter(_is_scalar, _operands(program.jaxpr)):
        scalars.setdefault(atom.aval.dtype.name, []).append(atom.val)
    # Newer versions of JAX attach the constants, which a cache must not keep.
    jaxpr = _with_inputs(program.jaxpr, program.jaxpr.constvars, program.jaxpr.outvars, program.jaxpr.eqns)
    code = Code(_token(jaxpr, None), jax.tree.structure(examples), jax.tree.structure(shapes), jaxpr)
    vectors = {name: np.array(values, name) for name, values in scalars.items()}
    return Captured((*refreshed(program.consts, function), *held.values()), vectors, code)


def fingerprint(function: Callable[..., Any], *examples: Any) -> Hashable:
    """Equal only for functions that now do the same operations on the same numbers."""
    captured = capture(function, *examples)
    return captured.code, _described([*captured.arrays, *captured.scalars.values()])


def may_jump(jaxpr: Any, *, trusts_interp: bool = False) -> bool:
    """`jnp.interp` compares, but jumps only at a repeated knot, or if it is given values beyond its ends."""

    def floats(atoms: Any) -> list[bool]:
        return [jax.numpy.issubdtype(atom.aval.dtype, np.inexact) for atom in atoms]

    return any(
        (any(floats(equation.invars)) and (equation.primitive.name in _STEPS or not all(floats(equation.outvars))))
        or any(may_jump(inner, trusts_interp=trusts_interp) for inner in jaxprs_in_params(equation.params))
        for equation in jaxpr.eqns
        if not (trusts_interp and equation.params.get("name") == "_interp" and len(equation.invars) == 3)
    )


def _with_inputs(jaxpr: Any, first: Any, outputs: Any, equations: Any) -> Any:
    notes = jaxpr.debug_info._replace(arg_names=None)
    return Jaxpr([], [*first, *jaxpr.invars], outputs, equations, jaxpr.effects, notes)


def _is_scalar(atom: Any) -> bool:
    kind = atom.aval
    return isinstance(atom, Literal) and kind.shape == () and getattr(kind.dtype, "kind", "V") in "biufc"


def _operands(jaxpr: Any) -> list[Any]:
    return [atom for equation in jaxpr.eqns for atom in equation.invars] + list(jaxpr.outvars)


def _token(jaxpr: Any, constants: Any) -> _Token:
    """Of an inner program, such as the body of a loop, the numbers count too. The outermost has no `constants`."""
    places: dict[int, int] = {}

    def named(atom: Any) -> Hashable:
        if not isinstance(atom, Literal):
            return places.setdefault(id(atom), len(places))
        return atom.aval if constants is None and _is_scalar(atom) else (atom.aval, _described(np.asarray(atom.val)))

    parts: list[Hashable] = [(named(atom), atom.aval) for atom in (*jaxpr.constvars, *jaxpr.invars)]
    has_rules = False
    for equation in jaxpr.eqns:
        options: list[Any] = [
            (name, _described(value)) for name, value in equation.params.items() if name not in _RULES
        ]
        if _RULES & equation.params.keys():
            options += [inner.debug_info.func_src_info for inner in jaxprs_in_params(equation.params)]
            has_rules |= _JAX_FOLDER not in options[-1]
        inners = (
            part for value in equation.params.values() for part in (value if isinstance(value, tuple) else [value])
        )
        has_rules |= any(_INNER_TOKENS[inner].has_rules for inner in inners if isinstance(inner, Jaxpr | ClosedJaxpr))
        parts.append((equation.primitive, *map(named, (*equation.invars, *equation.outvars)), *options))
    token = _TOKENS.setdefault((*parts, *map(named, jaxpr.outvars), _described(constants)), _Token())
    token.has_rules = has_rules
    return token


def _described(value: Any) -> Hashable:
    if isinstance(value, Jaxpr | ClosedJaxpr):
        if value not in _INNER_TOKENS:
            _INNER_TOKENS[value] = _token(getattr(value, "jaxpr", value), getattr(value, "consts", ()))
        return _INNER_TOKENS[value]
    if isinstance(value, tuple | list):
        return tuple(map(_described, value))
    if isinstance(value, jax.core.Tracer):
        return _Token()
    if hasattr(value, "__array__") and hasattr(value, "ndim") and not isinstance(value, type):
        is_key = jax.numpy.issubdtype(value.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(value) if is_key else value)
        return array.dtype, array.shape, array.tobytes()
    # What cannot be compared matches nothing, which costs a compilation and never gives a wrong answer.
    return value if isinstance(value, Hashable) else _Token()
