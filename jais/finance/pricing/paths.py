"""Pricing on paths: learn a drift, then estimate on coupled grids from Sobol points."""

import functools
from typing import Any, NamedTuple

import jax
from jax import Array

from jais.adapt import tuning
from jais.adapt.guide import guide_towards
from jais.adapt.plan import Plan, power_of_two
from jais.core.backend import fold_in, is_outermost, stop_gradient, xp
from jais.core.compiling import portable
from jais.core.draws import Draws
from jais.core.driver import Evaluate, drive
from jais.core.estimate import Estimate
from jais.core.noise import Deferred, Independent, side_key
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, static
from jais.core.run import Run
from jais.core.skipping import only_if
from jais.core.sobol import MAX_DIM, GrowingSobol, JitteredSobol, Sobol
from jais.core.stages import Clock, Stage
from jais.estimators.growing import GrowingMean
from jais.estimators.streaming import DefendedMean, Mean
from jais.finance.pricing import regions, trials
from jais.finance.pricing.drift import Outcome, TurnedDrift, as_outcome, outcome, path_values, terms_of
from jais.finance.pricing.drift_fit import GRADIENT_PATHS, GROUPS, DriftAdapter, with_main_directions
from jais.finance.pricing.facts import Facts
from jais.finance.pricing.groups import by_parts, next_group
from jais.finance.pricing.settings import LOOSE, Settings, refinement_for
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Integrand, price_from
from jais.finance.pricing.timeline import REFINEMENTS

_MAX_ROUNDS = 24
_SMALL_ROUND, _SMALL_STEP = 256, 2048
_GROUPS_IN_BUDGET = 16  # Sobol points gain faster than their number, but fewer groups would widen Student's interval.
_MAX_GROUP = 2**18
_NUMBERS_PER_GROUP = 2**19  # Of independent noise, which is drawn whole.
_PICKS = 8  # At most, the further coordinates of a mixture's noise.
_TRIALS_IN_GROUP, _LEAST_TRIAL = 8, 1024
_BUMPED_COST = 4  # In paths, of one path under all bumps, which share much of the work.


class Terms(NamedTuple):
    """Of each path in a group, with the weight of its noise."""

    values: Array
    log_weights: Array


class Paths(Pytree):
    """The means of some terms of a contract's paths, or the price that they give.

    Attributes:
        by_regions: The first proposal is a mixture. Otherwise it is a drift, whose weights are in the terms.
        drift: To start from; None for no drift.
    """

    facts: Facts
    by_regions: bool = static()
    is_price: bool = static()
    drift: TurnedDrift | None = None

    def start(self) -> TurnedDrift:
        return self.drift or TurnedDrift.none(len(self.facts.settled_parts), self.facts.dims[0])

    def steering(self, proposal: Any) -> TurnedDrift:
        if isinstance(proposal, regions.DriftOrMixture):
            return proposal.drift
        return _unmoved(self) if isinstance(proposal, regions.Padded) else proposal

    def guide(self, draws: Draws, values: Any, level: Array) -> tuple["Paths", Draws, Any]:
        """A drift is guided by all that the paths gave."""
        if isinstance(values, Outcome):
            return self, draws, values
        draws = draws.weighed(regions.log_target(draws.points), values)
        return self, draws, guide_towards(draws, "integrand")

    def weigh(self, draws: Draws, values: Terms, reach: Any) -> Draws:
        return draws.weighed(values.log_weights, values.values)

    def conclude(self, means: Estimate, learned: Learned) -> Estimate:
        return price_from(self.facts, self.steering(learned.proposal), means) if self.is_price else means


@portable()
def _unmoved(task: Paths) -> TurnedDrift:
    return task.start().replace(left=None, right=None, by_date=xp.array(False))


class LearnedDrift(NamedTuple):
    """With the clock after its rounds."""

    drift: TurnedDrift
    clock: Clock


def drifted(
    key: Array,
    simulation: Simulation,
    facts: Facts,
    rtol: Array | None,
    settings: Settings,
    integrand: Integrand | None,
    learned: LearnedDrift | None = None,
) -> Run:
    """A drift that was `learned` for a like contract spares a payoff with one region its own rounds."""
    task = Paths(facts, simulation.has_many_regions and settings.drift, integrand is None)
    stages, evaluate = _stages(key, task, simulation, rtol, settings), _evaluator(simulation, task, settings, integrand)
    if task.by_regions:
        return drive(Run(key, task, stages, rtol=rtol), evaluate)
    drift, clock = learned or learned_drift(key, simulation, facts, rtol, settings)
    return drive(Run(key, task.replace(drift=drift), stages[-1:], rtol=rtol, clock=clock), evaluate)


