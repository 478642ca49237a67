"""The methods that a European option under Black-Scholes has for comparison: plain, fixed, and the slides' own."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.draws import Draws
from jais.core.driver import drive
from jais.core.estimate import Estimate
from jais.core.loops import run_until
from jais.core.noise import Independent
from jais.core.problem import Problem
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, select
from jais.core.run import Run
from jais.core.stages import Stage
from jais.core.status import Status
from jais.distributions.gaussian import Gaussian
from jais.estimators.streaming import Mean
from jais.finance.contracts.options import European
from jais.finance.models.black_scholes import BlackScholes, flat
from jais.finance.pricing.settings import Pricing, Settings
from jais.finance.reference.black_scholes import log_discounted_strike, log_moneyness
from jais.samplers import State, algorithm1_as_printed, algorithm1_stopped
from jais.samplers.as_printed import PRINTED_SAMPLES

_SLIDES_START = 0.5
_STEP_TO_TOLERANCE, _MAX_STEP = 4096, 2**17


def step_size(settings: Settings, has_rtol: bool) -> int:
    """Large, unless a tolerance may end the run early."""
    if settings.method == "algorithm1-as-printed":
        return min(PRINTED_SAMPLES, settings.budget)
    largest = min(settings.budget // 8, _MAX_STEP)
    return min(max(settings.budget // 1024, _STEP_TO_TOLERANCE), largest) if has_rtol else largest


def price_to_compare(
    key: Array, contract: Any, model: Any, idle: Array, rtol: Array | None, settings: Settings
) -> Pricing:
    """An `idle` row runs on harmless terms, to hold up no other."""
    terms = European(contract.strike, contract.maturity, contract.is_call), flat(model, contract.maturity)
    contract, model = select(idle, (European(1.0, 1.0), BlackScholes(1.0, 0.0, 0.2)), terms)
    size = step_size(settings, rtol is not None)
    if settings.method == "algorithm1-as-printed":
        state, estimate = _algorithm1(key, contract, model, rtol, size, settings.budget)
        return Pricing(estimate, state.proposal, state.num_steps)
    problem, task = (
        _scaled_problem(contract, model),
        _Fixed(Gaussian(_SLIDES_START * (settings.method == "fixed"), 1.0)),
    )

    def evaluate(run: Run, z: Array) -> Any:
        return [jax.vmap(function)(z) for function in (problem.log_density, problem.integrand) if function]

    run = drive(Run(key, task, (Stage(Mean(), Independent(), size, settings.budget),), rtol=rtol), evaluate)
    return Pricing(run.result().scaled(log_discounted_strike(contract, model)), run.proposal, run.clock.steps)


class _Fixed(Pytree):
    proposal: Gaussian

    def start(self) -> Gaussian:
        return self.proposal

    def weigh(self, draws: Draws, values: Any, reach: Any) -> Draws:
        return draws.weighed(*values)

    def conclude(self, result: Estimate, learned: Learned) -> Estimate:
        return result


def payoff_problem(contract: European, model: BlackScholes) -> Problem:
    """The discounted payoff against the standard normal density, as textbooks write it."""
    model = flat(model, contract.maturity)
    rate, drift = model.rate, model.brownian[0] * contract.maturity

    def payoff(z: Array) -> Array:
        final = model.spot * jnp.exp(drift + model.volatility * jnp.sqrt(contract.maturity) * z)
        return jnp.exp(-rate * contract.maturity) * contract.payoff(final)

    return Problem(Gaussian(0.0, 1.0).log_density, payoff)


def _scaled_problem(contract: European, model: BlackScholes) -> Problem:
    """The same integral in units of the discounted strike, in a form that neither overflows nor cancels.

    With x = log(S_T / K), a put pays 1 − eˣ and a call eˣ (1 − e⁻ˣ). The factor eˣ joins the log density.
    """
    deviation = model.volatility * jnp.sqrt(contract.maturity)
    centre = log_moneyness(contract, model) - deviation**2 / 2
    normal = Gaussian(0.0, 1.0)

    def log_density(z: Array) -> Array:
        return normal.log_density(z) + jnp.maximum(centre + deviation * z, 0.0) * contract.is_call

    def payoff(z: Array) -> Array:
        return -jnp.expm1(-jnp.maximum(contract.sign * (centre + deviation * z), 0.0))

    return Problem(log_density, payoff)


def _algorithm1(
    key: Array, contract: European, model: BlackScholes, rtol: Array | None, size: int, budget: int
) -> tuple[State, Estimate]:
    sampler = algorithm1_as_printed(payoff_problem(contract, model), size, tolerance=1e-4 if rtol is None else rtol)
    start = sampler.init(Gaussian(_SLIDES_START, 1.0))
    state, estimate = run_until(key, sampler, start, max_steps=min(50, budget // size), stop=algorithm1_stopped)
    # Its stopping rule says nothing about the error, so the tolerance is judged as for any other method.
    return state, estimate if rtol is None else estimate.flagged(
        estimate.relative_error > rtol, Status.TOLERANCE_NOT_MET
    )
