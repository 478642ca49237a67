"""The price of one American option under Black-Scholes, by the quickest solver that holds for its terms."""

import jax.numpy as jnp
from jax import Array

from jais.core.pytree import select
from jais.core.skipping import only_if
from jais.finance.contracts.exercise import American
from jais.finance.contracts.options import European
from jais.finance.models.black_scholes import BlackScholes
from jais.finance.reference.black_scholes import european_price
from jais.finance.reference.boundary import put_premium
from jais.finance.reference.grid import grid_price, with_room


def american_price(contract: American, model: BlackScholes) -> Array:
    contract = contract.replace(maturity=jnp.maximum(contract.maturity, 1e-24))
    model = with_room(model, contract.maturity)

    def on_grid() -> Array:
        return grid_price(contract.strike, contract.sign, contract.dates, True, model)

    if model.brownian is None:
        return on_grid()
    # A call is a put with the spot and the strike exchanged, and the two rates (McDonald and Schroder 1998).
    # The rates stay apart from the spot, so that one boundary serves a batch of spots.
    (spot, strike), (rate, other) = (
        select(contract.is_call, pair[::-1], pair)
        for pair in ((model.spot, contract.strike), (model.brownian[1], model.dividend_yield))
    )
    flows = jnp.where(rate > 0, rate, 0.01) * contract.maturity, other * contract.maturity
    premium, today = put_premium(jnp.log(spot / strike), *flows, model.volatility * jnp.sqrt(contract.maturity))
    european = european_price(European(contract.strike, contract.maturity, contract.is_call), model)
    one_boundary = jnp.where(today, strike - spot, jnp.maximum(european + strike * premium, strike - spot))
    two_boundaries = (rate <= 0) & (other < rate)
    return jnp.where(rate > 0, one_boundary, jnp.where(two_boundaries, only_if(two_boundaries, on_grid), european))
