"""Greeks, with errors that include those of their differences."""

import math
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.backend import assigned, is_outermost, xp
from jais.core.compiling import compiled, portable
from jais.core.estimate import Estimate, handed_over
from jais.core.mistakes import check_key
from jais.core.precision import precise
from jais.core.pytree import Pytree, select, take
from jais.core.status import Status
from jais.finance.contracts.base import Contract
from jais.finance.models.base import Model
from jais.finance.models.market import accrued
from jais.finance.pairs import AnyModel, checked_pair, require_one
from jais.finance.pricing.bumps import CENTRAL, ONE_SIDED, SHARP_BUMP, bend_time, has_correlation, relative_bumps
from jais.finance.pricing.cross_greeks import pair_differences, pair_divisors, pair_numbers
from jais.finance.pricing.facts import Facts
from jais.finance.pricing.freshness import as_they_are_now
from jais.finance.pricing.programs import once
from jais.finance.pricing.routes import runs_on_numpy, simulated
from jais.finance.pricing.settings import Settings
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Steering

DEFAULT_BUDGET = 2**17
_FEW_PATHS = 10
_FEW_ASSETS = 5


class Greeks(Pytree):
    """Derivatives of a price. With several assets, the first three have an element for each.

    Attributes:
        delta: In the spot.
        gamma: In the spot, twice.
        vega: In the volatility; under Heston, in √v0. NaN for a model that has none.
        rho: In the rate.
        theta: In the passing of time, for each year.
    """

    delta: Estimate
    gamma: Estimate
    vega: Estimate
    rho: Estimate
    theta: Estimate

    if TYPE_CHECKING:
        cross_gamma: Estimate | None = None
        correlation: Estimate | None = None
    else:
        cross_gamma = correlation = None

    def __str__(self) -> str:
        return "\n".join(f"{name:5} {each}" for name, each in vars(self).items() if each is not None)


class CrossGreeks(Greeks):
    """With a matrix for the pairs of several assets. Other `Greeks` have None for these.

    Attributes:
        cross_gamma: In two spots, with `gamma` on the diagonal.
        correlation: In a pair's correlation, with zeros on the diagonal. None for a model without such a matrix.
    """

    cross_gamma: Estimate | None = None
    correlation: Estimate | None = None


@precise
def greeks(
    key: Array,
    contract: Contract,
    model: AnyModel,
    *,
    budget: int = DEFAULT_BUDGET,
    num_steps: int | None = None,
    pairs: bool | None = None,
) -> Greeks:
    """The Greeks of one contract, with errors that include those of the differences and the time steps.

    Args:
        key: A JAX random key.
        contract: Any contract.
        model: Any model.
        budget: The most paths to draw. Each is valued under 17 sets of terms, and 8 more for each further asset.
        num_steps: As in `price`.
        pairs: Also give `cross_gamma` and `correlation`, at 12 more sets a pair. By default for 2 to 5 assets.

    >>> from jais.finance import BlackScholes, Digital
    >>> print(f"{greeks(jax.random.key(0), Digital(100.0, 1.0), BlackScholes(100.0, 0.05, 0.2)).delta.value:.3f}")
    0.019
    """
    contract, model = checked_pair(contract, model)
    settings = settings_for(contract, model, budget, num_steps)
    check_key(key)
    contract, model, owner = as_they_are_now(contract, model)
    settings = settings.for_one(contract, model)
    assets = math.prod(model.spot_shape)
    pairs = assets > 1 and (assets <= _FEW_ASSETS if pairs is None else bool(pairs))
    if runs_on_numpy(key, contract, model, settings):
        return differences(key, contract, model, settings._replace(owner=owner), pairs)
    return _greeks(key, contract, model, settings, pairs, owner=owner)


def settings_for(contract: Contract, model: Model, budget: int, num_steps: int | None) -> Settings:
    settings = Settings.of(contract, model, None, budget, "adaptive", num_steps)
    # The differences err by more than the smallest lattices do.
    return settings._replace(tolerance=1e-5) if settings.is_one_dimensional(contract, model) else settings


