"""Prices by adaptive importance sampling."""

import functools
from statistics import NormalDist
from typing import Literal, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import as_count, require_positive
from jais.core.estimate import Estimate
from jais.core.loops import run_until
from jais.core.noise import Independent, Noise, Systematic
from jais.core.pytree import Pytree, select
from jais.core.status import Status, first_status
from jais.distributions.gaussian import Gaussian
from jais.finance.black_scholes import log_discounted_strike
from jais.finance.contracts import European
from jais.finance.european import input_rounding, payoff_problem, scaled_problem
from jais.finance.models import BlackScholes
from jais.samplers import State, adaptive, algorithm1_as_printed, algorithm1_stopped, fixed
from jais.samplers.cross_entropy_rule import closed_form_rule

Method: TypeAlias = Literal["adaptive", "plain", "fixed", "algorithm1-as-printed"]

DEFAULT_BUDGET = 2**20
MIN_BUDGET = 512

_SLIDES_START = 0.5
_ADAPT_STEPS = 2
_MIN_STEP_SIZE = 4096
_MAX_ADAPT_STEPS = 24
# Above the target's scale of 1, so that the weighted payoff falls to zero in both tails. The outermost
# strata then add no error, and the groups' means are close to normal.
_MIN_SCALE = 1.4


class Pricing(Pytree):
    """A price, with the proposal for the standard normal driver that gave it, and the steps it took."""

    estimate: Estimate
    proposal: Gaussian
    num_steps: Array


class _Midpoints:
    """Evenly spaced quantiles. The estimate is unbiased whatever the proposal, so adapting needs no chance."""

    def sample(self, key: Array, num_samples: int, dim: int) -> Array:
        quantiles = [NormalDist().inv_cdf((index + 0.5) / num_samples) for index in range(num_samples)]
        return jnp.asarray(np.reshape(quantiles, (1, num_samples, dim)))


def price(
    key: Array,
    contract: European,
    model: BlackScholes,
    *,
    budget: int = DEFAULT_BUDGET,
    rtol: ArrayLike | None = None,
    method: Method = "adaptive",
) -> Estimate:
    """The price of one contract. For many, `vmap` this or call `price_chain`.

    Args:
        key: A JAX random key.
        contract: What to price.
        model: The underlying.
        budget: The most paths to draw, adaptation included.
        rtol: Stop once `std_error <= rtol * value`.
        method: "adaptive" is cross-entropy, then systematic draws. The others are for comparison: "plain"
            Monte Carlo, a "fixed" N(0.5, 1) proposal, and "algorithm1-as-printed" with `rtol` as its tolerance.

    >>> call, model = European(strike=200.0, maturity=1.0), BlackScholes(spot=100.0, rate=0.05, volatility=0.2)
    >>> print(f"{price(jax.random.key(0), call, model, rtol=1e-4).value:.5f}")
    0.00480
    """
    budget = check_settings(contract, model, budget, rtol, method)
    if any(jnp.ndim(leaf) for leaf in jax.tree.leaves((contract, model))):
        raise ValueError("price takes one contract: use jax.vmap or price_chain for arrays of terms")
    return _price(key, contract, model, rtol, budget, method)  # type: ignore[no-any-return]


@functools.partial(jax.jit, static_argnums=(4, 5))
def _price(
    key: Array, contract: European, model: BlackScholes, rtol: Array | None, budget: int, method: Method
) -> Estimate:
    return simulate(key, contract, model, rtol, budget, method, Systematic()).estimate


def check_settings(contract: European, model: BlackScholes, budget: int, rtol: ArrayLike | None, method: str) -> int:
    """Raise `ValueError` for a mistake, and return the budget as an integer."""
    if not isinstance(contract, European) or not isinstance(model, BlackScholes):
        raise ValueError(f"expected a contract, then a model; got {type(contract).__name__}, {type(model).__name__}")
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {get_args(Method)}, got {method!r}")
    if rtol is not None:
        require_positive("rtol", rtol)
    return as_count("budget", budget, MIN_BUDGET)


