"""The choice between the ways to simulate a contract, by what it offers."""

import jax
from jax import Array

from jais.core.backend import is_at_hand, prefers_numpy
from jais.core.run import Run
from jais.finance.contracts.base import Contract
from jais.finance.models.base import Model
from jais.finance.pricing.exercise.run import exercised
from jais.finance.pricing.facts import Facts
from jais.finance.pricing.lattice import on_lattices
from jais.finance.pricing.paths import drifted
from jais.finance.pricing.settings import Settings
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Integrand


def simulated(
    key: Array,
    simulation: Simulation,
    facts: Facts,
    rtol: Array | None,
    settings: Settings,
    integrand: Integrand | None = None,
) -> Run:
    """Learn where the contract pays, and when to exercise it. The result is the price, or `integrand`'s means."""
    contract, model = simulation.contract, simulation.model
    route = (
        exercised if contract.can_exercise else on_lattices if settings.is_one_dimensional(contract, model) else drifted
    )
    return route(key, simulation, facts, rtol, settings, integrand)


def runs_on_numpy(key: Array, contract: Contract, model: Model, settings: Settings) -> bool:
    """Whether the engine does, around compiled functions of noise. Otherwise the call is one program.

    An exercise rule is learned between the model's own steps, so next to all of that is a function of noise.
    """
    is_at_once = contract.can_exercise or settings.is_for_comparison(contract, model)
    return not is_at_once and prefers_numpy() and all(map(is_at_hand, jax.tree.leaves((key, contract, model))))
