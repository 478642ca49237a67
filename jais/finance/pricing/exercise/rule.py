"""An exercise rule, and paths' terms of the bounds on its value.

Let V be the larger of the payoff and the fitted value of holding on. Its moves, less their means over branches, are a
martingale. Taken from the payoff where the rule stops, that leaves the rule's value with next to no variance. Taken
from the payoff at every date, the largest remainder is an upper bound (Rogers 2002; Haugh and Kogan 2004). The
price is the middle of the two. Cash flows enter the means over branches, and for an issuer all signs are turned.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.estimate import Estimate
from jais.core.pytree import Pytree, put, select, static, take
from jais.core.status import Status
from jais.finance.pricing.exercise.drifts import Centres, Drifts, Seen, exercisable, has_short_steps
from jais.finance.pricing.exercise.regression import Basis, Fit, Index
from jais.finance.pricing.exercise.walker import Dates, Shocks, Walker, num_branches
from jais.finance.pricing.facts import Facts
from jais.finance.pricing.simulation import Simulation, jumped

_TRAINING_SPREAD = 0.8  # Some paths have so much more noise, so that those that the rule will meet stay in its range.
# The standard error for each unit between the bounds. Both then lie within the 95% interval, with room for sampling.
# Extrapolation takes twice one grid's middle less another's, so its worst error is three times as large.
_GAP, _GAP_IF_EXTRAPOLATED = 0.5, 0.75
# A path beyond the fit's range errs by some hundredths of the price. Where the rule nearly always acts alike, one that
# is too rare to be drawn can outweigh all the spread that is seen, so their count is unsure by one.
_UNSEEN = 0.03
_MAX_ERROR = 0.1  # Beyond it the fit or the grids have failed, and the bounds themselves are unsure.
_EVEN_KNOTS = 2.0  # See `Basis.spanning`. A note bends at several levels, so knots must not crowd about one.
_DOUBT = 0.05  # See `Timeline.extrapolated`.


class Rule(Pytree):
    """Exercise where the payoff is at least the fitted value of holding on.

    As a proposal it passes the noise on as it is.

    Attributes:
        fits: For each grid and date.
        cost: What a path counts as, with its branches.
    """

    drifts: Drifts
    fits: Fit
    log_scale: Array
    distance: Array
    noise_dim: int = static()
    cost: int = static()
    is_option: bool = static()

    @classmethod
    def learned(cls, simulation: Simulation, centres: Centres, noise: Array) -> "Rule":
        """Backwards from maturity, on a path for each row of the noise."""
        drifts = Drifts.towards(centres, simulation)
        distance = centres.strength * jnp.mean(jnp.linalg.norm(centres.points, axis=1))
        # A fit's error is relative only above the unit. A deviation further from the payoff, where paths still go and
        # have large weights, the value is smaller than the price by about this much.
        log_scale = centres.log_price - distance
        fits = _on_grids(simulation, drifts, log_scale, noise, functools.partial(_fitted, distance), None)
        cost, is_option = 1 + num_branches(simulation), exercisable(simulation).is_option
        return cls(drifts, fits, log_scale, distance, noise.shape[1], cost, is_option)

    @property
    def dim(self) -> int:
        return self.noise_dim

    @property
    def widening(self) -> Array:
        return jnp.ones(())

    def draw(self, noise: Array) -> tuple[Array, Array]:
        return noise, jnp.zeros(len(noise))

    @property
    def mean(self) -> Array:
        return self.distance

    def rounding(self, facts: Facts) -> Array:
        return facts.rounding(self.distance, self.log_scale)

    def terms(self, simulation: Simulation, noise: Array) -> Array:
        """For each row of noise: the value of not exercising today, then the bounds on that value's error."""
        lower, upper = _on_grids(simulation, self.drifts, self.log_scale, noise, _bounds, self.fits)
        order = simulation.timeline.order
        value, *bounds = simulation.timeline.extrapolated((lower + upper) / 2, max(_DOUBT, simulation.model.doubt))
        gap = (upper[0] - lower[0]) * (_GAP if order is None else _GAP_IF_EXTRAPOLATED)
        return jnp.stack([exercisable(simulation).side * value, gap, *bounds], axis=1)

    def settled(self, facts: Facts, price: Estimate) -> Estimate:
        if (today := facts.exercise_value) is not None:
            exercised = price.replace(value=today, log_value=jnp.log(today), relative_error=price.std_error / today)
            # Where exercise today is best, holding on for no time is worth the same, but for noise.
            price = select((today > 0) & (price.value < today + price.std_error / 2), exercised, price)
        price = price.with_error(relative=_UNSEEN * self.cost / price.num_evaluations)
        if not self.is_option:  # Its payments may cancel.
            return price.flagged(
                ~(price.std_error < _MAX_ERROR * jnp.exp(self.log_scale + self.distance)), Status.POOR_RULE
            )
        return price.flagged(~(price.relative_error < _MAX_ERROR) | (price.value < 0), Status.POOR_RULE)


