"""The interface of every sampler."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from jax import Array

from jais.core.estimate import Estimate

StateT = TypeVar("StateT")
InfoT = TypeVar("InfoT")


class Sampler(NamedTuple, Generic[StateT, InfoT]):
    """Three pure functions over an immutable state.

    Attributes:
        init: `proposal -> state`.
        step: `(key, state) -> (state, info)`: draw, weight, accumulate, adapt.
        estimate: `state -> Estimate`.
    """

    init: Callable[[Any], StateT]
    step: Callable[[Array, StateT], tuple[StateT, InfoT]]
    estimate: Callable[[StateT], Estimate]
