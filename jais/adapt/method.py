"""The default method, as a list of stages for each kind of target: explore, fit, estimate.

A stage that the budget cannot pay for is left out. One that is not needed takes no steps.
"""

from typing import Any

from jais.adapt import tuning
from jais.adapt.estimate.bridging import Bridging
from jais.adapt.estimate.screening import Screening
from jais.adapt.estimate.splitting import STEPS, Splitting
from jais.adapt.explore.chains import Chains
from jais.adapt.explore.exploring import Exploring
from jais.adapt.explore.form.population import PopulationSearch, PopulationTrial
from jais.adapt.explore.form.search import DesignPointSearch, Surveying
from jais.adapt.explore.form.trial import SurfaceTrial
from jais.adapt.explore.newton.curvature import design_size
from jais.adapt.explore.newton.funnel import FunnelFit
from jais.adapt.explore.newton.gaussian import VariationalFit
from jais.adapt.explore.newton.leads import LeadSearch
from jais.adapt.explore.seeding import Seeding
from jais.adapt.explore.subset import SubsetSimulation
from jais.adapt.explore.surrogate.design import Designing
from jais.adapt.explore.surrogate.learning import SurrogateLearning
from jais.adapt.fit.density import DensityFit
from jais.adapt.fit.tail import TailFit
from jais.adapt.plan import Plan, power_of_two
from jais.core.noise import Independent
from jais.core.protocols import Estimator
from jais.core.sobol import Sobol
from jais.core.stages import Stage
from jais.distributions.components.cluster import MAX_FULL_DIM
from jais.distributions.components.screened import CandidateNoise


