"""Rows of a chain that differ only in a near strike, and so share a drift and its paths.

Each strike is rounded to a grid about a standard deviation wide. The drift is learned at that typical strike, and the
noise is keyed by it. So a row's result rests on its own terms, whichever others are in its bundle.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.compiling import compiled
from jais.finance.contracts.base import Contract
from jais.finance.models.base import Model
from jais.finance.pricing.paths import learned_drift
from jais.finance.pricing.settings import Pricing, Settings
from jais.finance.pricing.simulation import has_many_regions
from jais.finance.pricing.single import simulate

SIZE = 8  # A row that is alone pays for this many payoffs on each path.


def can_bundle(contract: Contract, model: Model, settings: Settings) -> bool:
    has_one_drift = settings.drift and not has_many_regions(contract, model)
    return contract.drift_follows_strike and has_one_drift and not settings.is_one_dimensional(contract, model)


@compiled(small=True)
def deviation(contract: Contract, model: Model) -> Array:
    """Of the log of the level that the contract compares with its strike."""
    return jnp.sqrt(model.total_variance(contract.first_bend(model.spot)[0]))


def typical_strikes(strikes: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """The grid's width is itself rounded, since another program could find a deviation's last digit differently."""
    with np.errstate(all="ignore"):
        widths = 2 ** (np.round(4 * np.log2(deviations.astype(float))) / 4)
        typical = np.exp(np.round(np.log(strikes.astype(float)) / widths) * widths).astype(np.float32)
    return np.where(np.isfinite(typical) & (typical > 0), typical, strikes).astype(strikes.dtype)


def members(columns: Sequence[np.ndarray]) -> np.ndarray:
    """For each bundle, `SIZE` rows that are equal in these columns. A short one repeats its first."""
    bits = np.stack([column.astype(np.float64).view(np.uint64) for column in columns])
    order = np.lexsort(bits)
    places, is_new = np.arange(len(order)), np.append(True, np.any(np.diff(bits[:, order]) != 0, axis=0))
    slots = (places - np.maximum.accumulate(places * is_new)) % SIZE
    table = np.repeat(order[slots == 0, None], SIZE, axis=1)
    table[np.cumsum(slots == 0) - 1, slots] = order
    return table


def simulate_bundle(
    key: Array, typical: Contract, model: Model, settings: Settings, rtol: Array | None, strikes: Array
) -> Pricing:
    """`vmap` leaves the paths unbatched, since only the payoffs see the strike."""
    learned = learned_drift(key, *settings.prepared(typical, model), rtol, settings)
    pricing: Pricing = jax.vmap(lambda own: simulate(key, typical.replace(strike=own), model, settings, rtol, learned))(
        strikes
    )
    return pricing
