"""A payoff that is a user's function of the spots."""

from collections.abc import Callable
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from jais.core.capture import Captured
from jais.core.checks import Numbers, as_count, as_float, require
from jais.core.functions import captured_for, point_of
from jais.core.pytree import as_pytree, static
from jais.finance.contracts.base import Contract, Control, PricePath, evenly_spaced, forward_control
from jais.finance.models.base import Model
from jais.finance.terms import are_rising, as_term, as_times


class PathPayoff(Contract):
    """Pays `function(spots)` at maturity, for the spots on `num_fixings` evenly spaced dates, or at any `times`.

    Today's spot comes first, so `spots` has a row more than there are dates. The payoff may have any number of regions.

    >>> strangle = PathPayoff(lambda spots: jnp.maximum(spots[-1] - 250, 0) + jnp.maximum(40 - spots[-1], 0), 1.0)
    """

    maturity: Array
    function: Callable[[Array], Array]
    times: Array | None
    num_fixings: int = static()

    WHOLE: ClassVar[tuple[str, ...]] = ("times",)

    def __init__(
        self,
        function: Callable[[Array], Array],
        maturity: Numbers,
        num_fixings: int = 1,
        *,
        times: Numbers | None = None,
    ) -> None:
        self._set(function=as_pytree(function), maturity=as_term("maturity", maturity, "non-negative"))
        self._set(times=None if times is None else as_times("times", times))
        self._set(num_fixings=as_count("num_fixings", num_fixings) if self.times is None else len(self.times))
        if self.times is not None and num_fixings != 1:
            raise ValueError("a PathPayoff needs only one of num_fixings and times")
        if self.times is not None and not self.maturity.ndim:
            require("maturity − the last of times", self.maturity - self.times[-1], lambda gap: gap >= -1e-6, "≥ 0")

    def as_it_is_now(self, model: Model) -> Self:
        return self.replace(function=captured_for(self.function, point_of((self.num_fixings + 1, *model.spot_shape))))

    @property
    def dates(self) -> Array:
        if self.times is None:
            return evenly_spaced(self.maturity, self.num_fixings)
        return jnp.append(jnp.minimum(self.times, self.maturity), self.maturity)

    @property
    def valid(self) -> Array:
        valid = jnp.isfinite(self.maturity) & (self.maturity >= 0)
        return (
            valid if self.times is None else valid & are_rising(self.times) & (self.times[-1] <= self.maturity + 1e-6)
        )

    def payoffs(self, path: PricePath) -> Array:
        return path.discount * one_number(self.function(path.spots[: self.num_fixings + 1]))

    def control(self, path: PricePath, model: Model) -> Control | None:
        return forward_control(path, model)

    @property
    def is_continuous(self) -> bool:
        return isinstance(self.function, Captured) and self.function.is_continuous


def one_number(paid: Numbers) -> Array:
    paid = as_float(paid)
    if paid.size != 1:
        raise ValueError(f"a payoff must be one number, got shape {paid.shape}")
    return paid.reshape(())
