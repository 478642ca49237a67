"""A price's changes under other models, on common paths and under one proposal."""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.backend import instant, is_at_hand, xp
from jais.core.compiling import compiled, portable
from jais.core.estimate import Estimate, handed_over
from jais.core.mistakes import check_key
from jais.core.precision import precise
from jais.core.pytree import select, take
from jais.core.status import Status, first_status
from jais.finance.contracts.base import Contract
from jais.finance.models.base import Model
from jais.finance.pairs import AnyModel, checked_pair, require_one
from jais.finance.pricing.bumps import one_path
from jais.finance.pricing.facts import Certainty, Facts
from jais.finance.pricing.freshness import as_they_are_now
from jais.finance.pricing.numeraire import share_for
from jais.finance.pricing.programs import once
from jais.finance.pricing.routes import runs_on_numpy, simulated
from jais.finance.pricing.settings import Settings
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Steering

DEFAULT_BUDGET = 2**17
_AT_ONCE = 16  # Scenarios.


@precise
def reprice(
    key: Array,
    contract: Contract,
    model: AnyModel,
    scenarios: Sequence[AnyModel],
    *,
    budget: int = DEFAULT_BUDGET,
    num_steps: int | None = None,
) -> Estimate:
    """Each scenario's price less the model's. They share their paths, so a change is far more precise than a price.

    Args:
        key: A JAX random key.
        contract: Any contract. A barrier that the model's spot has touched stays touched.
        model: Today's market, for which the proposal and any exercise rule are learned.
        scenarios: Models of the same class, with as many assets and dividends.
        budget: The most paths to draw. Each is valued under every scenario.
        num_steps: As in `price`.

    >>> from jais.finance import BlackScholes, Digital
    >>> today = BlackScholes(100.0, 0.05, 0.2)
    >>> changes = reprice(jax.random.key(0), Digital(100.0, 1.0), today, [today.replace(spot=101.0)])
    >>> print(f"{changes.value[0]:.3f}")
    0.019
    """
    if not isinstance(scenarios, Sequence) or not scenarios:
        raise ValueError("scenarios must be a list of models, with at least one")
    contract, model = checked_pair(contract, model)
    settings = Settings.of(contract, model, None, budget, "adaptive", num_steps)
    check_key(key)
    current = [as_they_are_now(*checked_pair(contract, each)) for each in (model, *scenarios)]
    (contract, model, _), models = current[0], [each[1] for each in current]
    for each in models:
        require_one(contract, each)
        if _form(each) != _form(model):
            raise ValueError(f"a scenario must be a {type(model).__name__} with the model's assets and dividends")
    needs = {settings.for_one(contract, each).refinement for each in models}
    settings = settings._replace(refinement=None if None in needs else max(needs))  # type: ignore[type-var]
    owner = tuple(dict.fromkeys(each[2] for each in current if each[2])) or None
    stacks = tuple(_stacked(list(alike)) for _, alike in itertools.groupby(models[1:], _layout))
    if runs_on_numpy(key, contract, model, settings) and all(map(is_at_hand, jax.tree.leaves(stacks))):
        return _changes(key, contract, model, stacks, settings._replace(owner=owner))
    return _compiled_changes(key, contract, model, stacks, settings, owner=owner)


def _form(model: Model) -> Any:
    return type(model), model.spot_shape, model.num_factors, len(model.cash_dividends)


def _layout(model: Model) -> Any:
    return jax.tree.structure(model), [jnp.shape(leaf) for leaf in jax.tree.leaves(model)]


@instant
def _stacked(models: list[Model]) -> Model:
    return jax.tree.map(lambda *leaves: xp.stack(leaves), *models)  # type: ignore[no-any-return]


def _changes(key: Array, contract: Contract, model: Model, stacks: tuple[Model, ...], settings: Settings) -> Estimate:
    simulation, facts = settings.prepared(contract, model)
    simulation = once(_with_scenarios, simulation, stacks, owner=settings.owner)
    # A control's coefficient suits the price. It suits a change too only if the two pay alike.
    run = simulated(key, simulation, facts, None, settings._replace(control_variates=facts.matched), _differences)
    certainties = once(_certainties, simulation, owner=settings.owner)
    may_jump = not (contract.is_continuous and model.is_continuous)
    steering, means = run.task.steering(run.proposal), run.unrounded_result()
    return handed_over(_concluded(facts, certainties, steering, means, may_jump))


_compiled_changes = compiled(4)(_changes)


def _with_scenarios(simulation: Simulation, stacks: tuple[Model, ...]) -> Simulation:
    """Paths follow the spot's measure if any scenario needs that."""
    if simulation.share is not None:
        shares: list[Any] = [jax.vmap(lambda each: share_for(simulation.contract, each))(stack) for stack in stacks]
        simulation = simulation.replace(share=jnp.max(jnp.hstack([simulation.share, *shares])))
    return simulation.replace(scenarios=stacks)


def _over_scenarios(function: Any, simulation: Simulation) -> Any:
    def under(model: Model) -> Any:
        return function(simulation.replace(contract=simulation.contract.latched(model.spot), model=model))

    found = [jax.lax.map(under, stack, batch_size=_AT_ONCE) for stack in simulation.scenarios]
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *found)


def _certainties(simulation: Simulation) -> Certainty:
    return _over_scenarios(lambda each: Certainty.of(each.contract, each.model), simulation)  # type: ignore[no-any-return]


def _differences(simulation: Simulation, steering: Steering, noise: Array) -> Array:
    """Each scenario's terms, and then their changes. One that needs no paths counts as if its price were zero."""

    def terms(each: Simulation) -> Array:
        return jnp.where(Certainty.of(each.contract, each.model).holds, 0.0, steering.terms(each, noise))

    own, others = terms(simulation), _over_scenarios(terms, simulation)
    return jnp.moveaxis(jnp.concatenate([own[None], others, others - own]), 0, -2)


@portable(4)
def _concluded(facts: Facts, scenarios: Certainty, steering: Steering, means: Estimate, may_jump: bool) -> Estimate:
    today, count = facts.certainty, len(scenarios.holds)
    own, others, changes = (take(means, (rows, 0)) for rows in (0, slice(1, count + 1), slice(count + 1, None)))
    known = xp.abs(own.value) * xp.hypot(2 * steering.rounding(facts), may_jump * one_path(own))
    known = xp.hypot(known, xp.linalg.norm(means.value[count + 1 :, 1:], axis=1))
    sampled = xp.where(changes.status == Status.NO_HITS, 0.0, changes.std_error)
    # The few paths that cross a jump look like a heavy tail, so the prices' own weights are judged.
    status = first_status(
        (~(today.valid & scenarios.valid), Status.INVALID_INPUT),
        (~today.holds & ~own.ok, own.status),
        (~scenarios.holds & ~others.ok, others.status),
        (facts.lacks_variance, Status.HEAVY_TAILS),
    )
    exact = xp.where(scenarios.holds, scenarios.value, 0.0) - xp.where(today.holds, today.value, 0.0)
    unit = xp.exp(steering.log_scale)
    found = Estimate.from_scaled(
        changes.value * unit + exact,
        sampled * unit,
        ess=others.ess,
        num_evaluations=changes.num_evaluations,
        degrees_of_freedom=changes.degrees_of_freedom,
        status=status,
    ).with_error(absolute=known * unit)
    return select(today.holds & scenarios.holds, Estimate.exact(exact, facts.exact.std_error, status), found)