def _on_grids(
    simulation: Simulation, drifts: Drifts, log_scale: Array, noise: Array, walk: Any, fits: Fit | None
) -> Any:
    """`walk(walker, own drifts, shocks, fits)` on each grid, through one program."""
    own, shocks = Shocks.dealt(simulation, drifts, noise)
    simulation = simulation.replace(model=simulation.model.for_a_loop())
    return jax.lax.map(
        lambda grid: walk(Walker(simulation, drifts, grid[0]), own, shocks._replace(move=grid[1]), grid[2]),
        (Dates.of(simulation, log_scale), shocks.move, fits),
    )


def _bounds(walker: Walker, own: Drifts, shocks: Shocks, fits: Fit) -> tuple[Array, Array]:
    def advance(date: Array, carry: Any) -> Any:
        states, seen, steered, total, lower, upper, stopped = carry
        following, now = take(fits, date + 1), take(shocks, date)
        total += steered.weights * walker.expected(date, following, states, steered, now)
        states, seen = walker.advance(date, own, states, seen, now)
        steered = walker.steered(date + 1, seen)
        payoff, holding, is_open = choice = walker.choice(date + 1, following, states)
        total -= steered.weights * choice.best
        remainder = total + steered.weights * payoff
        lower, upper = jnp.where(stopped, lower, remainder), jnp.where(is_open, jnp.maximum(upper, remainder), upper)
        return states, seen, steered, total, lower, upper, stopped | (is_open & (payoff >= holding))

    (states, seen), zeros = walker.start(len(own.rates)), jnp.zeros_like(own.rates)
    start = states, seen, walker.steered(jnp.int32(0), seen), zeros, zeros, zeros - jnp.inf, zeros > 0
    return jax.lax.fori_loop(0, walker.dates.last, advance, start)[4:6]  # type: ignore[no-any-return]


def _fitted(distance: Array, walker: Walker, own: Drifts, shocks: Shocks, _: None) -> Fit:
    assets, count, size = walker.assets, walker.dates.last, len(shocks.move)
    # Long steps have wide drifts already.
    extra = _TRAINING_SPREAD / len(shocks.move[0]) / (1 if has_short_steps(walker.simulation) else 2)
    spread = 1 + extra * jnp.linspace(0, 1, len(own.rates)) ** 2
    wide = shocks._replace(move=shocks.move * spread)

    def forward(date: Array, carry: Any) -> Any:
        (states, seen), history = carry
        moved = walker.advance(date, own, states, seen, take(wide, date))
        return moved, put(history, date + 1, moved)

    start = _training_start(walker, take(shocks, 0))
    blank = jax.tree.map(lambda leaf: jnp.zeros((size + 1, *leaf.shape)), start)
    last, history = jax.lax.fori_loop(0, count, forward, (start, blank))
    last = walker.ex_dividend(count, last[0])
    contract, spot = walker.contract, walker.simulation.model.spot
    if contract.is_option:
        index = Index.fitted(last[:assets], walker.on_each(contract.exercise_value, count, last), spot)
    else:
        paid = walker.on_each(lambda seen: contract.final_value(seen) + contract.flow(seen), count, last)
        index, distance = Index.centred(last[:assets], paid, spot), distance + _EVEN_KNOTS

    def fit_at(date: Array, following: Fit | None) -> Fit:
        states, seen = take(history, date)
        values = seen.size
        if following is not None:
            values = walker.expected(date, following, states, walker.steered(date, seen), take(shocks, date))
            values /= walker.deflation(date, states)
        states = walker.ex_dividend(date, states)
        return Fit.to(Basis.spanning(index, states, last, assets, distance), states, values, assets)

    def backward(step: Array, fits: Fit) -> Fit:
        return put(fits, count - step, fit_at(count - step, take(fits, count - step + 1)))

    shapes = jax.eval_shape(lambda: fit_at(count, None))
    blank = jax.tree.map(lambda leaf: jnp.zeros((size + 1, *leaf.shape), leaf.dtype), shapes)
    return jax.lax.fori_loop(1, count, backward, blank)  # type: ignore[no-any-return]


def _training_start(walker: Walker, spare: Shocks) -> tuple[Array, Seen]:
    """Some paths start with a jump, since the branches look where one would land. Today's branches are not needed."""
    (states, seen), model = walker.start(spare.move.shape[1]), walker.simulation.model
    if model.jumps is None:
        return states, seen
    count, size = 1.0 * (spare.branch_jumps[0] > 0.5), (1 + _TRAINING_SPREAD / 2) * spare.branch_jumps[1]
    return jumped(model, states, model.jumps.total(count, size)), seen._replace(num_jumps=count, size=count * size)
