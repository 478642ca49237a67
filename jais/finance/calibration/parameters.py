"""The numbers of a model that a fit moves, as one vector."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jais.finance.models.base import Model
from jais.finance.models.market import Curve
from jais.finance.offers import is_built_in

_MARKET = ("spot", "rate", "dividend_yield", "dividends", "shift")
# Wide of any market. A fit that ends on one has not been pinned down by the quotes.
BOUNDS = {
    "volatility": (1e-3, 10.0),
    "v0": (1e-6, 25.0),
    "kappa": (1e-3, 100.0),
    "theta": (1e-6, 25.0),
    "xi": (1e-3, 30.0),
    "rho": (-0.999, 0.999),
    "jump_rate": (1e-4, 50.0),
    "jump_mean": (-2.0, 2.0),
    "jump_std": (1e-3, 2.0),
}
_NEAR_BOUND = 2e-4


class Parameters(NamedTuple):
    """Some fields of a model. Of a `Curve` only the rates move, and of another pytree all the numbers."""

    names: tuple[str, ...]

    @classmethod
    def of(cls, model: Model, fixed: Sequence[str]) -> "Parameters":
        fields, fixed = model.leaf_fields(), [fixed] if isinstance(fixed, str) else fixed
        _require_known("fixed", fixed, fields)
        free = (name for name in fields if name not in (*_MARKET, *fixed))
        names = tuple(name for name in free if any(leaf.dtype.kind == "f" for leaf in _leaves(fields[name])))
        if not names:
            raise ValueError(f"{type(model).__name__} has no free parameter: hold a function's numbers in a Partial")
        return cls(names)

    def numbers(self, model: Model) -> np.ndarray:
        return np.concatenate([np.ravel(leaf) for name in self.names for leaf in _leaves(getattr(model, name))])

    def labels(self, model: Model) -> list[str]:
        """The field of each number."""
        return [name for name in self.names for leaf in _leaves(getattr(model, name)) for _ in range(leaf.size)]

    def put(self, model: Model, numbers: Array | np.ndarray) -> Model:
        changes, used = {}, 0
        for name in self.names:
            field, parts = getattr(model, name), []
            for leaf in _leaves(field):
                parts.append(numbers[used : (used := used + leaf.size)].reshape(leaf.shape))
            if isinstance(field, Curve):
                parts.insert(0, field.times)
            changes[name] = jax.tree.unflatten(jax.tree.structure(field), parts)
        return model.replace(**changes)

    def bounds(self, model: Model, given: Mapping[str, tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
        """A user's model has none of ours, since its names may mean other things."""
        _require_known("bounds", list(given), model.leaf_fields())
        if empty := [name for name, (low, high) in given.items() if not low < high]:
            raise ValueError(f"the bounds of {empty[0]} must be a low and then a high one: to hold it, pass fixed=")
        own = BOUNDS if is_built_in(model.origin) and not callable(getattr(model, "volatility", None)) else {}
        low, high = np.array([{**own, **given}.get(name, (-np.inf, np.inf)) for name in self.labels(model)], float).T
        return low, high

    def at_bounds(self, model: Model, bounds: tuple[np.ndarray, np.ndarray]) -> tuple[str, ...]:
        numbers = self.numbers(model)
        reach = _NEAR_BOUND * np.maximum(np.abs(numbers), 1)
        near = np.minimum(numbers - bounds[0], bounds[1] - numbers) < reach
        return tuple(dict.fromkeys(name for name, is_near in zip(self.labels(model), near, strict=True) if is_near))


def _leaves(field: Any) -> list[Any]:
    return [field.rates] if isinstance(field, Curve) else jax.tree.leaves(field)


def _require_known(argument: str, names: Sequence[str], fields: Mapping[str, Any]) -> None:
    if unknown := [name for name in names if name not in fields]:
        raise ValueError(f"{argument} names {unknown[0]!r}, but the model's fields are {', '.join(fields)}")
