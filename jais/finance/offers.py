"""Quicker routes that a model or a contract offers, and that hold only for the class that offers them."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax

from jais.core.pytree import Pytree, static
from jais.finance.terms import as_type


class Offering(Pytree):
    """A subclass that overrides what its parent does loses the parent's offers, since they may no longer be true.

    Attributes:
        OFFERS: Their names. The class that lists them holds defaults that are always safe.
        HARMLESS: What a subclass may override and still keep them.
        WHOLE: The fields that belong to no single row of a chain, such as a schedule.
        origin: The nearest class that behaves as this one does.
    """

    OFFERS: ClassVar[tuple[str, ...]] = ()
    HARMLESS: ClassVar[tuple[str, ...]] = (
        *("valid", "check", "breakdown", "as_it_is_now"),
        *("WHOLE", "origin", "_has_constructor"),
    )
    WHOLE: ClassVar[tuple[str, ...]] = ()
    origin: ClassVar[type]
    _has_constructor: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        order = cls.__mro__
        if "__init__" not in vars(cls):
            _mark_static(cls)
            if cls._has_constructor:
                cls.__init__ = _extended(cls.__init__, cls)  # type: ignore[method-assign]
        cls._has_constructor = "__init__" in vars(cls)
        super().__init_subclass__()
        cls.origin = next(each for each in order if is_built_in(each) or cls._is_changed_by(each))
        if not is_built_in(cls.origin):
            safe = vars(next(each for each in order if "OFFERS" in vars(each)))
            renewed = {name for each in order[: order.index(cls.origin) + 1] for name in vars(each)}
            for name in set(cls.OFFERS) - renewed:
                setattr(cls, name, safe[name])

    @classmethod
    def _is_changed_by(cls, each: type) -> bool:
        parents = cls.__mro__[cls.__mro__.index(each) + 1 :]
        own = {name for name in vars(each) if not name.startswith(("__", "_abc"))} - {*cls.OFFERS, *cls.HARMLESS}
        return any(name in vars(parent) for name in own for parent in parents)

    def with_arrays(self) -> Self:
        """With plain numbers as arrays, since a user's class has no constructor that sees to it."""
        if is_built_in(type(self)):
            return self
        fields = {name: value for name, value in self.leaf_fields().items() if _is_plain(value)}
        return self.replace(
            **{name: as_type(value, bool if isinstance(value, bool) else float) for name, value in fields.items()}
        )

    def undeclared_vectors(self) -> list[str]:
        """A user's vector fields, if their class does not say which are shared."""
        users = [each for each in type(self).__mro__ if not is_built_in(each)]
        own = [] if any("WHOLE" in vars(each) for each in users) else users
        names = [name for each in own for name in inspect.get_annotations(each)]
        return [name for name in names if getattr(self.rows().get(name), "ndim", 0)]

    def rows(self) -> dict[str, Any]:
        """The fields that may hold a number for each row of a chain."""
        fields = self.leaf_fields().items()
        return {name: value for name, value in fields if name not in self.WHOLE and hasattr(value, "ndim")}


def _mark_static(kind: type) -> None:
    """A count, a switch or a word shapes the program. Traced, it could not index or branch."""
    traced = {"spot", "rate", "volatility", *getattr(kind, "__dataclass_fields__", ())}
    for name, annotation in inspect.get_annotations(kind).items():
        default = vars(kind).get(name, dataclasses.MISSING)
        is_plain = getattr(annotation, "__name__", annotation) in ("int", "bool", "str")
        if is_plain and name not in traced and not isinstance(default, dataclasses.Field):
            setattr(kind, name, static(default=default))


def _extended(constructor: Callable[..., None], kind: type) -> Callable[..., None]:
    """The parent's constructor, which also takes a subclass's new fields by name."""

    def extended(self: Offering, *args: Any, **kwargs: Any) -> None:
        new = [field for field in dataclasses.fields(kind) if field.name in inspect.get_annotations(kind)]
        given = {field.name: kwargs.pop(field.name, field.default) for field in new}
        if missing := [name for name, value in given.items() if value is dataclasses.MISSING]:
            raise TypeError(f"{kind.__name__} needs {missing[0]}=, by name")
        constructor(self, *args, **kwargs)
        self._set(**given)

    return extended


def _is_plain(value: Any) -> bool:
    return isinstance(value, int | float | list | tuple) and not hasattr(value, "_fields")


def is_all_built_in(terms: Offering) -> bool:
    """With any models or contracts that it holds."""
    held = jax.tree.leaves(terms.leaf_fields(), is_leaf=lambda node: isinstance(node, Offering))
    return is_built_in(type(terms)) and all(is_all_built_in(each) for each in held if isinstance(each, Offering))


def is_built_in(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "jais"
