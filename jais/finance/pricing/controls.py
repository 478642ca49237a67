"""Control variates: payoffs that move with a contract's, and whose prices are known."""

import jax.numpy as jnp
from jax import Array

from jais.finance.contracts.barrier import Barrier
from jais.finance.contracts.options import Asian, Basket, Contract, European, Path
from jais.finance.models.processes import BlackScholes, Model
from jais.finance.reference.black_scholes import european_price
from jais.finance.reference.closed_forms import geometric_asian


def control(contract: Contract, model: Model, path: Path) -> tuple[Array, Array, bool]:
    """A discounted payoff of the path, its price, and whether it pays where the contract does.

    None is a contract's own closed form, which must stay a check.
    """
    if isinstance(model, BlackScholes) and isinstance(contract, Asian) and not contract.geometric:
        return contract.replace(geometric=True).payoffs(path)[0], geometric_asian(contract, model), True
    if isinstance(model, BlackScholes) and isinstance(contract, Barrier):
        plain = European(contract.strike, contract.maturity, contract.is_call)
        return plain.payoffs(path)[0], european_price(plain, model), False
    weights = contract.weights if isinstance(contract, Basket) else 1.0
    first = 1 if isinstance(contract, Asian) else -1
    times = path.times[first:].reshape(-1, *(1,) * model.spot.ndim)
    forwards = model.spot * jnp.exp((model.rate - model.dividend_yield) * times)
    spots = jnp.exp(path.log_spots[first:])
    return path.discount * jnp.mean(weights * spots), path.discount * jnp.mean(weights * forwards), False