def step_sizes(budget: int, has_rtol: bool) -> tuple[int, int]:
    """Draws in one step of adaptation and of estimation.

    The error falls as the square of the step size, but only as the root of the number of steps. So steps
    are large, unless a tolerance may end the run early.
    """
    largest = budget // 8
    size = min(max(budget // 1024, _MIN_STEP_SIZE), largest) if has_rtol else largest
    return min(max(budget // 64, 32), 128), min(size, 2**17) // 32 * 32


def simulate(
    key: Array,
    contract: European,
    model: BlackScholes,
    rtol: Array | None,
    budget: int,
    method: Method,
    noise: Noise,
) -> Pricing:
    """Price one contract. `noise` serves the adaptive method's estimation stage."""
    valid = contract.valid & model.valid
    certain = model.volatility * contract.maturity == 0
    status = first_status((~valid, Status.INVALID_INPUT), (contract.maturity == 0, Status.EXPIRED))
    # Rows with nothing to simulate run on harmless terms, so that they do not hold up a batch.
    terms = select(valid & ~certain, (contract, model), (European(1.0, 1.0), BlackScholes(1.0, 0.0, 0.2)))
    if method == "algorithm1-as-printed":
        state, estimate = _algorithm1(key, *terms, rtol, budget)
    else:
        state, estimate = _two_stages(key, *terms, rtol, budget, method, noise)
    exact = Pricing(_certain_price(contract, model, valid, status), Gaussian(0.0, 1.0), jnp.int32(0))
    return select(valid & ~certain, Pricing(estimate, state.proposal, state.num_steps), exact)


def _two_stages(
    key: Array,
    contract: European,
    model: BlackScholes,
    rtol: Array | None,
    budget: int,
    method: Method,
    noise: Noise,
) -> tuple[State, Estimate]:
    problem = scaled_problem(contract, model)
    adapt_size, size = step_sizes(budget, rtol is not None)
    if method == "adaptive":
        rule = closed_form_rule(_MIN_SCALE)
        tuner = adaptive(problem, rule, adapt_size, noise=_Midpoints(), adapt_steps=None, check_tails=False)
        tuned, _ = run_until(
            key,
            tuner,
            tuner.init(Gaussian(0.0, _MIN_SCALE**2)),
            max_steps=min(_MAX_ADAPT_STEPS, budget // 2 // adapt_size),
            stop=lambda state: state.num_adapted >= _ADAPT_STEPS,
        )
        sampler = fixed(problem, size, noise=noise, check_tails=False)
        state = sampler.init(tuned.proposal).replace(num_steps=tuned.num_steps, num_evaluations=tuned.num_evaluations)
    else:
        sampler = fixed(problem, size, noise=Independent())
        state = sampler.init(Gaussian(_SLIDES_START if method == "fixed" else 0.0, 1.0))

    rounding = input_rounding(contract, model, state.proposal.mean)
    unrounded = sampler.estimate
    sampler = sampler._replace(estimate=lambda state: unrounded(state).with_rounding(rounding))
    state, estimate = run_until(
        key,
        sampler,
        state,
        rtol=rtol,
        max_steps=jax.lax.div(budget - state.num_evaluations, jnp.int32(size)),
        first_step=state.num_steps,
    )
    return state, estimate.scaled(log_discounted_strike(contract, model))


def _algorithm1(
    key: Array, contract: European, model: BlackScholes, rtol: Array | None, budget: int
) -> tuple[State, Estimate]:
    size = min(20_000, budget)
    sampler = algorithm1_as_printed(payoff_problem(contract, model), size, tolerance=1e-4 if rtol is None else rtol)
    start = sampler.init(Gaussian(_SLIDES_START, 1.0))
    state, estimate = run_until(key, sampler, start, max_steps=min(50, budget // size), stop=algorithm1_stopped)
    # Its stopping rule says nothing about the error, so the tolerance is judged as for any other method.
    return state, estimate if rtol is None else estimate.flagged(
        estimate.relative_error > rtol, Status.TOLERANCE_NOT_MET
    )


def _certain_price(contract: European, model: BlackScholes, valid: Array, status: Array) -> Estimate:
    """Without time or volatility there is one path, and the price is its discounted payoff."""
    forward = model.spot * jnp.exp((model.rate - model.dividend_yield) * contract.maturity)
    discount = jnp.exp(-model.rate * contract.maturity)
    value = jnp.where(valid, discount * contract.payoff(forward), jnp.nan)
    rounding = jnp.finfo(value.dtype).eps * discount * jnp.maximum(forward, contract.strike)
    error = jnp.where(value == 0, 0.0, jnp.where(valid, rounding, jnp.nan))
    return Estimate.from_scaled(value, error, ess=1, num_evaluations=0, degrees_of_freedom=1e9, status=status)
