"""What a contract and a model say before any path is drawn, as plain numbers. The engine reads no more of them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jais.core.backend import limits, xp
from jais.core.estimate import Estimate
from jais.core.pytree import Pytree, static
from jais.core.status import Status, first_status
from jais.finance.contracts.base import Contract, PricePath
from jais.finance.models.base import Model
from jais.finance.pairs import require_one
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.timeline import REFINEMENTS

_STILL_STEPS = 256


def certain_path(contract: Contract, model: Model) -> PricePath:
    return Simulation.of(contract, model, _STILL_STEPS).still_path()


class Certainty(NamedTuple):
    """Whether there is nothing to simulate, and the result if so. Without time or variance there is one path."""

    holds: Array
    settled: Array  # No part of the payoff needs a path.
    valid: Array
    expired: Array
    value: Array

    @classmethod
    def of(cls, contract: Contract, model: Model) -> "Certainty":
        valid = contract.valid & model.valid
        parts = contract.parts(certain_path(contract, model))
        known, values = contract.known(model.spot) or (jnp.zeros((), bool), 0.0)
        holds = ~valid | jnp.all(known) | model.is_still(contract.horizon)
        value = jnp.where(valid, jnp.sum(jnp.where(known, values, parts)), jnp.nan)
        return cls(holds, jnp.all(known), valid, contract.horizon == 0, value)


class Facts(Pytree):
    """Of one simulation.

    Attributes:
        dims: Of the noise, for each of `REFINEMENTS`.
        settled_parts: See `Simulation`, like `lacks_variance`.
        control_price: Of the control variate; 0 if there is none.
        matched: Whether that pays where the contract does.
        spot_sizes: The units of the spots.
        variances: Of the log spots by the last date.
        room: See `Contract`.
        exercise_value: What exercise today pays; None if the holder cannot.
    """

    certainty: Certainty
    dims: tuple[int, ...] = static()
    settled_parts: Array
    lacks_variance: Array | bool
    control_price: Array
    matched: bool = static()
    spot_sizes: Array
    variances: Array
    room: Array
    exercise_value: Array | None
    has_vega: bool = static()

    @property
    def exact(self) -> Estimate:
        """The price, if it is certain."""
        _, settled, valid, expired, value = self.certainty
        size = 2 * xp.max(self.spot_sizes) + xp.abs(value)
        error = xp.where(valid & (settled | (value == 0)), 0.0, 4 * limits().eps * size)
        return Estimate.exact(value, error, first_status((~valid, Status.INVALID_INPUT), (expired, Status.EXPIRED)))

    def rounding(self, distance: Array, log_scale: Array) -> Array:
        """The relative error of a price on paths that comes from rounding the log of the spot. See `Steering`."""
        elasticity = (1 + distance) / xp.sqrt(xp.mean(self.variances)) + xp.max(self.spot_sizes / self.room)
        size = 2 + xp.max(xp.abs(xp.log(self.spot_sizes)))
        return float(limits().eps) / 3 * (size * (1 + xp.minimum(elasticity, 1e8)) + xp.abs(log_scale))


def prepared(contract: Contract, model: Model, num_steps: int, conditioning: bool) -> tuple[Simulation, Facts]:
    require_one(contract, model)
    simulation = Simulation.of(contract, model, num_steps, conditioning)
    latched: Any = simulation.contract
    control = simulation.control(simulation.still_path())
    return simulation, Facts(
        Certainty.of(contract, model),
        tuple(simulation.refined(each).dim for each in REFINEMENTS),
        simulation.settled_parts,
        simulation.lacks_variance,
        control.price,
        control.matched,
        model.size_of(model.spot),
        model.total_variance(latched.horizon),
        latched.room(model.spot),
        latched.payoff(model.spot) if latched.can_exercise and latched.is_watched else None,
        model.vega_level is not None,
    )
