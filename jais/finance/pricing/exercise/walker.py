"""Paths on one grid of an exercise problem, a column each, and what they would give a step ahead."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.normal import normal_cdf
from jais.core.pytree import Pytree, take
from jais.finance.pricing.exercise import branches
from jais.finance.pricing.exercise.drifts import NUM_DRIFTS, Drifts, Seen, Steered, has_short_steps
from jais.finance.pricing.exercise.regression import Fit
from jais.finance.pricing.simulation import Simulation, checked_step, jumped, paid_out
from jais.paths.grid import halved, smooth_first


class Dates(NamedTuple):
    """One grid from today on, padded to the length of the finest. Cash and payoffs are those of each time."""

    times: Array
    cash: Array
    discounts: Array
    allowed: Array
    last: Array

    @classmethod
    def of(cls, simulation: Simulation, log_scale: Array) -> "Dates":
        """Of all grids, stacked. The discounts give values in units of `exp(log_scale)`."""
        anchors, timeline = simulation.anchors, simulation.timeline

        def on(level: int) -> Dates:
            times, cash, ends = timeline.grid(simulation.now, anchors, level, padded=True)
            allowed = jnp.full(len(times), simulation.contract.is_watched).at[ends[anchors.places]].set(True)
            return cls(
                times, jnp.append(0.0, cash), simulation.discounts(times) * jnp.exp(-log_scale), allowed, ends[-1]
            )

        return jax.tree.map(lambda *parts: jnp.stack(parts), *map(on, range(timeline.num_grids)))  # type: ignore[no-any-return]


class Shocks(NamedTuple):
    """The noise of each step: of the path's own move and jump, then of its branches."""

    move: Array
    jump: Array
    offset: Array
    frame: Array
    branch_jumps: Array

    @staticmethod
    def _sizes(simulation: Simulation) -> list[int]:
        factors, jumps = simulation.model.num_factors, 0 if simulation.model.jumps is None else 2
        return [factors, jumps, 1, branches.frame_size(factors), jumps]

    @classmethod
    def size(cls, simulation: Simulation) -> int:
        """Of one path's noise, whose first coordinate picks its drift."""
        return 1 + simulation.timeline.num_steps * sum(cls._sizes(simulation))

    @classmethod
    def dealt(cls, simulation: Simulation, drifts: Drifts, noise: Array) -> tuple[Drifts, "Shocks"]:
        """From a row of noise for each path, with its drift. `move` has a first axis for the coupled grids."""
        picks = jnp.minimum(normal_cdf(noise[:, 0]) * NUM_DRIFTS, NUM_DRIFTS - 1).astype(int)
        timeline, (factors, *sizes) = simulation.timeline, cls._sizes(simulation)
        smooth, rest = jnp.split(noise.T[1:], [timeline.num_steps * factors])
        moves = [smooth_first(smooth.reshape(timeline.num_steps, -1)).reshape(timeline.num_steps, factors, -1)]
        while len(moves) < timeline.num_grids:
            moves.append(halved(moves[-1]))
        padded = jnp.stack([jnp.pad(move, ((0, timeline.num_steps - len(move)), (0, 0), (0, 0))) for move in moves])
        others = jax.lax.split(rest.reshape(timeline.num_steps, -1, len(noise)), sizes, axis=1)
        return jax.tree.map(jnp.transpose, take(drifts, picks)), cls(padded, *others)


