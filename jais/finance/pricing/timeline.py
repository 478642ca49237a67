"""The times at which a contract's paths are drawn."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.backend import xp
from jais.core.pytree import Pytree, static
from jais.finance.contracts.base import Contract
from jais.finance.models.base import Model
from jais.finance.models.market import due
from jais.paths.grid import last_blocks, subdivided

REFINEMENTS = (1, 2, 4, 8)
_CROWDING = 4.0  # For each active time.


class Anchors(NamedTuple):
    """A contract's dates and the dividends' in one rising vector, the cash at each, and where the dates are in it."""

    times: Array
    cash: Array
    places: Array | slice

    @classmethod
    def of(cls, contract: Contract, model: Model, now: Array) -> "Anchors":
        dates = jnp.where(contract.schedule > 0, contract.schedule, now)
        if not len(model.cash_dividends):
            return cls(dates, jnp.zeros_like(dates), slice(None))
        paid, cash = due(model.cash_dividends, dates)
        # A date sees the spot after a dividend of the same day.
        times = jnp.concatenate([paid, dates])
        cash = jnp.concatenate([cash, jnp.zeros((len(dates), *cash.shape[1:]))])
        order = jnp.argsort(jax.lax.stop_gradient(times), stable=True)
        return cls(times[order], cash[order], jnp.argsort(order)[len(paid) :])


class Grid(NamedTuple):
    """Times from today on, the cash that each step ends with, and the steps that end by each anchor."""

    times: Array
    cash: Array
    ends: Array


class Timeline(Pytree):
    """A fine grid and, where steps cause an error, grids a half and a quarter as fine.

    Attributes:
        blocks: The steps of the coarsest grid that end by each anchor.
        order: The power of the step's length in the error; None if there is no error.
        refinement: Each step is cut into this many more.
        crowding: Steps are even in log(1 + crowding × time), so that they start short; None for even in time.
    """

    blocks: Array
    num_blocks: int = static()
    num_grids: int = static()
    order: int | None = static()
    refinement: int = static(default=1)
    crowding: Array | None = None

    @classmethod
    def of(cls, contract: Contract, model: Model, num_steps: int) -> "Timeline":
        """With about `num_steps` steps beside the anchors, where the model or the contract needs steps at all."""
        anchors, order = Anchors.of(contract, model, jnp.zeros(())).times, model.order
        # Only bridges that follow the model's skew keep its order.
        if contract.is_watched and (contract.can_exercise or order is None or not model.is_conditionally_normal):
            order = 1
        # A third grid shows the error of the extrapolation itself. It is left out where it would need more steps.
        num_grids = 1 if order is None else 3 if contract.is_watched or num_steps > 2 * len(anchors) else 2
        # An exercise rule is checked a step ahead, which is precise only if few steps hold a jump.
        stepped = order is not None or (contract.can_exercise and model.jumps is not None)
        num_blocks = len(anchors) + (math.ceil(num_steps / 2 ** (num_grids - 1)) - 1 if stepped else 0)
        timeline = cls(anchors, num_blocks, num_grids, order, crowding=_crowding(contract, model))
        return timeline.replace(blocks=last_blocks(timeline.clock(anchors), num_blocks))

    def clock(self, time: Array) -> Array:
        """The reading of a clock on which the steps are even."""
        return time if self.crowding is None else jnp.log1p(self.crowding * time) / self.crowding

    def time_at(self, clock: Array) -> Array:
        return clock if self.crowding is None else jnp.expm1(self.crowding * clock) / self.crowding

    @property
    def num_steps(self) -> int:
        return int(self.num_blocks * self.refinement * 2 ** (self.num_grids - 1))

    def grid(self, now: Array, anchors: Anchors, level: int, *, padded: bool = False) -> Grid:
        """Level 0 is the finest. If `padded`, it is as long as that, with steps of no length at its end."""
        ends = self.blocks * (self.num_steps // self.num_blocks >> level)
        size = self.num_steps if padded else self.num_steps >> level
        if size == len(ends) and not padded:
            return Grid(jnp.append(now, anchors.times), anchors.cash, ends)
        if self.crowding is None:
            times = subdivided(now, anchors.times, ends, size)
        else:
            times = now + self.time_at(subdivided(0.0, self.clock(anchors.times - now), ends, size))
            times = jnp.where(jnp.arange(size + 1) < ends[-1], times.at[ends].set(anchors.times), anchors.times[-1])
        return Grid(times, jnp.zeros((size, *anchors.cash.shape[1:])).at[ends - 1].set(anchors.cash), ends)

    def extrapolated(self, values: Array, doubt: float = 0.0) -> Array:
        """From a value on each grid: Richardson's estimate for a step of zero, then any bounds on its error.

        Three grids can fit the order by chance. With a `doubt`, that share of the last change, for each order, is a
        bound too. A half covers an error that falls only as the step's root.
        """
        if self.order is None:
            return values
        changes = values[:-1] - values[1:]
        limits = values[:-1] + changes / (2**self.order - 1)
        # The bounds allow for an error that falls more slowly than the order says.
        bound = (limits[0] - limits[1]) / (2 * self.order - 1) if len(limits) > 1 else changes[0] / 3
        return xp.stack([limits[0], bound, *([doubt * self.order * changes[0]] if doubt else [])])


def _crowding(contract: Contract, model: Model) -> Array | None:
    """Next to none unless the contract outlasts its active time, or else the model's."""
    active = contract.active_time(model)
    active = model.active_time(contract.horizon) if active is None else active
    if active is None:
        return None
    rate = jnp.nan_to_num(_CROWDING * (1 / active - 1 / contract.horizon), posinf=0.0)
    return jax.lax.stop_gradient(jnp.maximum(rate, 1e-9))
