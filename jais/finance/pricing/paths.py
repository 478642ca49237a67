"""Pricing on paths: learn a drift, then estimate on coupled grids from Sobol points."""

import functools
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
from jais.core.pytree import Pytree, static
from jais.core.skipping import only_if
from jais.core.sobol import MAX_DIM, GrowingSobol, Sobol
from jais.estimators.growing import GrowingMean
from jais.estimators.streaming import DefendedMean, Mean
from jais.finance.pricing import regions
from jais.finance.pricing.drift import GROUPS, DriftAdapter, TurnedDrift, outcome
from jais.finance.pricing.settings import LOOSE, REFINEMENTS, Settings, refinement_for
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Finish, Integrand

_MAX_ROUNDS = 24
_SMALL_ROUND, _SMALL_STEP = 256, 2048
_NUMBERS_PER_GROUP = 2**19  # Larger groups leave the cache.


class Paths(Pytree):
    """The means of some terms of a contract's paths.

    Attributes:
        by_regions: The proposal is a mixture. Otherwise it is a drift, whose weights are in the terms.
    """

    simulation: Simulation
    by_regions: bool = static()
    finish: Finish = static()

    def start(self) -> TurnedDrift:
        return TurnedDrift.none(len(self.simulation.settled_parts), self.simulation.dim)

    def steering(self, proposal: Any) -> TurnedDrift:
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
        return self.finish(self.simulation, self.steering(learned.proposal), means)


def drifted(
    key: Array, simulation: Simulation, rtol: Array | None, settings: Settings, integrand: Integrand, finish: Finish
) -> Run:
    budget, dim, frozen = settings.budget, simulation.dim, jax.lax.stop_gradient(simulation)
    many, sobol = simulation.has_many_regions, settings.sobol and dim < MAX_DIM
    group_size = min(
        budget / 32, budget if rtol is None else max(budget / 1024, 1024), max(_NUMBERS_PER_GROUP / dim, 1024)
    )
    round_size = max(min(budget / 32, 4096 if many else 1024), GROUPS)
    # A loose tolerance is often met by a few thousand paths, so the run starts small.
    grows = settings.tolerance == LOOSE and sobol and settings.drift and not many and budget >= 8 * _SMALL_STEP
    plan = Plan(budget, *((_SMALL_ROUND, _SMALL_STEP) if grows else map(power_of_two, (round_size, group_size))))
    task, stages = Paths(simulation, many and settings.drift, finish), []
    if task.by_regions:
        mixture = regions.RegionMixture(plan.round_size, plan.group_size, dim)
        stages.append(
            plan.rounds(mixture, None if dim < MAX_DIM - 1 else Independent()).replace(max_steps=regions.MAX_ROUNDS)
        )
    elif settings.drift or settings.control_variates:
        turning = side_key(key) if settings.drift and sobol else None
        adapter = DriftAdapter(frozen, turning, settings.drift, settings.control_variates)
        stages.append(plan.rounds(adapter, Sobol(GROUPS) if sobol else Independent()).replace(max_steps=_MAX_ROUNDS))
    # A shift leaves a payoff's weights lognormal at worst. Only one that may have many regions can have a heavy tail.
    mean = DefendedMean() if task.by_regions else Mean(check_tails=many)
    stages.append(plan.groups(mean, None if sobol else Independent()))
    if grows:
        noise = GrowingSobol(jax.random.fold_in(side_key(key), 1), GROUPS)
        stages[-1] = plan.groups(GrowingMean(), noise).replace(min_steps=1)

    def on_grid(run: Run, points: Array, refinement: int) -> Array:
        fine = simulation.refined(refinement)
        if fine.dim > dim:
            # The further coordinates are the roughest. They go on from the same set of Sobol points.
            noise = Sobol(GROUPS if grows else 1) if sobol and fine.dim < MAX_DIM else Independent()
            more = noise.sample(jax.random.fold_in(side_key(key), run.clock.steps + 2), len(points), fine.dim)
            points = jnp.hstack([points, more.reshape(len(points), -1)[:, dim:]])
        return map_within_memory(functools.partial(integrand, fine, task.steering(run.proposal)), points)

    def evaluate(run: Run, points: Array) -> Any:
        if run.estimating and settings.refinement is not None:
            return on_grid(run, points, settings.refinement)
        if run.estimating:
            needed = refinement_for(frozen.contract, frozen.model)
            return sum(only_if(needed == each, functools.partial(on_grid, run, points, each)) for each in REFINEMENTS)
        if task.by_regions:
            return map_within_memory(lambda noise: frozen.parts(frozen.paths(noise)[0])[0], points)
        return jax.vmap(lambda noise: outcome(frozen, run.proposal, noise), out_axes=1)(points)

    return drive(Run(key, task, tuple(stages), rtol=rtol), evaluate)
