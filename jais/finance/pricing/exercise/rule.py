"""An exercise rule, and one path's terms of the bounds on its value.

Let V be the larger of the payoff and the fitted value of holding on. Its moves, less their means over branches, are a
martingale. Taken from the payoff where the rule stops, that leaves the rule's value with next to no variance. Taken
from the payoff at every date, the largest remainder is an upper bound (Rogers 2002; Haugh and Kogan 2004).
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.estimate import Estimate
from jais.core.normal import normal_cdf
from jais.core.pytree import Pytree, put, select, static, take
from jais.finance.pricing.exercise import branches
from jais.finance.pricing.exercise.drifts import NUM_DRIFTS, Centres, Drifts, Seen
from jais.finance.pricing.exercise.regression import Basis, Fit, Index
from jais.finance.pricing.simulation import Simulation, checked_step, jumped, paid_out

_TRAINING_SPREAD = 1.25  # Wider than the paths that the rule will meet, so that those seldom leave its range.
_HALF_WIDTH = 1.96  # In standard errors. The upper bound lies within the interval.
_LEAST_STEP_ERROR = 0.05  # Of what extrapolation adds. Three grids can agree by chance.


class Dates(NamedTuple):
    """One grid from today on, padded to the length of the finest. Cash and payoffs are those of each time."""

    times: Array
    cash: Array
    discounts: Array
    allowed: Array
    count: Array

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


class Walker(Pytree):
    """Moves one path along one grid. A state is that before the date's dividend."""

    simulation: Simulation
    drifts: Drifts
    dates: Dates

    @property
    def assets(self) -> int:
        return math.prod(self.simulation.model.spot_shape)

    def start(self) -> tuple[Array, Seen]:
        model = self.simulation.model
        return jnp.asarray(model.start(), float), Seen(jnp.zeros(model.num_factors), jnp.zeros(()), jnp.zeros(()))

    def ex_dividend(self, date: Array, state: Array) -> Array:
        return paid_out(self.simulation.model, state, self.dates.cash[date])

    def payoff(self, date: Array, state: Array) -> Array:
        contract: Any = self.simulation.contract
        model = self.simulation.model
        paid = contract.payoff(model.spots(self.ex_dividend(date, state)))
        if contract.is_watched and len(model.cash_dividends):
            paid = jnp.maximum(paid, contract.payoff(model.spots(state)))
        return jnp.where(self.dates.allowed[date], jnp.maximum(paid, 0.0), 0.0) * self.dates.discounts[date]

    def holding(self, date: Array, fit: Fit, state: Array) -> Array:
        return jnp.where(date < self.dates.count, fit(self.ex_dividend(date, state), self.assets), 0.0)

    def weight_and_speed(self, date: Array, seen: Seen) -> tuple[Array, Array]:
        jumps, elapsed = self.simulation.model.jumps, self.dates.times[date] - self.dates.times[0]
        return self.drifts.weight_and_speed(seen, elapsed, None if jumps is None else jumps.rate)

    def _moved(self, date: Array, state: Array, noise: Array, jump: Array) -> Array:
        model, time = self.simulation.model, self.dates.times[date]
        return jumped(model, checked_step(model, self.ex_dividend(date, state), time, self._length(date), noise), jump)

    def _length(self, date: Array) -> Array:
        return self.dates.times[date + 1] - self.dates.times[date]

    def advance(self, date: Array, drift: Drifts, state: Array, seen: Seen, noise: Array) -> tuple[Array, Seen]:
        """Under one of the drifts."""
        model, length = self.simulation.model, self._length(date)
        shocks = noise[: model.num_factors] + drift.speeds * jnp.sqrt(length)
        seen, jump = seen._replace(motions=seen.motions + jnp.sqrt(length) * shocks), jnp.zeros(())
        if model.jumps is not None:
            count = branches.count_beyond(drift.rates * model.jumps.rate * length, normal_cdf(noise[-1]))
            size = noise[-2] + drift.sizes * jnp.sqrt(count)
            seen = seen._replace(count=seen.count + count, size=seen.size + jnp.sqrt(count) * size)
            jump = model.jumps.total(count, size)
        return self._moved(date, state, shocks, jump), seen

    def expected(self, date: Array, following: Fit, state: Array, speed: Array, noise: Array) -> Array:
        """An unbiased mean of V at the next date."""
        model, length = self.simulation.model, self._length(date)
        own, rest = jnp.split(noise, [model.num_factors])
        rule = branches.diffusive(rest[: branches.noise_size(len(own))], len(own), num_shells(self.simulation))
        if model.jumps is not None:
            rule = branches.with_jumps(rule, model.jumps, length, own, noise[-4:-2])
        shift = speed * jnp.sqrt(length)

        def value(noise: Array, jump: Array) -> Array:
            moved = self._moved(date, state, noise + shift, jump)
            best = jnp.maximum(self.payoff(date + 1, moved), self.holding(date + 1, following, moved))
            return best * jnp.exp(-jnp.sum(shift * (noise + shift / 2)))

        return jnp.sum(rule.weights * jax.vmap(value)(rule.noise, rule.jumps))