def tail_stages(
    plan: Plan,
    dim: int,
    estimator: Estimator | None,
    *,
    probability: Any = None,
    with_ladder: bool = False,
    value_shape: tuple[int, ...] = (),
    has_gradient: bool = False,
) -> list[Stage]:
    """For an event, or for the tail that has this `probability`. Splitting and screening need the `estimator`."""
    fit = TailFit(plan.round_size, plan.group_size, with_ladder=with_ladder)
    steps, is_event = _subset_steps(plan), probability is None
    if not steps and is_event and estimator is not None and dim <= tuning.MAX_SURROGATE_DIM:
        stages = _form_stages(plan, dim, fit, tuning.FORM_SHARE) if plan.budget >= tuning.MIN_BUDGET_FOR_BOTH else []
        screening = Screening(estimator, plan.group_size, value_shape)
        return [*stages, plan.rounds(fit).replace(max_steps=0), *_surrogate_stages(plan, screening, with_ladder)]
    stages = _form_stages(plan, dim, fit, tuning.EXPLORED_LEARNING_SHARE, has_gradient) if is_event else []
    limit = int(plan.budget * tuning.EXPLORED_LEARNING_SHARE) if stages else plan.max_rounds * plan.round_size
    fitting = plan.rounds(fit).replace(limit=limit, max_steps=plan.max_rounds)
    if not steps:
        return [*stages, fitting]
    subsets = SubsetSimulation(plan.round_size, steps, 0.0 if is_event else probability)
    stages += [Stage(subsets, Sobol(1), plan.round_size, limit), fitting]
    if estimator is None or plan.group_size < STEPS * tuning.LEAST_SPLITTING_CHAINS:
        return stages
    splitting = Splitting(estimator, plan.group_size, value_shape, plan.budget)
    return [*stages, Stage(splitting, Independent(), plan.group_size // STEPS, plan.budget, weighed=True)]


def _subset_steps(plan: Plan) -> int:
    steps = int(plan.max_rounds * tuning.SUBSET_SHARE)
    return steps * (steps >= tuning.MIN_SUBSET_STEPS)


def event_uses_gradient(dim: int) -> bool:
    """In few dimensions differences cost little, where a gradient would have to be compiled."""
    return dim > tuning.MAX_SURROGATE_DIM


def _form_stages(plan: Plan, dim: int, fit: TailFit, share: float, has_gradient: bool = False) -> list[Stage]:
    least, most = (plan.budget * part for part in tuning.SEARCH_SHARE)
    cost = 1 if has_gradient else dim + 1
    steps = min(int(max(least, min(most, tuning.AMPLE_SEARCH))) // cost, tuning.MAX_SEARCH)
    if steps < tuning.MIN_SEARCH or dim > tuning.MAX_DIM_TO_SEARCH[has_gradient]:
        return []
    size = max(plan.round_size, power_of_two(min(plan.budget * tuning.SURVEY_SHARE, tuning.SMALL_ROUND)))
    limit, slots = int(plan.budget * share), min(max(steps // 4, 2), tuning.SURFACE_SLOTS)
    search = DesignPointSearch(steps, slots, has_gradient, steps < tuning.DEAR_SEARCH and _subset_steps(plan) > 0)
    stages = [
        plan.rounds(Surveying(size)).replace(size=size),
        Stage(search, Independent(), cost, limit, steps, gradient=has_gradient),
        plan.rounds(SurfaceTrial(fit)).replace(limit=limit),
    ]
    if not has_gradient:
        return stages
    count = min(plan.group_size, tuning.MAX_POPULATION)
    return [
        *stages,
        Stage(PopulationSearch(count), Independent(), count, limit, tuning.POPULATION_STEPS, gradient=True),
        plan.rounds(PopulationTrial(fit)).replace(limit=limit, max_steps=tuning.POPULATION_ROUNDS),
    ]


def _surrogate_stages(plan: Plan, screening: Screening, with_ladder: bool) -> list[Stage]:
    points = min(int(plan.budget * tuning.LEARNING_SHARE), tuning.MAX_SURROGATE_POINTS)
    first, rounds = power_of_two(points * tuning.DESIGN_SHARE), tuning.SURROGATE_ROUNDS
    size, factor = (points - first) // rounds, tuning.CANDIDATES // plan.group_size
    limit = plan.budget - tuning.LEAST_GROUPS * plan.group_size
    return [
        plan.rounds(Designing(first)).replace(size=first, limit=limit, max_steps=1),
        Stage(SurrogateLearning(size, rounds, factor, with_ladder), Independent(), size, limit, rounds),
        Stage(screening, CandidateNoise(factor), plan.group_size, plan.budget, weighed=True),
    ]


def density_stages(plan: Plan, dim: int, *, has_gradient: bool, may_bridge: bool = True) -> list[Stage]:
    """Chains explore from five dimensions on, if there is a gradient. Otherwise the fit searches by tempering."""
    stages, limit = _newton_stages(plan, dim, has_gradient), int(plan.budget * tuning.EXPLORED_LEARNING_SHARE)
    count = _num_chains(plan)
    steps = int(plan.budget * tuning.EXPLORING_SHARE / count * sum(tuning.WINDOWS))
    steps //= sum(tuning.WINDOWS[: tuning.EXPLORING_WINDOWS])
    if (
        has_gradient
        and tuning.MIN_DIM_TO_EXPLORE <= dim <= tuning.MAX_DIM_FOR_CHAINS[1]
        and steps >= tuning.LEAST_CHAIN
    ):
        if stages:
            stages.append(Stage(Seeding(count // 2), Sobol(1), plan.round_size, limit, max_steps=1))
        exploring = Exploring(Chains(tuning.CHAIN_LENGTH, True), count, steps, plan.round_size)
        stages.append(Stage(exploring, Independent(), count, limit, gradient=True))
    fit = DensityFit(plan.round_size, plan.group_size, search_rounds=plan.max_rounds // 2)
    stages.append(plan.rounds(fit).replace(limit=limit, max_steps=plan.max_rounds))
    return stages + (_bridging_stages(plan, dim, has_gradient) if may_bridge else [])


def _num_chains(plan: Plan) -> int:
    return min(max(plan.budget // tuning.BUDGET_PER_CHAIN, tuning.NUM_CHAINS[0]), tuning.NUM_CHAINS[1])


def _newton_stages(plan: Plan, dim: int, has_gradient: bool) -> list[Stage]:
    room, stages = plan.max_rounds * plan.round_size, []
    for by_gradient in [True] * has_gradient + [False] * (dim <= MAX_FULL_DIM):
        size = design_size(dim, by_gradient)
        if (steps := min(int(room * tuning.NEWTON_SHARE) // size, tuning.NEWTON_STEPS[1])) >= tuning.NEWTON_STEPS[0]:
            stages.append(Stage(VariationalFit(by_gradient), Independent(), size, room, steps, gradient=by_gradient))
    if dim == 1 or not stages:
        return []
    # Fewer knots leave room for more leads.
    designs = int(room * tuning.FUNNEL_SHARE) // design_size(dim) * has_gradient
    knots = tuning.NUM_KNOTS[designs >= tuning.NUM_KNOTS[1] * tuning.MAX_LEADS * tuning.FUNNEL_ROUNDS[0]]
    leads = min(designs // (knots * tuning.FUNNEL_ROUNDS[0]), tuning.MAX_LEADS, dim - 1)
    rounds = min(designs // knots, leads * tuning.FUNNEL_ROUNDS[1])
    if leads:
        pairs = tuning.LEAD_DESIGNS * design_size(dim) // 2
        stages.append(Stage(LeadSearch(pairs, leads), Independent(), 2 * pairs, room, max_steps=1, gradient=True))
    fit = FunnelFit(leads, knots, plan.round_size)
    return [*stages, Stage(fit, Independent(), knots * design_size(dim), room, rounds, gradient=True)]


def _bridging_stages(plan: Plan, dim: int, has_gradient: bool) -> list[Stage]:
    """Each group of the result gets its share of the chains, and a block of each set of fresh draws."""
    groups, fresh = plan.room_for_groups(dim), -(-plan.budget // (tuning.FRESH_PART * plan.group_size))
    count, limit = groups * -(-_num_chains(plan) // groups), plan.budget - fresh * plan.group_size
    length = min(tuning.CHAIN_LENGTH, (plan.group_size - fresh * (plan.group_size // groups)) * groups // count)
    fits = count <= plan.group_size and dim <= tuning.MAX_DIM_FOR_CHAINS[has_gradient]
    if plan.max_rounds * plan.round_size + tuning.LEAST_CHAIN * count > limit or not fits:
        return []
    bridging = Bridging(Chains(length, has_gradient), count, fresh, plan.group_size, plan.budget)
    return [Stage(bridging, Independent(), count, limit, gradient=has_gradient)]
