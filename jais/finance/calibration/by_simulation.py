"""The volatilities of any model, on Sobol paths that all quotes and all trials share."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.capture import may_jump
from jais.core.noise import Independent
from jais.core.sobol import MAX_DIM, Sobol
from jais.finance.calibration.quotes import Chain, Smiles
from jais.finance.contracts.base import Contract, PricePath
from jais.finance.models.base import Model
from jais.finance.pricing.simulation import Simulation

BLOCK = 512  # Paths.


class _Options(Contract):
    """European options, each of which ends on the date that `places` gives."""

    dates: Array
    places: Array
    strikes: Array
    signs: Array

    def payoffs(self, path: PricePath) -> Array:
        spots, discounts = path.spots[1 + self.places], path.discounts[1 + self.places]
        return discounts * jnp.maximum(self.signs * (spots - self.strikes), 0.0)


def simulation_of(chain: Chain, model: Model, num_steps: int) -> Simulation:
    dates, places = np.unique(chain.maturity, return_inverse=True)
    options = _Options(*map(jnp.asarray, (dates, places, chain.strike, np.where(chain.is_call, 1.0, -1.0))))
    return Simulation.of(options, model, num_steps)


def noise_for(key: Array, simulation: Simulation, num_paths: int) -> Array:
    source = Sobol(1) if simulation.dim <= MAX_DIM else Independent()
    return source.sample(key, num_paths, simulation.dim).reshape(-1, BLOCK, simulation.dim)


def volatilities(simulation: Simulation, smiles: Smiles, noise: Array) -> Array:
    """Of the prices at a step of zero; NaN for a model that is out of its range."""

    def paid(point: Array) -> Array:
        paths = simulation.paths(point)
        return jnp.stack(
            [simulation.contract.parts(path) * (1 if path.weight is None else path.weight) for path in paths]
        )

    means = jnp.mean(jax.lax.map(lambda block: jnp.mean(jax.vmap(paid)(block), axis=0), noise), axis=0)
    prices = simulation.timeline.extrapolated(means)[0]
    return jnp.where(simulation.model.valid, smiles.volatilities((prices - smiles.intrinsic) / smiles.unit), jnp.nan)


def has_pathwise_slopes(model: Any) -> bool:
    """A jump in a path, as where a count changes, would be missed."""
    if model.jumps is not None or model.as_it_is_now().is_continuous:
        return model.jumps is None
    step = jax.make_jaxpr(type(model).step)(model, model.start(), 0.0, 1.0, jnp.zeros(model.num_factors))
    return not may_jump(step.jaxpr, trusts_interp=True)