def differences(key: Array, contract: Contract, model: Model, settings: Settings, pairs: bool = False) -> Greeks:
    """`greeks` without its checks."""
    simulation, facts = settings.prepared(once(_held, contract, model, owner=settings.owner), model)
    kinds = pairs * (1 + has_correlation(model))
    if is_outermost() and facts.certainty.holds:
        return handed_over(_named(facts, None, kinds))
    # A control's coefficient suits the price. It suits the derivatives too only if the two pay alike.
    own = settings._replace(control_variates=facts.matched)
    run = simulated(key, simulation, facts, None, own, _with_pairs if pairs else _differences)
    steering = run.task.steering(run.proposal)
    sizes, units = once(_sizes_and_units, simulation, steering.distance, static=(pairs,), owner=settings.owner)
    has_kinks = not (model.is_lognormal and contract.averages_last_spot)
    found = _with_errors(facts, steering, run.unrounded_result(), sizes, units, has_kinks)
    return handed_over(_named(facts, found, kinds))


_greeks = compiled(3, 4)(differences)


def _held(contract: Contract, model: Model) -> Contract:
    require_one(contract, model)
    return (contract.held(model.spot) or (contract,))[0]


def _differences(simulation: Simulation, steering: Steering, noise: Array) -> Array:
    """For each Greek: one path's term, the bound on its difference's error, and that on the time step's if any."""
    assets, sizes = simulation.model.spot.size, _bump_sizes(simulation, steering.distance)
    held, timed = simulation.contract.held(simulation.model.spot), simulation.model.first_change() is not None
    stencils = [ONE_SIDED if held else CENTRAL] * assets + [CENTRAL] * (assets + 1) + [ONE_SIDED if timed else CENTRAL]
    offsets, *weights = map(np.stack, zip(*stencils, strict=True))
    steps = sizes.at[:assets].multiply(held[1] if held else 1)
    bumps = jnp.vstack([jnp.zeros(len(sizes)), (jnp.diag(steps)[:, None] * offsets[..., None]).reshape(-1, len(sizes))])

    def bumped_terms(bump: Array) -> Array:
        bumped = _bumped(simulation, bump)
        if _is_reweighted(simulation):
            points, _ = steering.move(noise[None])  # type: ignore[attr-defined]
            return steering.terms(simulation, noise) * _reweighting(simulation, bumped, points[0, 0, 0])
        return steering.terms(bumped, noise)

    values = jax.vmap(bumped_terms)(bumps)
    changes = (values[1:] - values[0]).reshape(*offsets.shape, *values.shape[1:])
    first, second = (
        jnp.einsum("gdk,gk...t->...gdt", own[:count], changes[:count])
        for own, count in zip(weights, (len(sizes), assets), strict=True)
    )
    both = jnp.concatenate([first, second], axis=-3) / _divisors(steps, assets)[:, None, None]
    return jnp.concatenate([both[..., 0], both[..., 0, 1:]], axis=-1)


def _with_pairs(simulation: Simulation, steering: Steering, noise: Array) -> Array:
    sizes = _bump_sizes(simulation, steering.distance)[: simulation.model.spot.size]
    parts = _differences(simulation, steering, noise), pair_differences(simulation, steering, noise, sizes)
    return jnp.concatenate(parts, axis=-2)


def _sizes_and_units(simulation: Simulation, distance: Array, pairs: bool) -> tuple[Array, Array]:
    """Of the spots' bumps, and what each difference is divided by."""
    sizes, assets = _bump_sizes(simulation, distance), simulation.model.spot.size
    further = [pair_divisors(simulation, distance, sizes[:assets])] if pairs else []
    return sizes[:assets], jnp.concatenate([_divisors(sizes, assets), *further])


@portable(5)
def _with_errors(
    facts: Facts, steering: Steering, means: Estimate, sizes: Array, units: Array, has_kinks: bool
) -> Estimate:
    error = xp.hypot(xp.linalg.norm(means.value[:, 1:], axis=1), 2 * steering.rounding(facts) / units)
    if has_kinks:
        error = xp.hypot(error, _unseen_kink(means, sizes))
    found = take(means, (slice(None), 0)).with_error(absolute=error).scaled(steering.log_scale)
    return found.flagged(facts.lacks_variance, Status.HEAVY_TAILS)


