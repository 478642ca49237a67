"""A contract under a model, as a function of standard normal noise whose first coordinates matter most."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.normal import normal_cdf
from jais.core.pytree import Pytree, static
from jais.finance.contracts.base import Contract, Control, PricePath
from jais.finance.models.base import Model
from jais.finance.models.market import accrued, after_dividend
from jais.finance.pricing.numeraire import Numeraires, outgrows, share_for
from jais.finance.pricing.timeline import Anchors, Grid, Timeline
from jais.paths.grid import halved, running_sum, smooth_first, sums_by_interval

_LAST = 2**30  # The rank of a coordinate that no drift or Sobol point need care for.
_MAX_DENSE = 128  # Coordinates. With more, one dense product costs more than several with structure.


class Sources(NamedTuple):
    """The noise of one path, or its shapes.

    Attributes:
        shocks: For each step: of all factors, or of those beyond the spots' own if the model is conditionally normal.
        own: The spots' own in that case, for each interval that is recorded.
        numeraire: Picks the measure that the path follows, if there is a choice.
    """

    shocks: Array
    own: Array
    jumps: Array
    coin: Array
    numeraire: Array


class Simulation(Pytree):
    """Paths on each grid of a timeline, from the same noise.

    Attributes:
        now: The time at which paths start. Only theta moves it from 0.
        conditioning: Average over what can be averaged exactly, instead of drawing it: a touch of a barrier
            between steps, and the spot's own noise beside other factors, in a payoff that looks only at maturity.
        share: Of the paths that have the spot as their numeraire; None if the model never needs that.
        by_date: Whether the spots' noise is their increments in the order of time; None if that is never tried.
        scenarios: Stacks of other models, for `reprice`.
    """

    contract: Contract
    model: Model
    timeline: Timeline
    now: Array
    conditioning: bool = static()
    share: Array | None = None
    by_date: Array | None = None
    scenarios: tuple[Model, ...] = ()

    @classmethod
    def of(cls, contract: Contract, model: Model, num_steps: int, conditioning: bool = True) -> "Simulation":
        timeline = Timeline.of(contract, model, num_steps)
        return cls(
            contract.latched(model.spot), model, timeline, jnp.zeros(()), conditioning, share_for(contract, model)
        )

    def refined(self, refinement: int) -> "Simulation":
        """With more steps. Its noise starts with this one's, which shapes the paths in the same way."""
        return self.replace(timeline=self.timeline.replace(refinement=refinement))

    @property
    def anchors(self) -> Anchors:
        return Anchors.of(self.contract, self.model, self.now)

    @property
    def dim(self) -> int:
        return sum(map(math.prod, self._shapes))

    @property
    def has_many_regions(self) -> bool:
        return has_many_regions(self.contract, self.model)

    @property
    def is_conditioned(self) -> bool:
        """Whether the last spot's own noise is averaged out."""
        model = self.model
        has_others = model.is_conditionally_normal and model.num_factors > math.prod(model.spot_shape)
        return self.conditioning and has_others and self.contract.averages_last_spot and not len(model.cash_dividends)

    @property
    def lacks_variance(self) -> Array | bool:
        """Whether the weighted payoff is known to have none. Those that pay in one region grow as the spot at most."""
        if self.share is None or self.contract.can_exercise or not self.contract.has_many_regions:
            return False
        frozen = jax.lax.stop_gradient(self)
        return outgrows(frozen.contract, frozen.model, frozen.still_path())

    def parts(self, path: PricePath) -> Array:
        """Of the payoff. Each gets its own drift, unless one search must find all the regions."""
        paid = self.contract.parts(path) * (1.0 if path.weight is None else path.weight)
        return jnp.sum(paid, keepdims=True) if self.has_many_regions else paid

    def control(self, path: PricePath) -> Control:
        """Zeros if the contract offers none."""
        control = self.contract.control(path, self.model) or Control(jnp.zeros(()), jnp.zeros(()))
        return control if path.weight is None else control._replace(payoff=control.payoff * path.weight)

    @property
    def settled_parts(self) -> Array:
        """Those that are known to be zero."""
        known = None if self.has_many_regions else self.contract.known(self.model.spot)
        if known is None:
            return jnp.zeros(jax.eval_shape(lambda: self.parts(self.still_path())).shape, bool)
        return known[0]

    @property
    def _shapes(self) -> tuple[tuple[int, ...], ...]:
        model, steps, assets = self.model, self.timeline.num_steps, math.prod(self.model.spot_shape)
        recorded = steps if self.contract.is_watched else len(self.timeline.blocks)
        if model.is_conditionally_normal:
            shocks, own = (steps, model.num_factors - assets), (0 if self.is_conditioned else recorded, assets)
        else:
            shocks, own, recorded = (steps, model.num_factors), (0, assets), steps
        jumps = 0 if model.jumps is None else model.jumps.noise_size(recorded)
        coins = int(self.contract.is_watched and not self.conditioning)
        return shocks, own, (jumps,), (coins,), (int(self.share is not None),)

    def _sources(self, noise: Array) -> Sources:
        """Deal the coordinates out in turn, so that each source has some of the first."""
        ranks = [np.arange(math.prod(shape)) for shape in self._shapes]
        ranks[2] = np.where(ranks[2] < 2, 0, _LAST)
        ranks[4] += _LAST
        for rank, shape in zip(ranks, self.refined(1)._shapes, strict=True):
            rank[math.prod(shape) :] = _LAST + 1
        places = np.argsort(np.argsort(np.concatenate(ranks), kind="stable"))
        noise = noise if np.all(np.diff(places) == 1) else noise[places]
        parts = jnp.split(noise, np.cumsum([len(rank) for rank in ranks])[:-1])
        return Sources(*(part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)))

    def paths(self, noise: Array) -> list[PricePath]:
        """One on each grid, the finest first."""
        model, anchors, (shocks, own, jumps, coin, pick) = self.model, self.anchors, self._sources(noise)
        normal, ends_first = model.is_conditionally_normal, self.contract.rests_on_last_date
        by_step = self.contract.is_watched or not normal
        shocks = smooth_first(shocks, end_first=ends_first and not normal, unless=None if normal else self.by_date)
        num_stops = self.timeline.num_steps >> self.timeline.num_grids - 1 if by_step else len(anchors.times)
        numeraires = None if self.share is None else Numeraires.picked(self.share, pick[0], num_stops)
        paths: list[PricePath] = []
        for level in range(self.timeline.num_grids):
            grid = self.timeline.grid(self.now, anchors, level)
            recorded = grid if by_step else Grid(jnp.append(self.now, anchors.times), anchors.cash, grid.ends)
            if not level:
                lengths = jnp.diff(recorded.times)
                jumps = jnp.zeros_like(lengths) if model.jumps is None else model.jumps.by_step(lengths, jumps)
            else:
                shocks, jumps = halved(shocks), jumps[::2] + jumps[1::2] if by_step else jumps
            if normal:
                path = self._conditional(grid, recorded, shocks, own, jumps, numeraires)
            else:
                path = self._stepped(grid, shocks, jumps)
            if not self.contract.is_watched:
                path = _on_dates(path if normal else _on_dates(path, grid.ends - 1), anchors.places)
            paths.append(path.replace(coin=normal_cdf(coin[0]) if coin.size else None))
        return paths

    def still_path(self) -> PricePath:
        """The path of a model that has no chance in it."""
        anchors, watched = self.anchors, self.contract.is_watched
        grid = self.timeline.grid(self.now, anchors, 0)
        grid = grid if watched else Grid(jnp.append(self.now, anchors.times), anchors.cash, grid.ends)
        zeros = jnp.zeros((len(grid.cash), *self.model.spot_shape))
        path = self._grown(grid, _from_today(zeros), jnp.zeros(len(grid.cash)), zeros, None)
        return path if watched else _on_dates(path, anchors.places)

    def _conditional(
        self, grid: Grid, recorded: Grid, shocks: Array, own: Array, jumps: Array, numeraires: Numeraires | None
    ) -> PricePath:
        lengths, by_step = jnp.diff(grid.times), recorded is grid
        if numeraires is None:
            *steps, skews, factors = self.model.conditional(lengths, shocks)
        else:
            in_shares = numeraires.during(len(recorded.cash))
            during = in_shares if by_step else jnp.arange(len(lengths)) < jnp.max(in_shares * grid.ends)
            *steps, skews, factors = self.model.conditional_in_shares(lengths, shocks, during)
        moves, variances, unresolved = steps if by_step else (sums_by_interval(x, grid.ends) for x in steps)

        def own_moves(noise: Array) -> Array:
            noise = smooth_first(noise, end_first=self.contract.rests_on_last_date, unless=self.by_date)
            while len(noise) > len(moves):
                noise = halved(noise)
            return jnp.sqrt(jnp.maximum(unresolved, 1e-36)) * self.model.correlated(noise).reshape(moves.shape)

        if own.size:
            moves += -unresolved / 2 if numeraires is None else jnp.where(in_shares, unresolved, -unresolved) / 2
        weight = None
        if not shocks.size and 1 < own.size <= _MAX_DENSE and numeraires is None:
            noise = _by_one_product(lambda noise: _from_today(running_sum(own_moves(noise))), own)
            growth = _from_today(running_sum(moves)) + noise
        else:
            growth = running_sum(moves + own_moves(own) if own.size else moves)
            if numeraires is not None:
                growth, variances, weight = numeraires.weighed(growth, variances)
            growth = _from_today(growth)
        factors = factors if by_step or factors is None else factors[grid.ends - 1]
        path = self._grown(recorded, growth, jumps, variances, factors)
        return path.replace(unresolved=None if own.size else unresolved[0], skews=skews, weight=weight)

    def _grown(self, grid: Grid, growth: Array, jumps: Array, variances: Array, factors: Array | None) -> PricePath:
        """From the log spots' growth since today without their carry and jumps, where that does not depend on them."""
        model, column = self.model, (-1, *(1,) * len(self.model.spot_shape))
        times, jumps = grid.times.reshape(column), jumps.reshape(column)
        growth += _from_today(model.carry(self.now, times[1:]) + (0.0 if model.jumps is None else running_sum(jumps)))
        before = growth[1:] - jumps
        if len(model.cash_dividends):
            # A dividend costs the spot for ever the share that it then takes of a spot without dividends.
            taken = (grid.cash.T * jnp.exp(-growth[1:]).T).T / model.spot
            total = running_sum(taken)
            before += jnp.log(jnp.maximum(1 - (total - taken), 1e-12))
            growth += _from_today(jnp.log(jnp.maximum(1 - total, 1e-12)))
        log_spot, spots = jnp.log(jnp.abs(model.spot)), model.spot * jnp.exp(growth)
        first = jnp.asarray(model.start(), float)[jnp.size(model.spot) :]
        factors = jnp.tile(first, (len(spots), 1)) if factors is None else jnp.vstack([first, factors])
        states = jnp.hstack([spots.reshape(len(spots), -1), factors])
        return self._path(grid, states, spots, log_spot + growth, variances, log_spot + before)

    def _stepped(self, grid: Grid, shocks: Array, jumps: Array) -> PricePath:
        model, watched = self.model.for_a_loop(), self.contract.is_watched

        def advance(state: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple[Array | None, ...]]:
            time, length, noise, jump, cash = inputs
            moved = checked_step(model, state, time, length, noise)
            end = paid_out(model, jumped(model, moved, jump), cash)
            variance = None
            if watched:
                # A bridge is in logs, so a negative spot must get a status.
                variance = jnp.where(model.spots(moved) < 0, jnp.nan, model.bridge_variance(state, time, length))
            return end, (end, model.spots(end), variance, model.spots(moved) if watched else None)

        inputs: tuple[Array, ...] = (grid.times[:-1], jnp.diff(grid.times), shocks, jumps, grid.cash)
        start = jnp.asarray(model.start(), float)
        states, spots, variances, ends = jax.lax.scan(advance, start, inputs)[1]
        states = jnp.vstack([start, jnp.asarray(states)])
        spots = jnp.concatenate([model.spots(start)[None], jnp.asarray(spots)])
        return self._path(grid, states, spots, _log(spots), variances, None if ends is None else _log(ends))

    def _path(
        self, grid: Grid, states: Array, spots: Array, logs: Array, variances: Array | None, ends: Array | None
    ) -> PricePath:
        discounts = jax.vmap(self.deflator)(states, grid.times)
        discounts = self.discounts(grid.times) if discounts is None else discounts
        return PricePath(
            grid.times, spots, logs, discounts, variances, ends, brownian=self.model.brownian, states=states
        )

    def discounts(self, times: Array) -> Array:
        """At the model's `rate`."""
        return jnp.exp(-accrued(self.model.rate, self.now, times))

    def deflator(self, state: Array, time: Array) -> Array | None:
        """The model's own discount, if it has one."""
        own: Any = self.model.deflator(state, time)
        return None if own is None else own / self.model.deflator(jnp.asarray(self.model.start(), float), self.now)


