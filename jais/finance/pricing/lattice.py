"""Pricing a European option under Black-Scholes: cross-entropy in one dimension, then shifted lattices."""

from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.adapt.cross_entropy_rule import closed_form_rule
from jais.adapt.guide import Guide, guide_towards
from jais.adapt.rules import RuleAdapter
from jais.core.draws import Draws
from jais.core.driver import Run, Stage, drive
from jais.core.estimate import Estimate
from jais.core.loops import run_until
from jais.core.noise import Independent, Noise
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, select
from jais.core.status import Status
from jais.distributions.gaussian import Gaussian
from jais.estimators.streaming import Mean
from jais.finance.contracts.options import European
from jais.finance.models.black_scholes import BlackScholes, flat
from jais.finance.pricing.european import input_rounding, payoff_problem, scaled_problem
from jais.finance.pricing.settings import Pricing, Settings
from jais.finance.reference.black_scholes import log_discounted_strike
from jais.samplers import State, algorithm1_as_printed, algorithm1_stopped
from jais.samplers.as_printed import PRINTED_SAMPLES

_SLIDES_START = 0.5
_ADAPT_STEPS = 2
_MIN_STEP_SIZE = 4096
_MAX_ADAPT_STEPS = 24
# Above the target's scale of 1, so that the weighted payoff falls to zero in both tails. The outermost
# strata then add no error, and the groups' means are close to normal.
_MIN_SCALE = 1.4
_CROSS_ENTROPY = RuleAdapter(closed_form_rule(_MIN_SCALE), _ADAPT_STEPS, defensive=0.0)


class _Midpoints(Pytree):
    """Evenly spaced quantiles. The estimate is unbiased whatever the proposal, so adapting needs no chance."""

    def sample(self, key: Array, num_samples: int, dim: int) -> Array:
        quantiles = [NormalDist().inv_cdf((index + 0.5) / num_samples) for index in range(num_samples)]
        return jnp.asarray(np.reshape(quantiles, (1, num_samples, dim)))


def step_sizes(budget: int, has_rtol: bool) -> tuple[int, int]:
    """Draws in one step of adaptation and of estimation.

    The error falls as the square of the step size, but only as the root of the number of steps. So steps
    are large, unless a tolerance may end the run early.
    """
    largest = budget // 8
    size = min(max(budget // 1024, _MIN_STEP_SIZE), largest) if has_rtol else largest
    return min(max(budget // 64, 32), 128), min(size, 2**17) // 32 * 32


def price_on_lattice(
    key: Array, contract: Any, model: Any, idle: Array, rtol: Array | None, settings: Settings, noise: Noise
) -> Pricing:
    """`noise` serves the adaptive method's estimate. An `idle` row runs on harmless terms, to hold up no other."""
    terms = European(contract.strike, contract.maturity, contract.is_call), flat(model, contract.maturity)
    contract, model = select(idle, (European(1.0, 1.0), BlackScholes(1.0, 0.0, 0.2)), terms)
    if settings.method == "algorithm1-as-printed":
        state, estimate = _algorithm1(key, contract, model, rtol, settings.budget)
        return Pricing(estimate, state.proposal, state.num_steps)
    (adapt_size, size), budget = step_sizes(settings.budget, rtol is not None), settings.budget
    if settings.method == "adaptive":
        learning = Stage(_CROSS_ENTROPY, _Midpoints(), adapt_size, budget // 2, _MAX_ADAPT_STEPS)
        start, stages = Gaussian(0.0, _MIN_SCALE**2), [learning, Stage(Mean(check_tails=False), noise, size, budget)]
    else:
        start = Gaussian(_SLIDES_START if settings.method == "fixed" else 0.0, 1.0)
        stages = [Stage(Mean(), Independent(), size, budget)]
    problem = scaled_problem(contract, model)

    def evaluate(run: Run, z: Array) -> Any:
        return [
            jax.vmap(function)(z) for function in (problem.log_density, problem.integrand, problem.score) if function
        ]

    run = drive(Run(key, _Option(contract, model, start), tuple(stages), rtol=rtol), evaluate)
    return Pricing(run.result().scaled(log_discounted_strike(contract, model)), run.proposal, run.clock.steps)


class _Option(Pytree):
    """The values are the log density, the payoff and the score of `scaled_problem`."""

    contract: European
    model: BlackScholes
    first_proposal: Gaussian

    def start(self) -> Gaussian:
        return self.first_proposal

    def guide(self, draws: Draws, values: Any, level: Array) -> tuple["_Option", Draws, Guide]:
        draws = self.weigh(draws, values, None)
        return self, draws, guide_towards(draws, "integrand", values[2])

    def weigh(self, draws: Draws, values: Any, reach: Any) -> Draws:
        return draws.weighed(*values[:2])

    def conclude(self, result: Estimate, learned: Learned) -> Estimate:
        return result.with_error(relative=input_rounding(self.contract, self.model, learned.proposal.mean))


def _algorithm1(
    key: Array, contract: European, model: BlackScholes, rtol: Array | None, budget: int
) -> tuple[State, Estimate]:
    size = min(PRINTED_SAMPLES, budget)
    sampler = algorithm1_as_printed(payoff_problem(contract, model), size, tolerance=1e-4 if rtol is None else rtol)
    start = sampler.init(Gaussian(_SLIDES_START, 1.0))
    state, estimate = run_until(key, sampler, start, max_steps=min(50, budget // size), stop=algorithm1_stopped)
    # Its stopping rule says nothing about the error, so the tolerance is judged as for any other method.
    return state, estimate if rtol is None else estimate.flagged(
        estimate.relative_error > rtol, Status.TOLERANCE_NOT_MET
    )