@portable(2)
def _named(facts: Facts, found: Estimate | None, kinds: int) -> Greeks:
    """From the first derivatives in the order of the bumps, the gammas, and so many `kinds` for each pair.

    `found` is None if the price is certain.
    """
    assets, exact, settled = facts.spot_sizes.size, facts.exact, facts.certainty.settled
    own, count = 3 * assets + 2, math.comb(assets, 2)
    # Without variance the price has kinks where the Greeks would be.
    status = xp.where(exact.ok & ~settled, Status.INVALID_INPUT, exact.status)
    certain = Estimate.exact(xp.full(own + kinds * count, xp.where(settled, 0.0, xp.nan)), 0.0, status)
    found = certain if found is None else select(facts.certainty.holds, certain, found)
    each, rho = np.arange(assets).reshape(facts.spot_sizes.shape), 2 * assets
    named = Greeks(*(take(found, index) for index in (each, each + rho + 2, each + assets, rho, rho + 1)))
    is_diagonal, places = np.eye(assets, dtype=bool), own + pair_numbers(assets)
    if kinds:
        named = CrossGreeks(**vars(named), cross_gamma=take(found, np.where(is_diagonal, each + rho + 2, places)))
    if kinds > 1:
        zeros = Estimate.exact(xp.zeros(places.shape))
        named = named.replace(correlation=select(is_diagonal, zeros, take(found, places + count)))
    missing = Estimate.exact(xp.full(each.shape, xp.nan), xp.nan, Status.INVALID_INPUT)
    return named if facts.has_vega else named.replace(vega=missing)


def _divisors(sizes: Array, assets: int) -> Array:
    return xp.concatenate([sizes, sizes[:assets] ** 2])


def _is_reweighted(simulation: Simulation) -> bool:
    return (
        not simulation.contract.is_vanilla
        and simulation.model.is_lognormal
        and simulation.contract.averages_last_spot
        and not simulation.has_many_regions
    )


def _unseen_kink(means: Estimate, spot_bumps: Array) -> Array:
    """Gamma comes from the paths that a bump moves across a kink. If few are seen, their count is unsure by one.

    Deep in the money none is, and the spread of the groups alone would vouch for a gamma of zero.
    """
    values, assets = means.value[:, 0], len(spot_bumps)
    one_path = xp.abs(values[:assets]) / spot_bumps / means.num_evaluations[:assets, 0]
    gammas = slice(2 * assets + 2, 3 * assets + 2)
    few = xp.abs(values[gammas]) < _FEW_PATHS * one_path
    return assigned(xp.zeros_like(values), gammas, xp.where(few, one_path, 0.0))


def _reweighting(old: Simulation, new: Simulation, z: Array) -> Array:
    """Keep the last spot and change its discounted density instead, so that no bump moves a jump or a kink."""

    def law(simulation: Simulation) -> tuple[Array, Array, Array]:
        model, now, maturity = simulation.model, simulation.now, simulation.contract.horizon
        variance = model.total_variance(maturity - now)
        centre = jnp.log(model.spot / old.model.spot) + model.carry(now, maturity) - variance / 2
        return centre, jnp.sqrt(variance), accrued(model.rate, now, maturity)

    (centre, deviation, decay), (new_centre, new_deviation, new_decay) = law(old), law(new)
    new_z = (centre - new_centre + deviation * z) / new_deviation
    return deviation / new_deviation * jnp.exp((z**2 - new_z**2) / 2 + decay - new_decay)


def _bump_sizes(simulation: Simulation, distance: Array) -> Array:
    """For each spot, each volatility, the rate and time."""
    model, horizon = simulation.model, simulation.contract.horizon
    level, other, rate = relative_bumps(simulation, distance)
    spot = level * model.size_of(model.spot)
    volatility = other * jnp.maximum(1.0 if model.vega_level is None else jnp.abs(model.vega_level), 1e-3)
    # A bump must not cross the first date.
    dates = simulation.anchors.times
    time = jnp.minimum(other * horizon, jnp.min(jnp.where(dates > 0, dates, jnp.inf)) / 4)
    time = jnp.minimum(time, SHARP_BUMP / 2 * bend_time(simulation))
    if (change := model.first_change()) is not None:
        time = jnp.minimum(time, change / 2)
    return jnp.hstack([spot, jnp.broadcast_to(volatility, spot.shape), rate, time])


def _bumped(simulation: Simulation, bump: Array) -> Simulation:
    model = simulation.model
    spot, volatility = bump[:-2].reshape(2, *model.spot.shape)
    model = model if model.vega_level is None else model.more_volatile(volatility)
    return simulation.replace(model=model.replace(spot=model.spot + spot, rate=model.rate + bump[-2]), now=bump[-1])
