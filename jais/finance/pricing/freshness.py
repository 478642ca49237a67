"""Users' functions and methods, as they are at the time of a call."""

from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp

from jais.core.capture import fingerprint
from jais.core.functions import codes_in
from jais.finance.contracts.base import Contract, PricePath
from jais.finance.models.base import Model
from jais.finance.offers import is_all_built_in
from jais.finance.pairs import require_one
from jais.finance.pricing.simulation import Simulation


def as_they_are_now(contract: Contract, model: Model) -> tuple[Contract, Model, Hashable]:
    """Users' functions are captured. The last result tells apart programs whose arguments look alike.

    JAX would go on using a global that a user's method reads, so such methods are traced at each call.
    """
    model = model.as_it_is_now()
    contract = contract.as_it_is_now(model)
    owner: tuple[Any, ...] = codes_in((contract, model))
    if not is_all_built_in(contract) or not is_all_built_in(model):
        owner += (fingerprint(_behaviour, contract, model),)
    return contract, model, owner or None


def _behaviour(contract: Contract, model: Model) -> Any:
    require_one(contract, model)
    simulation = Simulation.of(contract, model, 1)
    shape = contract.schedule, contract.is_watched, contract.rests_on_last_date, contract.averages_last_spot
    path = (_known_path if is_all_built_in(model) else _path)(simulation)
    paid = contract.parts(path), contract.scores(path), contract.control(path, model), contract.closed_form(model)
    return shape, paid, contract.breakdown(path)


def _path(simulation: Simulation) -> PricePath:
    return simulation.paths(jnp.zeros(simulation.dim))[0]


_known_path = jax.jit(_path)  # Our own models cannot change, and their paths take longer to trace than a payoff.