def learned_drift(
    key: Array, simulation: Simulation, facts: Facts, rtol: Array | None, settings: Settings
) -> LearnedDrift:
    """The rounds, and then the main directions."""
    task, frozen = Paths(facts, False, True), simulation if is_outermost() else stop_gradient(simulation)
    *rounds, groups = _stages(key, task, simulation, rtol, settings)
    run = drive(Run(key, task, (*rounds, groups.replace(max_steps=0))), _evaluator(frozen, task, settings, None))
    if not (settings.drift and settings.sobol and 2 < facts.dims[0] < MAX_DIM):
        return LearnedDrift(run.proposal, run.clock)
    clock = run.clock._replace(spent=run.clock.spent + GRADIENT_PATHS)
    return LearnedDrift(with_main_directions(key, frozen, run.proposal, settings.owner), clock)


def _evaluator(simulation: Simulation, task: Paths, settings: Settings, integrand: Integrand | None) -> Evaluate:
    facts, owner = task.facts, settings.owner
    frozen = simulation if is_outermost() else stop_gradient(simulation)

    def on_grid(run: Run, refinement: int) -> Terms:
        fine, drift = simulation.refined(refinement), task.steering(run.proposal)
        group = next_group(run, facts.dims[REFINEMENTS.index(refinement)], owner)
        if integrand is not None:
            block = group.mapped(integrand, fine, drift, drift=None, cost=_BUMPED_COST)
            return Terms(block.paths, block.log_noise_weights)
        # The rounds' program serves again.
        block = by_parts(group, path_values, fine, drift.by_date, drift=drift, settled=facts.settled_parts)
        found = as_outcome(None, block.log_weights, block.paths, facts.settled_parts)
        return Terms(terms_of(fine, drift, found, facts.control_price), block.log_noise_weights[0])

    def evaluate(run: Run, points: Array) -> Any:
        if run.estimating and settings.refinement is not None:
            return on_grid(run, settings.refinement)
        if run.estimating:
            needed = refinement_for(frozen.contract, frozen.model)
            each = (only_if(needed == one, functools.partial(on_grid, run, one)) for one in REFINEMENTS)
            return jax.tree.map(lambda *leaves: sum(leaves), *each)
        is_trial = isinstance(run.stages[run.index].method, trials.Trials)
        found = outcome(
            trials.at_round_spots(frozen, facts) if is_trial else frozen,
            facts,
            task.steering(run.proposal),
            points,
            owner,
        )
        return found.payoffs[0, :, 0] if isinstance(run.proposal, regions.Padded) else found

    return evaluate


def _stages(
    key: Array, task: Paths, simulation: Simulation, rtol: Array | None, settings: Settings
) -> tuple[Stage, ...]:
    budget, dim, many = settings.budget, task.facts.dims[0], simulation.has_many_regions
    finest = task.facts.dims[REFINEMENTS.index(settings.refinement) if settings.refinement else -1]
    sobol, stages = settings.sobol and finest < MAX_DIM - _PICKS, []
    group_size = min(budget / _GROUPS_IN_BUDGET, _MAX_GROUP if sobol else max(_NUMBERS_PER_GROUP / dim, 1024))
    group_size = group_size if rtol is None else min(group_size, budget / 32, max(budget / 1024, 1024))
    round_size = max(min(budget / 32, 4096 if many else 1024), GROUPS)
    # A loose tolerance is often met by a few thousand paths, so the run starts small.
    grows = settings.tolerance == LOOSE and sobol and settings.drift and not many and budget >= 8 * _SMALL_STEP
    plan = Plan(budget, *((_SMALL_ROUND, _SMALL_STEP) if grows else map(power_of_two, (round_size, group_size))))
    if task.by_regions:
        counts = budget, budget if rtol is None else tuning.MIN_GROUPS_TO_STOP * plan.group_size
        mixture = regions.RegionMixture(plan.round_size, plan.group_size, dim, counts, may_stop=sobol)
        rounds = plan.rounds(mixture, None if dim < MAX_DIM - _PICKS else Independent())
        size, has_dates = max(plan.group_size // _TRIALS_IN_GROUP, _LEAST_TRIAL), len(simulation.timeline.blocks) > 1
        count = trials.ROUNDS if sobol and 32 * size <= budget else 0
        stages.append(rounds.replace(max_steps=regions.MAX_ROUNDS))
        stages.append(Stage(trials.Trials(has_dates), Sobol(trials.GROUPS), size, budget, count))
    elif settings.drift or settings.control_variates:
        adapter = DriftAdapter(_frozen(task.facts), settings.drift, settings.control_variates)
        stages.append(plan.rounds(adapter, Sobol(GROUPS) if sobol else Independent()).replace(max_steps=_MAX_ROUNDS))
    # A shift leaves a payoff's weights lognormal at worst. Only one that may have many regions can have a heavy tail.
    mean = DefendedMean() if task.by_regions else Mean(check_tails=many)
    if grows:
        noise = Deferred(GrowingSobol(_side_key(key), GROUPS), GROUPS)
        return *stages, plan.groups(GrowingMean(), noise).replace(min_steps=1)
    noise = Deferred(JitteredSobol(plan.group_size), 1) if sobol else Deferred(Independent(), plan.group_size)
    return *stages, plan.groups(settings.estimator(mean), noise)


_frozen = portable()(stop_gradient)


@portable()
def _side_key(key: Array) -> Array:
    return fold_in(side_key(key), 1)
