"""A result whose derivative is worked out as a whole, since reverse mode cannot pass the driver's loops."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from jais.core import replicates
from jais.core.margins import CannotDifferentiate
from jais.core.precision import precise
from jais.core.pytree import Pytree, static

T = TypeVar("T")

_FEW_COLUMNS = 4  # Forward mode takes about as long for so many as reverse mode does for a row.


class Varied(Pytree):
    """A tree, of which the leaves at some places are differentiated in. `with_errors`: all replicates are wanted."""

    tree: Any
    moving: tuple[int, ...] = static()
    with_errors: bool = static()

    @property
    def numbers(self) -> Array:
        return self.flat(self.tree)

    def flat(self, tree: Any) -> Array:
        """The moving leaves of a tree like this one, as a vector."""
        leaves = jax.tree.leaves(tree)
        return ravel_pytree([leaves[index] for index in self.moving])[0]

    def at(self, numbers: Array) -> Any:
        leaves, structure = jax.tree.flatten(self.tree)
        new = dict(zip(self.moving, ravel_pytree([leaves[index] for index in self.moving])[1](numbers), strict=True))
        return jax.tree.unflatten(structure, [new.get(index, leaf) for index, leaf in enumerate(leaves)])

    def extended(self, number: Array) -> "Varied":
        """The pair of the tree and one more number, which comes last."""
        return Varied((self.tree, number), (*self.moving, len(jax.tree.leaves(self.tree))), self.with_errors)


def differentiable(
    plain: Callable[[Any, Any], T], rule: Callable[[Varied, Any], tuple[T, Any]], terms: Any, rest: Any
) -> T:
    """`plain(terms, rest)`, with a derivative in the terms.

    The `rule` gives the result again, and a tree like it that holds None, or what has a method `along`, as a `Jacobian`
    does. Where all inputs are concrete, as under an eager `jax.grad`, it runs eagerly.
    """
    traced, rebuilt, places = _split((terms, rest))
    if not traced:
        return plain(terms, rest)
    count = len(jax.tree.leaves(terms))

    @precise
    def differentiated(primals: Any, tangents: Any) -> tuple[T, Any]:
        (values, replicate), pairs = primals, zip(places, tangents[0], strict=True)
        changes = {place: each for place, each in pairs if place < count and not isinstance(each, SymbolicZero)}
        is_concrete = not any(isinstance(each, jax.core.Tracer) for each in values)
        terms, rest = rebuilt(undifferentiated(values, "a second derivative would miss a kink"))
        with jax.core.eval_context() if is_concrete else contextlib.nullcontext():
            if changes:
                result, slopes = rule(Varied(terms, tuple(changes), replicate is not None), rest)
            else:
                result = plain(terms, rest)
                slopes = blank(result)
        direction = ravel_pytree(list(changes.values()))[0]

        def tangent(leaf: Any, slope: Any) -> Any:
            if slope is None:
                return SymbolicZero(jax.typeof(leaf).to_tangent_aval())
            return slope.along(direction, replicate).astype(leaf.dtype)

        return result, jax.tree.map(tangent, result, slopes)

    function = jax.custom_jvp(lambda traced, replicate: plain(*rebuilt(traced)))
    function.defjvp(differentiated, symbolic_zeros=True)
    result: T = function(traced, replicates.current())
    return result


def blank(result: T) -> T:
    """With None for each leaf."""
    return jax.tree.map(lambda leaf: None, result)  # type: ignore[no-any-return]


def undifferentiated(tree: T, reason: str) -> T:
    """The same, but to differentiate any number in it raises."""
    traced, rebuilt, _ = _split(tree, floats_only=True)

    def refuse(*_: Any) -> Any:
        raise CannotDifferentiate(reason)

    same = jax.custom_jvp(lambda traced: traced)
    same.defjvp(refuse)
    return rebuilt(same(traced)) if traced else tree


def jacobian(function: Callable[[Array], Array], at: Array) -> Array:
    """By the quicker mode, unless the function allows only the other, as with a `while_loop` or a `custom_vjp`."""
    modes = [jax.jacfwd, jax.jacrev][:: 1 if at.size <= _FEW_COLUMNS * jax.eval_shape(function, at).size else -1]
    try:
        return jnp.asarray(modes[0](function)(at))
    except (TypeError, ValueError):
        return jnp.asarray(modes[1](function)(at))


def _split(tree: Any, *, floats_only: bool = False) -> tuple[list[Any], Callable[[list[Any]], Any], list[int]]:
    """The leaves that are traced, the way to put others in their places, and those places."""
    leaves, structure = jax.tree.flatten(tree)
    places = [
        index
        for index, leaf in enumerate(leaves)
        if isinstance(leaf, jax.core.Tracer) and (not floats_only or jnp.issubdtype(leaf.dtype, jnp.inexact))
    ]

    def rebuilt(traced: list[Any]) -> Any:
        return jax.tree.unflatten(
            structure, (dict(enumerate(leaves)) | dict(zip(places, traced, strict=True))).values()
        )

    return [leaves[index] for index in places], rebuilt, places
