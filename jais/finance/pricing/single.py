"""Prices by adaptive importance sampling."""

import functools

from jax import Array
from jax.typing import ArrayLike

from jais.core import replicates
from jais.core.backend import is_at_hand, xp
from jais.core.compiling import compiled, portable
from jais.core.estimate import Estimate, handed_over
from jais.core.mistakes import check_key
from jais.core.precision import precise
from jais.core.pytree import select
from jais.distributions.gaussian import Gaussian
from jais.finance.contracts.base import Contract
from jais.finance.models.base import Model
from jais.finance.pairs import AnyModel, checked_pair, require_one
from jais.finance.pricing.comparison import price_to_compare
from jais.finance.pricing.facts import Facts
from jais.finance.pricing.freshness import as_they_are_now
from jais.finance.pricing.gradients import differentiable
from jais.finance.pricing.paths import LearnedDrift, drifted
from jais.finance.pricing.routes import runs_on_numpy, simulated
from jais.finance.pricing.settings import Method, Pricing, Settings


@precise
def price(
    key: Array,
    contract: Contract,
    model: AnyModel,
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

    `jax.grad` of its `value` sees a payoff's jumps too, and `jais.derivative` gives that with an error bar.

    Args:
        key: A JAX random key.
        contract: What to price.
        model: The underlying: a `Model`, or a `jais.paths.Diffusion` with no discounting.
        budget: The most paths to draw, adaptation included. By default 2²⁰; on paths with an `rtol` 2²²; and for
            early exercise 2¹⁸, with jumps 2¹⁹, and with an `rtol` on one lognormal spot 2²⁰.
        rtol: Stop once `std_error <= rtol * value`.
        method: The others are for comparison: "plain" Monte Carlo and, for a European option under Black-Scholes,
            a "fixed" N(0.5, 1) proposal, or "algorithm1-as-printed" with `rtol` as its tolerance.
        num_steps: Time steps, where there is a need for any. Their error is part of `std_error`. The default is
            32, up to 256 where Heston's terms call for it, and 64 for early exercise.
        drift: Learn where to send the paths.
        conditioning: Average exactly over Heston's spot noise, and over a barrier's touches between dates.
        control_variates: Use a related payoff whose price is known.
        sobol: Use Sobol points, turned so that the drift comes first.

    >>> import jax
    >>> from jais.finance import BlackScholes, European
    >>> call, model = European(strike=200.0, maturity=1.0), BlackScholes(spot=100.0, rate=0.05, volatility=0.2)
    >>> print(f"{price(jax.random.key(0), call, model, rtol=1e-4).value:.5f}")
    0.00480
    """
    contract, model = checked_pair(contract, model)
    settings = Settings.of(
        contract, model, rtol, budget, method, num_steps, drift, conditioning, control_variates, sobol
    )
    check_key(key)
    contract, model, owner = as_they_are_now(contract, model)
    settings = settings.for_one(contract, model)
    if not runs_on_numpy(key, contract, model, settings) or not (rtol is None or is_at_hand(rtol)):
        return _price(key, contract, model, rtol, settings, replicates.current(), owner=owner)
    settings = settings._replace(owner=owner)
    simulation, facts = settings.prepared(contract, model)
    if facts.certainty.holds:
        return handed_over(_exact(facts))
    result: Estimate = simulated(key, simulation, facts, rtol, settings).result()  # type: ignore[arg-type]
    return result


@portable()
def _exact(facts: Facts) -> Estimate:
    return facts.exact


@compiled(4)
def _price(
    key: Array, contract: Contract, model: Model, rtol: Array | None, settings: Settings, replicate: Array | None
) -> Estimate:
    require_one(contract, model)
    return differentiable(_estimate, settings, key, (contract, model), rtol, replicate)


def _estimate(key: Array, contract: Contract, model: Model, rtol: Array | None, settings: Settings) -> Estimate:
    return simulate(key, contract, model, settings, rtol).estimate


def simulate(
    key: Array,
    contract: Contract,
    model: Model,
    settings: Settings,
    rtol: Array | None,
    learned: LearnedDrift | None = None,
) -> Pricing:
    """Price one contract, in a traced program. See `drifted` for `learned`."""
    simulation, facts = settings.prepared(contract, model)
    certain = facts.certainty.holds
    if settings.is_for_comparison(contract, model):
        pricing = price_to_compare(key, contract, model, certain, rtol, settings)
    else:
        route = simulated if learned is None else functools.partial(drifted, learned=learned)
        run = route(key, simulation, facts, rtol, settings, None)
        steering = run.task.steering(run.proposal)
        pricing = Pricing(run.result(), Gaussian(steering.mean, steering.widening**2), run.clock.steps)
    return select(certain, Pricing(facts.exact, Gaussian(0.0, 1.0), xp.int32(0)), pricing)
