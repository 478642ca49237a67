"""The choice between the ways to simulate a contract, by what it offers."""

import jax.numpy as jnp
from jax import Array

from jais.core.driver import Run
from jais.core.estimate import Estimate
from jais.core.status import Status, first_status
from jais.finance.contracts.base import Contract
from jais.finance.models.base import Model
from jais.finance.pricing.exercise.run import exercised
from jais.finance.pricing.lattice import on_lattices
from jais.finance.pricing.paths import drifted
from jais.finance.pricing.settings import Settings
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Finish, Integrand

_STILL_STEPS = 256


def simulated(
    key: Array,
    contract: Contract,
    model: Model,
    rtol: Array | None,
    settings: Settings,
    integrand: Integrand,
    finish: Finish,
) -> Run:
    """Learn where the contract pays, and when to exercise it; then average `integrand`."""
    route = (
        exercised if contract.can_exercise else on_lattices if settings.is_one_dimensional(contract, model) else drifted
    )
    return route(key, settings.simulation(contract, model), rtol, settings, integrand, finish)


def without_chance(contract: Contract, model: Model) -> tuple[Array, Estimate]:
    """Whether there is nothing to simulate, and the result if so. Without time or variance there is one path."""
    valid = contract.valid & model.valid
    parts = contract.parts(Simulation.of(contract, model, _STILL_STEPS).still_path())
    known, values = contract.known(model.spot) or (jnp.zeros((), bool), 0.0)
    value = jnp.sum(jnp.where(known, values, parts))
    size = 2 * jnp.max(jnp.abs(model.spot)) + jnp.abs(value)
    error = jnp.where(jnp.all(known) | (value == 0), 0.0, 4 * jnp.finfo(value.dtype).eps * size)
    status = first_status((~valid, Status.INVALID_INPUT), (contract.horizon == 0, Status.EXPIRED))
    certain = ~valid | jnp.all(known) | model.is_still(contract.horizon)
    return certain, Estimate.exact(jnp.where(valid, value, jnp.nan), jnp.where(valid, error, jnp.nan), status)
