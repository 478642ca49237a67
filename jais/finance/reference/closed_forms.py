"""Exact prices, which check the simulated ones."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.batching import map_in_chunks
from jais.core.compiling import compiled, freshly
from jais.core.precision import precise
from jais.finance.contracts.asian import Asian
from jais.finance.contracts.barrier import Barrier
from jais.finance.contracts.base import Contract
from jais.finance.contracts.exercise import American, Bermudan
from jais.finance.contracts.options import Digital, European
from jais.finance.models.base import Model
from jais.finance.models.black_scholes import BlackScholes, Merton
from jais.finance.models.heston import Bates, Heston
from jais.finance.models.market import Curve, accrued
from jais.finance.offers import is_built_in
from jais.finance.pairs import AnyModel, checked_pair
from jais.finance.reference import fourier, merton
from jais.finance.reference.american import american_price
from jais.finance.reference.barrier import barrier_price
from jais.finance.reference.black_scholes import european_price, log_moneyness
from jais.finance.reference.grid import grid_price, with_room

T = TypeVar("T")


@precise
def closed_form(contract: Contract, model: AnyModel) -> Array:
    """The exact price, element by element; NaN where there is none, or the terms are out of range.

    Black-Scholes has one for European, digital, geometric Asian and continuous barrier options, and a deterministic
    solver for American and Bermudan ones and for cash dividends. With a `Curve` of volatilities only the first two
    remain. Merton, Heston and Bates have one for European and digital options. A subclass that changes a payoff or a
    model has none, unless the contract offers its own.

    >>> print(f"{closed_form(European(100.0, 1.0), BlackScholes(100.0, 0.05, 0.2)):.4f}")
    10.4506
    """
    contract, model = checked_pair(contract, model)
    if is_built_in(type(contract)) and is_built_in(type(model)):
        return _jitted(contract, model)
    return freshly(_closed_form, contract, model)


def _closed_form(contract: Any, model: Any) -> Array:
    if (own := contract.closed_form(model)) is not None:
        return jnp.asarray(own, float)
    if (contract.origin, model.origin) not in _SOLVERS or model.spot_shape:
        return jnp.full(jnp.shape(contract.valid & model.valid), jnp.nan)
    if contract.is_vanilla and model.origin is BlackScholes and model.dividends is None:
        return european_price(contract, model)
    return jnp.where(contract.valid & model.valid, row_by_row(_by_forward_mode, contract, model), jnp.nan)


_jitted = compiled()(_closed_form)


def row_by_row(function: Callable[..., T], contract: Contract, model: Model, *others: Array) -> T:
    """`function(contract, model, *others)` for each element of the terms."""
    leaves, structure = jax.tree.flatten((contract.rows(), model.rows(), others))
    shape = jnp.broadcast_shapes(*(leaf.shape for leaf in leaves))
    rows = jax.tree.unflatten(structure, [jnp.broadcast_to(leaf, shape).ravel() for leaf in leaves])
    found = map_in_chunks(
        lambda row: function(contract.replace(**row[0]), model.replace(**row[1]), *row[2]),
        rows,
        min(16, math.prod(shape)),
    )
    return jax.tree.map(lambda leaf: leaf.reshape(shape), found)  # type: ignore[no-any-return]


def exact_price(contract: Contract, model: Model) -> Array:
    """Of one row."""
    found = _SOLVERS[contract.origin, model.origin](contract, model)
    return jnp.asarray(jnp.nan if found is None else found, float)


def _by_forward_mode(contract: Contract, model: Model) -> Array:
    """`exact_price`, for reverse mode too, which cannot pass a solver's loops."""
    leaves, structure = jax.tree.flatten((contract, model))
    real = {index: leaf for index, leaf in enumerate(leaves) if jnp.issubdtype(leaf.dtype, jnp.floating)}

    def price(real: dict[int, Array], others: dict[int, Array]) -> Array:
        return exact_price(*jax.tree.unflatten(structure, [leaf for _, leaf in sorted((real | others).items())]))

    def derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
        slopes = jax.jacfwd(price)(*primals)
        return price(*primals), sum((jnp.sum(slopes[index] * tangents[0][index]) for index in slopes), jnp.zeros(()))

    solve = jax.custom_jvp(price)
    solve.defjvp(derivative)
    return solve(real, {index: leaf for index, leaf in enumerate(leaves) if index not in real})


def _discount(contract: Contract, model: Model) -> Array:
    return jnp.exp(-accrued(model.rate, 0.0, contract.horizon))


def _at_the_forward(contract: European | Digital, model: Model) -> Array | None:
    """As if the last spot were lognormal."""
    if (forward := model.forward(jnp.zeros(()), contract.maturity)) is None:
        return None
    return _discount(contract, model) * contract.mean_payoff(forward, model.total_variance(contract.maturity))


def _american(contract: American, model: BlackScholes) -> Array | None:
    return None if isinstance(model.volatility, Curve) else american_price(contract, model)


def _on_grid(contract: European | Bermudan, model: BlackScholes) -> Array | None:
    if isinstance(model.volatility, Curve):
        return None
    dates = jnp.maximum(contract.dates, 1e-24)
    return grid_price(contract.strike, contract.sign, dates, False, with_room(model, dates[-1]))


def _merton(contract: European | Digital, model: Merton) -> Array | None:
    return _discount(contract, model) * merton.mean_payoff(contract, model) if model.dividends is None else None


def _heston(contract: Any, model: Heston) -> Array | None:
    if (still := _at_the_forward(contract, model)) is None:
        return None
    moneyness = log_moneyness(contract, model)
    a = jax.lax.stop_gradient(fourier.saddle(model, contract.maturity, moneyness))
    path = fourier.contour(model, contract.maturity, a, 8192)
    payoff = "vanilla" if contract.is_vanilla else "asset" if contract.pays_asset else "cash"
    mean = jnp.maximum(fourier.invert(path, moneyness, model.v0, contract.is_call, payoff), 0.0)
    price = _discount(contract, model) * (contract.cash if payoff == "cash" else contract.strike) * mean
    return jnp.where(model.total_variance(contract.maturity) * (model.xi + (model.jumps is not None)) > 0, price, still)


def _asian(contract: Asian, model: BlackScholes) -> Array | None:
    if not contract.geometric or not model.is_lognormal:
        return None
    return _discount(contract, model) * contract.geometric_mean_payoff(model, jnp.append(0.0, contract.dates))


def _barrier(contract: Barrier, model: BlackScholes) -> Array | None:
    return barrier_price(contract, model, model.brownian[1]) if contract.is_watched and model.brownian else None


_SOLVERS: dict[tuple[type, type], Callable[[Any, Any], Array | None]] = {
    (European, BlackScholes): _on_grid,
    (Digital, BlackScholes): _at_the_forward,
    (Asian, BlackScholes): _asian,
    (Barrier, BlackScholes): _barrier,
    (American, BlackScholes): _american,
    (Bermudan, BlackScholes): _on_grid,
    **{(contract, Merton): _merton for contract in (European, Digital)},
    **{(contract, model): _heston for contract in (European, Digital) for model in (Heston, Bates)},
}
