"""A price with the means of its contract's other quantities, on the same paths."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jais.core.backend import is_outermost, xp
from jais.core.compiling import compiled, portable
from jais.core.estimate import Estimate, handed_over
from jais.core.mistakes import check_key
from jais.core.precision import precise
from jais.core.pytree import select, take
from jais.core.sobol import QUANTILE_BIAS
from jais.core.status import Status
from jais.core.varied import undifferentiated
from jais.finance.contracts.base import Contract, PricePath
from jais.finance.models.base import Model
from jais.finance.pairs import AnyModel, checked_pair
from jais.finance.pricing.drift import TurnedDrift, doubt_for
from jais.finance.pricing.facts import Facts, certain_path
from jais.finance.pricing.freshness import as_they_are_now
from jais.finance.pricing.programs import once
from jais.finance.pricing.routes import runs_on_numpy, simulated
from jais.finance.pricing.settings import Settings
from jais.finance.pricing.simulation import Simulation


class _WithoutOffers(Contract):
    """A drift that suits a payoff alone, or a mean taken exactly for it, may not suit its other quantities."""

    contract: Contract

    @property
    def dates(self) -> Array:
        return self.contract.schedule

    @property
    def is_watched(self) -> bool:
        return self.contract.is_watched

    @property
    def valid(self) -> Array:
        return self.contract.valid

    def active_time(self, model: Model) -> Array | None:
        return self.contract.active_time(model)

    def payoffs(self, path: PricePath) -> Array:
        return self.contract.parts(path)

    def breakdown(self, path: PricePath) -> dict[str, Array]:
        own = {name: jnp.asarray(value, float) for name, value in self.contract.breakdown(path).items()}
        if "price" in own:
            raise ValueError("a contract's breakdown must leave the name 'price' free")
        return {"price": jnp.sum(self.parts(path)), **own}


@precise
def breakdown(
    key: Array, contract: Contract, model: AnyModel, *, budget: int | None = None, num_steps: int | None = None
) -> dict[str, Estimate]:
    """The "price", and the mean of each quantity that the contract's method `breakdown` names, from one run.

    By default those are its "payoffs", which sum to the price. The paths are drawn for the price, so a quantity that
    lies on paths too rare to matter to it may be flagged. `budget` and `num_steps` are as in `price`.

    >>> import jax
    >>> from jais.finance import Autocallable, BlackScholes
    >>> note = Autocallable([1, 2], initial=100, coupon=0.08, coupon_barrier=0.7, knock_in=0.6)
    >>> found = breakdown(jax.random.key(0), note, BlackScholes(100, 0.02, 0.2), budget=2**16)
    >>> print(np.round(found["call_chance"].value[0], 2))
    0.5
    """
    contract, model = checked_pair(contract, model)
    contract.check(model.spot_shape)
    if contract.can_exercise:
        raise ValueError("early exercise has no breakdown: its rule's error is bounded for the price alone")
    check_key(key)
    contract, model = undifferentiated((contract, model), "a breakdown's quantities may jump; differentiate `price`")
    contract, model, owner = as_they_are_now(contract, model)
    plain = _WithoutOffers(contract)
    settings = Settings.of(plain, model, None, budget, "adaptive", num_steps).for_one(plain, model)
    if runs_on_numpy(key, plain, model, settings):
        found = _means(key, plain, model, settings._replace(owner=owner))
    else:
        found = _compiled_means(key, plain, model, settings, owner=owner)
    return {"price": found.pop("price"), **found}


def _means(key: Array, contract: Contract, model: Model, settings: Settings) -> dict[str, Estimate]:
    simulation, facts = settings.prepared(contract, model)
    certain = once(_on_the_certain_path, contract, model, owner=settings.owner)
    if is_outermost() and facts.certainty.holds:
        return handed_over(_named(facts, certain, None, None))
    run = simulated(key, simulation, facts, None, settings, _terms)
    return handed_over(_named(facts, certain, run.task.steering(run.proposal), run.unrounded_result()))


_compiled_means = compiled(3)(_means)


def _on_the_certain_path(contract: Contract, model: Model) -> dict[str, Array]:
    return contract.breakdown(certain_path(contract, model))


def _terms(simulation: Simulation, drift: Any, noise: Array) -> Array:
    """A row for each number: its term, and those of the bounds on its time steps' error."""
    points, log_weights = drift.move(noise[None])
    values = [
        ravel_pytree(simulation.contract.breakdown(path))[0] * (1.0 if path.weight is None else path.weight)
        for path in simulation.replace(by_date=drift.by_date).paths(points[0, 0])
    ]
    return simulation.timeline.extrapolated(jnp.stack(values) * jnp.exp(log_weights[0, 0]), doubt_for(simulation)).T


@portable()
def _named(
    facts: Facts, certain: dict[str, Array], drift: TurnedDrift | None, means: Estimate | None
) -> dict[str, Estimate]:
    exact, named, start = facts.exact, {}, 0
    for name, values in sorted(certain.items()):
        named[name] = Estimate.exact(xp.where(facts.certainty.valid, values, xp.nan), exact.std_error, exact.status)
        if drift is not None and means is not None:
            rows = start + np.arange(values.size).reshape(values.shape)
            bound = xp.hypot(xp.linalg.norm(means.value[rows, 1:], axis=-1), drift.unseen * (name == "price"))
            found = take(means, (rows, 0)).with_error(absolute=bound, relative=drift.rounding(facts) + QUANTILE_BIAS)
            found = found.flagged(facts.lacks_variance, Status.HEAVY_TAILS)
            named[name] = select(facts.certainty.holds, named[name], found)
        start += values.size
    return named