def has_many_regions(contract: Contract, model: Model) -> bool:
    """A payoff may be reached with jumps, or without."""
    return contract.has_many_regions or model.jumps is not None


def _from_today(growth: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(growth[:1]), growth])


def _by_one_product(linear: Callable[[Array], Array], noise: Array) -> Array:
    """For a map that all paths share. Its matrix is found once for a batch, and spares each path several products."""
    rows = jax.vmap(linear)(jnp.eye(noise.size).reshape(-1, *noise.shape))
    return jnp.matmul(rows.reshape(noise.size, -1).T, noise.ravel(), precision="highest").reshape(rows.shape[1:])


def checked_step(model: Model, state: Array, time: Array, length: Array, noise: Array) -> Array:
    moved = jnp.asarray(model.step(state, time, length, noise), state.dtype)
    if moved.size != state.size:
        raise ValueError(f"a model's step must give a state like its start, of shape {state.shape}; got {moved.shape}")
    return moved.reshape(state.shape)


def jumped(model: Model, state: Array, jump: Array) -> Array:
    return state if model.jumps is None else _with_spots(model, state, lambda spots: spots * jnp.exp(jump))


def paid_out(model: Model, state: Array, cash: Array) -> Array:
    if not len(model.cash_dividends):
        return state
    return _with_spots(model, state, lambda spots: after_dividend(spots.T, cash).T)


def _with_spots(model: Model, state: Array, change: Callable[[Array], Array]) -> Array:
    assets = math.prod(model.spot_shape)
    return jnp.concatenate([change(state[:assets]), state[assets:]])


def _log(spots: Array) -> Array:
    return jnp.log(jnp.maximum(spots, 1e-30))


def _on_dates(path: PricePath, places: Array | slice) -> PricePath:
    """`places` counts from the first time after today."""

    def picked(values: Array) -> Array:
        return values if isinstance(places, slice) else values[jnp.append(0, places + 1)]

    names = ("times", "spots", "log_spots", "discounts", "states")
    return path.replace(
        variances=None, log_ends=None, skews=None, **{name: picked(getattr(path, name)) for name in names}
    )
