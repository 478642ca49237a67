"""Prices by adaptive importance sampling."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.core.capture import Code
from jais.core.compiling import compiled
from jais.core.estimate import Estimate
from jais.core.functions import captured_for, point_of
from jais.core.mistakes import check_key
from jais.core.noise import Noise, Systematic
from jais.core.pytree import select
from jais.core.status import Status, first_status
from jais.distributions.gaussian import Gaussian
from jais.finance.contracts.options import Contract, European, Option, PathPayoff
from jais.finance.models.processes import BlackScholes, Model
from jais.finance.pairs import has_several_assets
from jais.finance.pricing.lattice import price_on_lattice
from jais.finance.pricing.paths import price_on_paths
from jais.finance.pricing.settings import Method, Pricing, Settings
from jais.finance.pricing.simulation import Simulation


def price(
    key: Array,
    contract: Contract,
    model: Model,
    *,
    budget: int | None = None,
    rtol: ArrayLike | None = None,
    method: Method = "adaptive",
    num_steps: int | None = None,
    drift: bool = True,
    conditioning: bool = True,
    control_variates: bool = True,
    sobol: bool = True,
) -> Estimate:
    """The price of one contract. For many, `vmap` this or call `price_chain`.

    `jax.grad` of its `value` is right where the payoff is continuous. For any other, use `greeks`.

    Args:
        key: A JAX random key.
        contract: What to price.
        model: The underlying.
        budget: The most paths to draw, adaptation included. By default 2²⁰, or on paths with an `rtol`, 2²².
        rtol: Stop once `std_error <= rtol * value`.
        method: The others are for comparison: "plain" Monte Carlo and, for a European option under Black-Scholes,
            a "fixed" N(0.5, 1) proposal, or "algorithm1-as-printed" with `rtol` as its tolerance.
        num_steps: Time steps, where there is a need for any. Their error is part of `std_error`. For Heston the
            default is 32, and up to 256 if the terms call for it and are not traced.
        drift: Learn where to send the paths.
        conditioning: Average exactly over Heston's spot noise, and over a barrier's touches between dates.
        control_variates: Use a related payoff whose price is known.
        sobol: Use Sobol points, turned so that the drift comes first.

    >>> call, model = European(strike=200.0, maturity=1.0), BlackScholes(spot=100.0, rate=0.05, volatility=0.2)
    >>> print(f"{price(jax.random.key(0), call, model, rtol=1e-4).value:.5f}")
    0.00480
    """
    settings = Settings.of(
        contract, model, rtol, budget, method, num_steps, drift, conditioning, control_variates, sobol
    )
    check_key(key)
    contract, code = as_it_is_now(contract, model)
    return _price(key, contract, model, rtol, for_one(settings, contract, model), owner=code)


def as_it_is_now(contract: Contract, model: Model) -> tuple[Contract, Code | None]:
    """A user's payoff is captured. What it closes over then counts among the terms, for derivatives too."""
    if not isinstance(contract, PathPayoff):
        return contract, None
    payoff = captured_for(contract.function, point_of((contract.num_fixings + 1, *model.spot.shape)))
    return contract.replace(function=payoff), payoff.code


def for_one(settings: Settings, contract: Contract, model: Model) -> Settings:
    """Settings for a single contract, with the number of steps decided."""
    scalars = [vars(contract).get(name) for name in vars(contract).keys() - {"weights", "function"}]
    scalars.append(model.rate if has_several_assets(model) else model)
    if any(np.ndim(leaf) for leaf in jax.tree.leaves(scalars)):
        raise ValueError("expected one contract: use jax.vmap or price_chain for arrays of terms")
    return settings._replace(num_steps=int(settings.steps_for(contract, model)))


@compiled(4)
def _price(key: Array, contract: Contract, model: Model, rtol: Array | None, settings: Settings) -> Estimate:
    return _differentiable(settings, key, (contract, model), rtol)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(settings: Settings, key: Array, terms: tuple[Contract, Model], rtol: Array | None) -> Estimate:
    return simulate(key, *terms, rtol, settings, Systematic()).estimate


@_differentiable.defjvp
def _derivative(settings: Settings, primals: Any, tangents: Any) -> tuple[Estimate, Estimate]:
    """The whole gradient by forward mode, since reverse mode cannot pass a loop that stops on a tolerance."""
    (key, terms, rtol), (_, changes, _) = primals, tangents
    leaves, structure = jax.tree.flatten(terms)
    real = {index: leaf for index, leaf in enumerate(leaves) if jnp.issubdtype(jnp.result_type(leaf), jnp.floating)}

    def value(real: dict[int, Array]) -> tuple[Array, Estimate]:
        contract, model = jax.tree.unflatten(structure, [real.get(index, leaf) for index, leaf in enumerate(leaves)])
        estimate = simulate(key, contract, model, rtol, settings, Systematic()).estimate
        return estimate.value, estimate

    gradient, estimate = jax.jacfwd(value, has_aux=True)(real)
    change = sum(jnp.sum(gradient[index] * jax.tree.leaves(changes)[index]) for index in real)
    zeros = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype if x.dtype.kind == "f" else jax.float0), estimate)
    inverse = jnp.where(estimate.value == 0, 0.0, 1 / estimate.value)
    return estimate, zeros.replace(value=change, log_value=change * inverse)


def simulate(
    key: Array, contract: Contract, model: Model, rtol: Array | None, settings: Settings, noise: Noise
) -> Pricing:
    """Price one contract. `noise` serves a European option under Black-Scholes."""
    certain, exact = without_chance(contract, model)
    if (
        isinstance(contract, European)
        and isinstance(model, BlackScholes)
        and settings.is_one_dimensional(contract, model)
    ):
        # Rows with nothing to simulate run on harmless terms, so that they do not hold up a batch.
        terms = select(certain, (European(1.0, 1.0), BlackScholes(1.0, 0.0, 0.2)), (contract, model))
        pricing = price_on_lattice(key, *terms, rtol, settings, noise)
    else:
        if settings.method == "plain":
            settings = settings._replace(drift=False, conditioning=False, control_variates=False, sobol=False)
        pricing = price_on_paths(key, contract, model, rtol, settings)
    return select(certain, Pricing(exact, Gaussian(0.0, 1.0), jnp.int32(0)), pricing)


def without_chance(contract: Contract, model: Model) -> tuple[Array, Estimate]:
    """Whether there is nothing to simulate, and the result if so. Without time or variance there is one path."""
    valid = contract.valid & model.valid
    known, values = contract.known(model.spot)
    still = BlackScholes(1.0, 0.0, 0.0).replace(
        spot=model.spot, rate=model.rate, dividend_yield=model.dividend_yield, volatility=0 * model.spot
    )
    simulation = Simulation(contract, still, 256, True)
    path = simulation.paths(jnp.zeros(simulation.dim))[0]
    value = jnp.sum(jnp.where(known, values, contract.payoffs(path)))
    size = jnp.max(model.spot) + (contract.strike if isinstance(contract, Option) else jnp.abs(value))
    error = jnp.where(jnp.all(known) | (value == 0), 0.0, 4 * jnp.finfo(value.dtype).eps * size)
    status = first_status((~valid, Status.INVALID_INPUT), (contract.maturity == 0, Status.EXPIRED))
    certain = ~valid | jnp.all(known) | jnp.all(model.total_variance(contract.maturity) == 0)
    return certain, Estimate.exact(jnp.where(valid, value, jnp.nan), jnp.where(valid, error, jnp.nan), status)