def num_shells(simulation: Simulation) -> int:
    """A long step needs more, since V bends within it."""
    stepped = simulation.timeline.num_steps >= 32
    return 2 if stepped else max(min(8, 40 // simulation.model.num_factors), 1)


def num_branches(simulation: Simulation) -> int:
    model = simulation.model
    return 1 + 2 * model.num_factors * num_shells(simulation) + (0 if model.jumps is None else branches.JUMP_BRANCHES)


def noise_size(simulation: Simulation) -> int:
    """A coordinate that picks the drift, and for each step those of the move and of the branches."""
    model = simulation.model
    each = model.num_factors + branches.noise_size(model.num_factors) + (0 if model.jumps is None else 4)
    return 1 + simulation.timeline.num_steps * each


def _dealt(drifts: Drifts, noise: Array, num_steps: int) -> tuple[Drifts, Array]:
    pick = jnp.minimum(normal_cdf(noise[0]) * NUM_DRIFTS, NUM_DRIFTS - 1).astype(int)
    return take(drifts, pick), noise[1:].reshape(num_steps, -1)


class Rule(Pytree):
    """Exercise where the payoff is at least the fitted value of holding on.

    As a proposal it passes the noise on as it is.

    Attributes:
        fits: For each grid and date.
    """

    drifts: Drifts
    fits: Fit
    log_scale: Array
    distance: Array
    noise_dim: int = static()

    @classmethod
    def learned(cls, simulation: Simulation, centres: Centres, noise: Array) -> "Rule":
        """Backwards from maturity, on a path for each row of the noise."""
        drifts, log_scale = Drifts.towards(centres, simulation), centres.log_price
        fits = jax.lax.map(
            lambda dates: _fitted(Walker(simulation, drifts, dates), noise), Dates.of(simulation, log_scale)
        )
        distance = centres.strength * jnp.mean(jnp.linalg.norm(centres.points, axis=1))
        return cls(drifts, fits, log_scale, distance, noise.shape[1])

    @property
    def dim(self) -> int:
        return self.noise_dim

    @property
    def widening(self) -> Array:
        return jnp.ones(())

    def draw(self, noise: Array) -> tuple[Array, Array]:
        return noise, jnp.zeros(len(noise))

    def terms(self, simulation: Simulation, noise: Array) -> Array:
        """The value of not exercising today, then the bounds on the rule's shortfall and on the steps' error."""
        drift, noise = _dealt(self.drifts, noise, simulation.timeline.num_steps)
        lower, upper = jax.lax.map(
            lambda grid: _bounds(Walker(simulation, self.drifts, grid[0]), grid[1], drift, noise),
            (Dates.of(simulation, self.log_scale), self.fits),
        )
        value, *bounds = simulation.timeline.extrapolated(lower)
        # Extrapolation may double the finest grid's shortfall.
        factor = 1 if simulation.timeline.order is None else 1 + 1 / (2**simulation.timeline.order - 1)
        return jnp.stack(
            [value, factor * (upper[0] - lower[0]) / _HALF_WIDTH, _LEAST_STEP_ERROR * (value - lower[0]), *bounds]
        )

    def settled(self, simulation: Simulation, price: Estimate) -> Estimate:
        contract: Any = simulation.contract
        if not contract.is_watched:
            return price
        today = contract.payoff(simulation.model.spot)
        exercised = price.replace(value=today, log_value=jnp.log(today), relative_error=price.std_error / today)
        return select((today > 0) & (price.value < today + price.std_error / 10), exercised, price)


def _bounds(walker: Walker, fits: Fit, drift: Drifts, noise: Array) -> tuple[Array, Array]:
    def advance(date: Array, carry: Any) -> Any:
        state, seen, (log_weight, speed), total, lower, upper, stopped = carry
        following = take(fits, date + 1)
        total += jnp.exp(log_weight) * walker.expected(date, following, state, speed, noise[date])
        state, seen = walker.advance(date, drift, state, seen, noise[date])
        steered = walker.weight_and_speed(date + 1, seen)
        payoff, holding = walker.payoff(date + 1, state), walker.holding(date + 1, following, state)
        total -= jnp.exp(steered[0]) * jnp.maximum(payoff, holding)
        remainder = total + jnp.exp(steered[0]) * payoff
        # No holder gains by taking nothing early.
        possible = (payoff > 0) | (date + 1 == walker.dates.count)
        lower, upper = jnp.where(stopped, lower, remainder), jnp.where(possible, jnp.maximum(upper, remainder), upper)
        return state, seen, steered, total, lower, upper, stopped | (possible & (payoff >= holding))

    (state, seen), zero = walker.start(), jnp.zeros(())
    start = state, seen, walker.weight_and_speed(jnp.int32(0), seen), zero, zero, zero - jnp.inf, jnp.asarray(False)
    return jax.lax.fori_loop(0, walker.dates.count, advance, start)[4:6]  # type: ignore[no-any-return]


def _fitted(walker: Walker, noise: Array) -> Fit:
    model, assets, count = walker.simulation.model, walker.assets, walker.dates.count
    size = walker.simulation.timeline.num_steps
    drift, noise = jax.vmap(lambda row: _dealt(walker.drifts, row, size), out_axes=(0, 1))(noise)
    spread = jnp.where(jnp.arange(noise.shape[-1]) < model.num_factors, _TRAINING_SPREAD, 1.0)

    def forward(date: Array, carry: Any) -> Any:
        moved = jax.vmap(walker.advance, (None, 0, 0, 0, 0))(date, drift, *carry[0], noise[date] * spread)
        return moved, put(carry[1], date + 1, moved)

    start = jax.vmap(lambda row: _training_start(walker, row))(noise[-1])
    last, history = jax.lax.fori_loop(
        0, count, forward, (start, jax.tree.map(lambda x: jnp.stack([x] * (size + 1)), start))
    )
    last = jax.vmap(walker.ex_dividend, (None, 0))(count, last[0])
    contract: Any = walker.simulation.contract
    index = Index.fitted(last[:, :assets], jax.vmap(lambda x: contract.payoff(model.spots(x)))(last), model.spot)

    def fit_at(date: Array, following: Fit | None) -> Fit:
        states, seen = take(history, date)
        log_weights, speeds = jax.vmap(walker.weight_and_speed, (None, 0))(date, seen)
        values = jnp.zeros(len(states))
        if following is not None:
            values = jax.vmap(walker.expected, (None, None, 0, 0, 0))(date, following, states, speeds, noise[date])
        states = jax.vmap(walker.ex_dividend, (None, 0))(date, states)
        return Fit.to(Basis.spanning(index, states, last, assets), states, values, log_weights, assets)

    def backward(step: Array, fits: Fit) -> Fit:
        return put(fits, count - step, fit_at(count - step, take(fits, count - step + 1)))

    shapes = jax.eval_shape(lambda: fit_at(count, None))
    blank = jax.tree.map(lambda leaf: jnp.zeros((size + 1, *leaf.shape), leaf.dtype), shapes)
    return jax.lax.fori_loop(1, count, backward, blank)  # type: ignore[no-any-return]


def _training_start(walker: Walker, noise: Array) -> tuple[Array, Seen]:
    """Some paths start with a jump, since the branches look where one would land."""
    (state, seen), model = walker.start(), walker.simulation.model
    if model.jumps is None:
        return state, seen
    count, size = 1.0 * (noise[-3] > 0.5), _TRAINING_SPREAD * noise[-4]
    return jumped(model, state, model.jumps.total(count, size)), seen._replace(count=count, size=count * size)
