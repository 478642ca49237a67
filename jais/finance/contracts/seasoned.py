"""Contracts that are under way."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.checks import Numbers, as_float, require, require_finite
from jais.finance.contracts.base import Contract, PricePath
from jais.finance.models.base import Model


class Seasoned(Contract):
    """A contract of your own whose first `dates` are past, and so negative, with the spots on each of them.

    Its `payoffs` see today and then all its dates, as when it was new. A past date's discount is 0.
    """

    contract: Contract
    past_fixings: Array

    WHOLE = ("past_fixings",)

    def __init__(self, contract: Contract, past_fixings: Numbers) -> None:
        if not isinstance(contract, Contract) or contract.is_watched or contract.can_exercise:
            raise ValueError("Seasoned takes a contract on dates with no early exercise: give others today's state")
        contract = contract.with_arrays()
        self._set(contract=contract, past_fixings=as_past(contract.schedule, past_fixings))

    @property
    def dates(self) -> Array:
        return self.contract.schedule[len(self.past_fixings) :]

    def check(self, spot_shape: tuple[int, ...]) -> None:
        check_fixings(self.past_fixings, spot_shape)
        self.contract.check(spot_shape)

    @property
    def valid(self) -> Array:
        ahead: Any = self.contract.replace(dates=jnp.maximum(self.contract.schedule, 0))
        return super().valid & jnp.all(jnp.isfinite(self.past_fixings)) & ahead.valid  # type: ignore[no-any-return]

    def as_it_is_now(self, model: Model) -> Self:
        return self.replace(contract=self.contract.as_it_is_now(model))

    def payoffs(self, path: PricePath) -> Array:
        return self.contract.payoffs(whole_path(path, self.contract.schedule, self.past_fixings))

    def breakdown(self, path: PricePath) -> dict[str, Array]:
        return self.contract.breakdown(whole_path(path, self.contract.schedule, self.past_fixings))


def as_past(dates: Array, past_fixings: Numbers) -> Array:
    """A row for each of the first dates. One that is today may have its fixing, and has then paid."""
    fixings = jnp.atleast_1d(as_float(past_fixings))
    count = len(fixings)
    require_finite("past_fixings", past_fixings)
    require("dates", dates, lambda times: np.isfinite(times) & (np.diff(times, prepend=-np.inf) >= 0), "rising")
    if count >= len(dates):
        raise ValueError(f"past_fixings has {count} rows for {len(dates)} dates, so no date is left")
    expected = f"past in its first {count} only, which is the number of rows in past_fixings"
    require("dates", dates, lambda times: np.all(times[:count] <= 0) & np.all(times[count:] >= 0), expected)
    return fixings


def check_fixings(past_fixings: Array, spot_shape: tuple[int, ...]) -> None:
    if past_fixings.size != len(past_fixings) * np.prod(spot_shape):
        raise ValueError(f"each row of past_fixings needs the model's spots, of shape {spot_shape}")


def whole_path(path: PricePath, dates: Array, past_fixings: Array) -> PricePath:
    return path.with_past(dates[: len(past_fixings)], past_fixings) if len(past_fixings) else path