class Walker(Pytree):
    """A state is that before the date's dividend."""

    simulation: Simulation
    drifts: Drifts
    dates: Dates

    @property
    def assets(self) -> int:
        return math.prod(self.simulation.model.spot_shape)

    def start(self, size: int) -> tuple[Array, Seen]:
        model, zeros = self.simulation.model, jnp.zeros(size)
        return model.start()[:, None] + zeros, Seen(jnp.zeros((model.num_factors, size)), zeros, zeros, zeros)

    def ex_dividend(self, date: Array, states: Array) -> Array:
        return paid_out(self.simulation.model, states, self.dates.cash[date])

    def intrinsic(self, states: Array) -> Array:
        contract: Any = self.simulation.contract
        return jax.vmap(lambda state: contract.payoff(self.simulation.model.spots(state)), 1)(states)  # type: ignore[no-any-return]

    def payoff(self, date: Array, states: Array) -> Array:
        paid = self.intrinsic(self.ex_dividend(date, states))
        if self.simulation.contract.is_watched and len(self.simulation.model.cash_dividends):
            paid = jnp.maximum(paid, self.intrinsic(states))
        return jnp.maximum(paid, 0.0) * (self.dates.allowed[date] * self.dates.discounts[date])

    def holding(self, date: Array, fit: Fit, states: Array) -> Array:
        return jnp.where(date < self.dates.last, fit(self.ex_dividend(date, states), self.assets), 0.0)

    def steered(self, date: Array, seen: Seen) -> Steered:
        jumps, elapsed = self.simulation.model.jumps, self.dates.times[date] - self.dates.times[0]
        return self.drifts.steered(seen, date, elapsed, None if jumps is None else jumps.rate)

    def advance(self, date: Array, own: Drifts, states: Array, seen: Seen, shocks: Shocks) -> tuple[Array, Seen]:
        """Each path under its own drift."""
        model, length = self.simulation.model, self._length(date)
        noise, jumps = own.scales * shocks.move + own.speeds * jnp.sqrt(length), jnp.zeros_like(seen.num_jumps)
        seen = seen._replace(motions=seen.motions + jnp.sqrt(length) * noise, squares=seen.squares + sum(noise**2))
        if model.jumps is not None:
            count = branches.count_beyond(own.rates * model.jumps.rate * length, normal_cdf(shocks.jump[0]))
            size = shocks.jump[1] + own.sizes * jnp.sqrt(count)
            seen = seen._replace(num_jumps=seen.num_jumps + count, size=seen.size + jnp.sqrt(count) * size)
            jumps = model.jumps.total(count, size)
        return self._moved(date, states, noise[:, None], jumps[None]), seen

    def expected(self, date: Array, following: Fit, states: Array, steered: Steered, shocks: Shocks) -> Array:
        """An unbiased mean of the larger of the payoff and the value of holding on, at the next date."""
        model, length = self.simulation.model, self._length(date)
        rule = branches.diffusive(shocks.offset[0], shocks.frame, model.num_factors, _num_shells(self.simulation))
        if model.jumps is not None:
            rule = branches.with_jumps(rule, model.jumps, length, shocks.move, shocks.branch_jumps)
        width = jnp.sqrt(1 + steered.scatter * length)
        noise = width * rule.noise + steered.speeds[:, None] * jnp.sqrt(length)
        moved = self._moved(date, states, noise, rule.jumps)
        best = jnp.maximum(self.payoff(date + 1, moved), self.holding(date + 1, following, moved))
        weights = rule.weights * width**model.num_factors * jnp.exp(sum(rule.noise**2 - noise**2) / 2)
        return jnp.sum(weights * best.reshape(weights.shape), axis=0)

    def _length(self, date: Array) -> Array:
        return self.dates.times[date + 1] - self.dates.times[date]

    def _moved(self, date: Array, states: Array, noise: Array, jumps: Array) -> Array:
        """Branch after branch."""
        model, time, length = self.simulation.model, self.dates.times[date], self._length(date)

        def step(state: Any, noise: Any) -> Any:
            # Numbers go in and out one by one, or `vmap` would put their short axis last.
            return list(checked_step(model, jnp.stack(state), time, length, jnp.stack(noise)))

        moved = jax.vmap(jax.vmap(step), (None, 0))(list(self.ex_dividend(date, states)), list(noise))
        return jumped(model, jnp.stack(moved), jumps).reshape(len(states), -1)


def _num_shells(simulation: Simulation) -> int:
    """A long step needs more, since the value bends within it."""
    factors, is_short = simulation.model.num_factors, has_short_steps(simulation)
    if factors == 1:
        return 8 if is_short else 16
    return max(min(3, 6 // factors) if is_short else min(8, 40 // factors), 1)


def num_branches(simulation: Simulation) -> int:
    model = simulation.model
    return 1 + 2 * model.num_factors * _num_shells(simulation) + (0 if model.jumps is None else branches.JUMP_BRANCHES)
