"""Paths on one grid of an exercise problem, a column each, and what they would give a step ahead."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.normal import normal_cdf
from jais.core.pytree import Pytree, take
from jais.finance.contracts.exercise import Exercisable, Observation
from jais.finance.pricing.exercise import branches
from jais.finance.pricing.exercise.drifts import NUM_DRIFTS, Drifts, Seen, Steered, exercisable, has_short_steps
from jais.finance.pricing.exercise.regression import Fit
from jais.finance.pricing.simulation import Simulation, checked_step, jumped, paid_out
from jais.paths.grid import halved, smooth_first


class Dates(NamedTuple):
    """One grid from today on, padded to the length of the finest. Cash and payoffs are those of each time.

    Attributes:
        observed: Which are the contract's own dates.
        allowed: Which allow exercise.
    """

    times: Array
    cash: Array
    discounts: Array
    observed: Array
    allowed: Array
    last: Array

    @classmethod
    def of(cls, simulation: Simulation, log_scale: Array) -> "Dates":
        """Of all grids, stacked. The discounts give values in units of `exp(log_scale)`."""
        anchors, timeline, contract = simulation.anchors, simulation.timeline, exercisable(simulation)

        def on(level: int) -> Dates:
            times, cash, ends = timeline.grid(simulation.now, anchors, level, padded=True)
            observed = jnp.zeros(len(times), bool).at[ends[anchors.places]].set(True)
            allowed = jnp.full(len(times), contract.is_watched).at[ends[anchors.places]].set(contract.exercise_dates)
            cash, discounts = jnp.concatenate([0 * cash[:1], cash]), simulation.discounts(times) * jnp.exp(-log_scale)
            return cls(times, cash, discounts, observed, allowed, ends[-1])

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


class Choice(NamedTuple):
    """What exercise and holding on are worth to whoever chooses, in today's money, and whether exercise is open."""

    payoff: Array
    holding: Array
    is_open: Array

    @property
    def best(self) -> Array:
        return jnp.maximum(self.payoff, self.holding)


class Walker(Pytree):
    """A state is the model's before the date's dividend, and then the contract's running one."""

    simulation: Simulation
    drifts: Drifts
    dates: Dates

    @property
    def assets(self) -> int:
        return math.prod(self.simulation.model.spot_shape)

    @property
    def contract(self) -> Exercisable:
        return exercisable(self.simulation)

    def start(self, size: int) -> tuple[Array, Seen]:
        model, zeros = self.simulation.model, jnp.zeros(size)
        state = jnp.append(model.start(), self.contract.running_today)
        return state[:, None] + zeros, Seen(jnp.zeros((model.num_factors, size)), zeros, zeros, zeros)

    def ex_dividend(self, date: Array, states: Array) -> Array:
        return paid_out(self.simulation.model, states, self.dates.cash[date])

    def on_each(self, function: Callable[[Observation], Any], date: Array, states: Array) -> Any:
        """`function` of what the contract sees on each path."""
        size = len(states) - len(self.contract.running_today)

        def of_path(state: Array) -> Any:
            spots = self.simulation.model.spots(state[:size])
            return function(Observation(spots, self.dates.times[date], state[:size], state[size:]))

        return jax.vmap(of_path, 1)(states)

    def deflation(self, date: Array, states: Array) -> Array | float:
        """The model's own discount over that of its rate. A fit is of the value without it, which is simpler."""
        own = self.on_each(lambda seen: self.simulation.deflator(seen.state, seen.time), date, states)
        return 1.0 if own is None else own / self.simulation.discounts(self.dates.times[date])

    def choice(self, date: Array, fit: Fit, states: Array) -> Choice:
        contract, paid_out = self.contract, self.ex_dividend(date, states)
        allowed, is_last, deflation = self.dates.allowed[date], date == self.dates.last, self.deflation(date, states)
        unit = contract.side * self.dates.discounts[date] * deflation
        paid, holding = self.on_each(contract.exercise_value, date, paid_out), fit(paid_out, self.assets) * deflation
        if contract.is_watched and len(self.simulation.model.cash_dividends):
            paid = jnp.maximum(paid, self.on_each(contract.exercise_value, date, states))
        if contract.is_option:
            payoff = jnp.maximum(paid, 0.0) * (allowed * unit)
            # No holder gains by taking nothing early.
            return Choice(payoff, jnp.where(is_last, 0.0, holding), (payoff > 0) | is_last)
        holding = jnp.where(is_last, unit * self.on_each(contract.final_value, date, paid_out), holding)
        choice = Choice(jnp.where(allowed, unit * paid, holding), holding, jnp.full(len(paid), allowed | is_last))
        return choice._replace(payoff=jnp.where(is_last, choice.best, choice.payoff))

    def flows(self, date: Array, states: Array) -> Array:
        """In the units of a `Choice`."""
        unit = self.contract.side * self.dates.discounts[date] * self.deflation(date, states)
        return jnp.where(self.dates.observed[date], unit * self.on_each(self.contract.flow, date, states), 0.0)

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
        """An unbiased mean of the next date's cash flow and its best choice."""
        model, length = self.simulation.model, self._length(date)
        rule = branches.diffusive(shocks.offset[0], shocks.frame, model.num_factors, _num_shells(self.simulation))
        if model.jumps is not None:
            rule = branches.with_jumps(rule, model.jumps, length, shocks.move, shocks.branch_jumps)
        width = jnp.sqrt(1 + steered.scatter * length)
        noise = width * rule.noise + steered.speeds[:, None] * jnp.sqrt(length)
        moved = self._moved(date, states, noise, rule.jumps)
        best = self.choice(date + 1, following, moved).best
        best = best if self.contract.is_option else best + self.flows(date + 1, moved)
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

        size = len(states) - len(self.contract.running_today)
        moved = jax.vmap(jax.vmap(step), (None, 0))(list(self.ex_dividend(date, states[:size])), list(noise))
        ends = jumped(model, jnp.stack(moved), jumps).reshape(size, -1)
        if size == len(states):
            return ends
        running = jnp.tile(states[size:], (1, noise.shape[1]))
        updated = self.on_each(self.contract.updated, date + 1, jnp.vstack([ends, running])).running.T
        return jnp.vstack([ends, jnp.where(self.dates.observed[date + 1], updated, running)])


def _num_shells(simulation: Simulation) -> int:
    """A long step needs more, since the value bends within it."""
    factors, is_short = simulation.model.num_factors, has_short_steps(simulation)
    if factors == 1:
        return 8 if is_short else 16
    return max(min(3, 6 // factors) if is_short else min(8, 40 // factors), 1)


def num_branches(simulation: Simulation) -> int:
    model = simulation.model
    return 1 + 2 * model.num_factors * _num_shells(simulation) + (0 if model.jumps is None else branches.JUMP_BRANCHES)
