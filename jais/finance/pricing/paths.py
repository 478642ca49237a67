"""Pricing on paths: learn a drift, then estimate on coupled grids from Sobol points."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jais.adapt.guide import guide_towards
from jais.adapt.plan import Plan, power_of_two
from jais.core.batching import map_within_memory
from jais.core.draws import Draws
from jais.core.driver import Run, drive
from jais.core.estimate import Estimate
from jais.core.noise import Independent, side_key
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, static, take
from jais.core.sobol import Sobol
from jais.distributions.gaussian import Gaussian
from jais.estimators.streaming import Mean
from jais.finance.contracts.barrier import Barrier
from jais.finance.contracts.options import Contract
from jais.finance.models.processes import Model
from jais.finance.pricing import regions
from jais.finance.pricing.drift import GROUPS, DriftAdapter, TurnedDrift, control_price, outcome
from jais.finance.pricing.settings import Pricing, Settings
from jais.finance.pricing.simulation import Simulation

_MAX_ROUNDS = 24
_NUMBERS_PER_GROUP = 2**19  # Larger groups leave the cache.


class Paths(Pytree):
    """The means of some terms of a contract's paths.

    Attributes:
        by_regions: The proposal is a mixture. Otherwise it is a drift, whose weights are in the terms.
        finish: `(simulation, drift, means) -> Estimate`.
    """

    simulation: Simulation
    by_regions: bool = static()
    finish: Callable[[Simulation, TurnedDrift, Estimate], Estimate] = static()

    def start(self) -> TurnedDrift:
        simulation = self.simulation
        return TurnedDrift.none(len(simulation.contract.known(simulation.model.spot)[0]), simulation.dim)

    def drift(self, proposal: Any) -> TurnedDrift:
        return self.start() if self.by_regions else proposal

    def guide(self, draws: Draws, values: Any, level: Array) -> tuple["Paths", Draws, Any]:
        """A drift is guided by all that the paths gave."""
        if not self.by_regions:
            return self, draws, values
        draws = self.weigh(draws, values, None)
        return self, draws, guide_towards(draws, "integrand")

    def weigh(self, draws: Draws, values: Array, reach: Any) -> Draws:
        return draws.weighed(regions.log_target(draws.points) if self.by_regions else jnp.zeros(len(values)), values)

    def conclude(self, means: Estimate, learned: Learned) -> Estimate:
        return self.finish(self.simulation, self.drift(learned.proposal), means)


def simulated(
    key: Array,
    contract: Contract,
    model: Model,
    rtol: Array | None,
    settings: Settings,
    integrand: Callable[[Simulation, TurnedDrift, Array], Array],
    finish: Callable[[Simulation, TurnedDrift, Estimate], Estimate],
) -> Run:
    """Learn where the contract pays, then average `integrand(simulation, drift, noise)`."""
    assert settings.num_steps is not None
    simulation = Simulation(contract.latched(model.spot), model, settings.num_steps, settings.conditioning)
    budget, dim, frozen = settings.budget, simulation.dim, jax.lax.stop_gradient(simulation)
    group_size = min(
        budget / 32, budget if rtol is None else max(budget / 1024, 1024), max(_NUMBERS_PER_GROUP / dim, 1024)
    )
    round_size = max(min(budget / 32, 4096 if contract.has_many_regions else 1024), GROUPS)
    plan = Plan(budget, power_of_two(round_size), power_of_two(group_size))
    task, stages = Paths(simulation, contract.has_many_regions and settings.drift, finish), []
    if task.by_regions:
        mixture = regions.RegionMixture(plan.round_size, plan.group_size, dim)
        stages.append(plan.rounds(mixture).replace(max_steps=regions.MAX_ROUNDS))
    elif settings.drift or settings.control_variates:
        turning = side_key(key) if settings.drift and settings.sobol else None
        adapter = DriftAdapter(frozen, turning, settings.drift, settings.control_variates)
        stages.append(
            plan.rounds(adapter, Sobol(GROUPS) if settings.sobol else Independent()).replace(max_steps=_MAX_ROUNDS)
        )
    # A shift leaves a payoff's weights lognormal at worst. Only one that may have many regions can have a heavy tail.
    stages.append(plan.groups(Mean(check_tails=contract.has_many_regions), None if settings.sobol else Independent()))

    def evaluate(run: Run, points: Array) -> Any:
        if run.estimating:
            return map_within_memory(lambda noise: integrand(simulation, task.drift(run.proposal), noise), points)
        if task.by_regions:
            return map_within_memory(lambda noise: frozen.contract.payoffs(frozen.paths(noise)[0])[0], points)
        return jax.vmap(lambda noise: outcome(frozen, run.proposal, noise), out_axes=1)(points)

    return drive(Run(key, task, tuple(stages), rtol=rtol), evaluate)


def terms(simulation: Simulation, drift: TurnedDrift, noise: Array) -> Array:
    """One draw's weighted payoff, extrapolated to a step of zero, and a bound on the error that is left.

    The unit is `exp(drift.log_scale)`.
    """
    found = outcome(simulation, drift, noise)
    weights = jnp.exp(found.log_weights - drift.log_scale)
    controlled = drift.coefficient != 0
    known = control_price(simulation)[0] * jnp.exp(jnp.where(controlled, -drift.log_scale, 0.0))
    grids = weights @ found.payoffs - jnp.where(
        controlled, drift.coefficient * (weights[0] * found.controls[0] - known), 0.0
    )
    return simulation.extrapolated(grids)


def rounding(simulation: Simulation, drift: TurnedDrift) -> Array:
    """The relative error of a price that comes from rounding the log of the spot."""
    contract, model = simulation.contract, simulation.model
    elasticity = (1 + jnp.linalg.norm(drift.shifts[0])) / jnp.sqrt(jnp.mean(model.total_variance(contract.maturity)))
    if isinstance(contract, Barrier):
        gap = contract.side * (1 - contract.barrier / model.spot)
        elasticity += jnp.where(gap > 0, 1 / gap, 0.0)
    size = 2 + jnp.max(jnp.abs(jnp.log(model.spot)))
    return float(jnp.finfo(size.dtype).eps) / 3 * (size * (1 + jnp.minimum(elasticity, 1e8)) + jnp.abs(drift.log_scale))


def price_on_paths(key: Array, contract: Contract, model: Model, rtol: Array | None, settings: Settings) -> Pricing:
    run = simulated(key, contract, model, rtol, settings, terms, _price)
    drift = run.task.drift(run.proposal)
    return Pricing(run.result(), Gaussian(jnp.linalg.norm(drift.shifts[0]), drift.widening**2), run.clock.steps)


def _price(simulation: Simulation, drift: TurnedDrift, means: Estimate) -> Estimate:
    step_error = jnp.linalg.norm(jax.lax.stop_gradient(means.value[1:]))
    return take(means, 0).with_error(absolute=step_error, relative=rounding(simulation, drift)).scaled(drift.log_scale)
