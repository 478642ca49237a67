"""The volatilities of Heston, Bates, Merton and Black-Scholes, with their Jacobian, by Fourier inversion.

The last two are Bates with a variance that stands still. Near strikes of an expiry share a contour, on which the
characteristic function is most of the work.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.compiling import compiled
from jais.core.pytree import take
from jais.finance.calibration.fitting import padded, with_jacobian
from jais.finance.calibration.parameters import Parameters
from jais.finance.calibration.quotes import Smiles
from jais.finance.models.base import Model
from jais.finance.models.black_scholes import BlackScholes, Merton, flat
from jais.finance.models.heston import Bates, Heston
from jais.finance.reference import fourier

NODES = (160, 640, 4096)  # A fit with some is checked with the next.
_SADDLE_TRIALS = 96
_BAND = 3.0  # In the quotes' own deviations. The strikes of a contour lie within so many.


def has_formula(model: Any) -> bool:
    return model.origin in (BlackScholes, Merton, Heston, Bates) and model.dividends is None


class Bands(NamedTuple):
    """The quotes, the band that each is in, and each band's maturity and typical log strike."""

    smiles: Smiles
    places: Any
    maturity: Any
    log_strike: Any

    @classmethod
    def of(cls, smiles: Smiles) -> "Bands":
        numbers = np.floor(smiles.log_strike / (smiles.volatility * np.sqrt(smiles.maturity)) / _BAND)
        bands, places = np.unique(np.stack([smiles.maturity, numbers], axis=1), axis=0, return_inverse=True)
        typical = np.bincount(places, smiles.log_strike) / np.bincount(places)
        return cls(*padded((smiles, places)), *padded((bands[:, 0], typical)))


@compiled(0, 1)
def volatilities(parameters: Parameters, num_nodes: int, model: Model, bands: Bands, numbers: Array) -> Array:
    model, smiles = parameters.put(model, numbers), bands.smiles

    def contour(maturity: Array, log_strike: Array) -> tuple[fourier.Contour, Array]:
        own = _as_heston(model, maturity)
        a = fourier.saddle(jax.lax.stop_gradient(own), maturity, -log_strike, _SADDLE_TRIALS)
        return fourier.contour(own, maturity, a, num_nodes), own.v0

    contours = jax.vmap(contour)(bands.maturity, bands.log_strike)

    def time_value(place: Array, log_strike: Array) -> Array:
        path, variance = take(contours, place)
        return fourier.invert(path, -log_strike, variance, log_strike > 0) * jnp.exp(jnp.maximum(log_strike, 0))

    return smiles.volatilities(jax.vmap(time_value)(bands.places, jnp.asarray(smiles.log_strike)))


@compiled(0, 1)
def with_slopes(parameters: Parameters, num_nodes: int, model: Model, bands: Bands, numbers: Array) -> Any:
    return with_jacobian(lambda numbers: volatilities(parameters, num_nodes, model, bands, numbers), numbers)


def _as_heston(model: Any, maturity: Array) -> Any:
    if isinstance(model, Heston):
        return model
    variance = flat(model, maturity).volatility ** 2
    jumps = model.jumps or (0.0, 0.0, 0.0)
    return Bates(1.0, 0.0, variance, 1.0, variance, 0.0, 0.0, *jumps)
