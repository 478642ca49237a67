"""Pricing on paths: learn a drift, then estimate on coupled grids from Sobol points."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.estimate import Estimate
from jais.core.loops import run_until
from jais.core.noise import Independent, side_key
from jais.core.problem import Problem
from jais.core.pytree import take
from jais.core.sobol import Sobol
from jais.distributions.gaussian import Gaussian
from jais.finance.barrier import Barrier
from jais.finance.contracts import Contract
from jais.finance.drift import GROUPS, Shift, control_price, learn_drift, outcome, with_main_directions
from jais.finance.models import Model
from jais.finance.regions import Padded, find_regions
from jais.finance.settings import Pricing, Settings
from jais.finance.simulation import Simulation
from jais.samplers.compose import State, adaptive
from jais.samplers.draws import draw, draw_jittered
from jais.tasks.stages import MIN_GROUPS_TO_STOP, Plan, power_of_two

_MAX_ROUNDS = 24
_NUMBERS_PER_GROUP = 2**19  # Larger groups leave the cache.


class Design(NamedTuple):
    """How to sample a contract, once that has been learned."""

    simulation: Simulation
    drift: Shift
    proposal: Padded
    plan: Plan
    num_rounds: Array
    spent: Array


def design_for(key: Array, contract: Contract, model: Model, settings: Settings, *, has_rtol: bool) -> Design:
    assert settings.num_steps is not None
    simulation = Simulation(contract.latched(model.spot), model, settings.num_steps, settings.conditioning)
    budget, dim = settings.budget, simulation.dim
    group_size = min(budget / 32, max(budget / 1024, 1024) if has_rtol else budget, max(_NUMBERS_PER_GROUP / dim, 1024))
    round_size = max(min(budget / 32, 4096 if contract.has_many_regions else 1024), GROUPS)
    plan = Plan(budget, power_of_two(round_size), power_of_two(group_size))
    frozen = jax.lax.stop_gradient(simulation)
    drift, rounds = Shift.none(len(contract.known(model.spot)[0]), dim), jnp.int32(0)
    proposal, extra = Padded(Gaussian.standard(1), dim), 0
    if contract.has_many_regions and settings.drift:
        proposal, rounds = find_regions(key, lambda z: frozen.contract.payoffs(frozen.paths(z)[0])[0], dim, plan)
    elif settings.drift or settings.control_variates:
        drift, rounds = learn_drift(
            key,
            frozen,
            Sobol(GROUPS) if settings.sobol else Independent(),
            plan.round_size,
            min(_MAX_ROUNDS, plan.max_rounds) if settings.drift else 1,
            shift=settings.drift,
            use_control=settings.control_variates,
        )
        if settings.drift and settings.sobol:
            drift, extra = with_main_directions(side_key(key), frozen, drift)
    return Design(simulation, drift, proposal, plan, rounds, rounds * plan.round_size + extra)


def terms(simulation: Simulation, drift: Shift, noise: Array) -> Array:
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


def estimate_terms(
    key: Array,
    design: Design,
    integrand: Callable[[Array], Array],
    conclude: Callable[[Estimate], Estimate],
    rtol: Array | None,
    *,
    sobol: bool,
) -> tuple[State, Estimate]:
    """Average the integrand with what is left of the budget. `conclude` turns its means into the result."""
    plan, problem = design.plan, Problem(design.proposal.log_target, integrand)
    # A shift leaves a payoff's weights lognormal at worst. Only one that may have many regions can have a heavy tail.
    sampler = adaptive(
        problem,
        None,
        plan.group_size,
        noise=Sobol(1) if sobol else Independent(),
        draw=draw_jittered if sobol else draw,
        check_tails=design.simulation.contract.has_many_regions,
    )
    return run_until(
        key,
        sampler._replace(estimate=lambda state: conclude(sampler.estimate(state))),
        sampler.init(design.proposal).replace(num_evaluations=design.spent, num_steps=design.num_rounds),
        rtol=rtol,
        min_steps=MIN_GROUPS_TO_STOP,
        max_steps=(plan.budget - design.spent) // plan.group_size,
        first_step=design.num_rounds,
    )


def rounding(design: Design) -> Array:
    """The relative error of a price that comes from rounding the log of the spot."""
    contract, model = design.simulation.contract, design.simulation.model
    elasticity = (1 + jnp.linalg.norm(design.drift.shifts[0])) / jnp.sqrt(
        jnp.mean(model.total_variance(contract.maturity))
    )
    if isinstance(contract, Barrier):
        gap = contract.side * (1 - contract.barrier / model.spot)
        elasticity += jnp.where(gap > 0, 1 / gap, 0.0)
    size = 2 + jnp.max(jnp.abs(jnp.log(model.spot)))
    return (
        float(jnp.finfo(size.dtype).eps)
        / 3
        * (size * (1 + jnp.minimum(elasticity, 1e8)) + jnp.abs(design.drift.log_scale))
    )


def price_on_paths(key: Array, contract: Contract, model: Model, rtol: Array | None, settings: Settings) -> Pricing:
    design = design_for(key, contract, model, settings, has_rtol=rtol is not None)

    def conclude(means: Estimate) -> Estimate:
        step_error = jnp.linalg.norm(jax.lax.stop_gradient(means.value[1:]))
        return take(means, 0).with_error(absolute=step_error, relative=rounding(design)).scaled(design.drift.log_scale)

    state, estimate = estimate_terms(
        key, design, lambda noise: terms(design.simulation, design.drift, noise), conclude, rtol, sobol=settings.sobol
    )
    along = Gaussian(jnp.linalg.norm(design.drift.shifts[0]), design.drift.widening**2)
    return Pricing(estimate, along, state.num_steps)
