"""Pricing a European option under Black-Scholes: cross-entropy in one dimension, then shifted lattices."""

from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.estimate import Estimate
from jais.core.loops import run_until
from jais.core.noise import Independent, Noise
from jais.core.status import Status
from jais.distributions.gaussian import Gaussian
from jais.finance.black_scholes import log_discounted_strike
from jais.finance.contracts import European
from jais.finance.european import input_rounding, payoff_problem, scaled_problem
from jais.finance.models import BlackScholes
from jais.finance.settings import Method, Pricing, Settings
from jais.samplers import State, adaptive, algorithm1_as_printed, algorithm1_stopped, fixed
from jais.samplers.algorithm1 import PRINTED_SAMPLES
from jais.samplers.cross_entropy_rule import closed_form_rule

_SLIDES_START = 0.5
_ADAPT_STEPS = 2
_MIN_STEP_SIZE = 4096
_MAX_ADAPT_STEPS = 24
# Above the target's scale of 1, so that the weighted payoff falls to zero in both tails. The outermost
# strata then add no error, and the groups' means are close to normal.
_MIN_SCALE = 1.4


class _Midpoints:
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
    key: Array, contract: European, model: BlackScholes, rtol: Array | None, settings: Settings, noise: Noise
) -> Pricing:
    """`noise` serves the adaptive method's estimation stage."""
    if settings.method == "algorithm1-as-printed":
        state, estimate = _algorithm1(key, contract, model, rtol, settings.budget)
    else:
        state, estimate = _two_stages(key, contract, model, rtol, settings.budget, settings.method, noise)
    return Pricing(estimate, state.proposal, state.num_steps)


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
        tuner = adaptive(
            scaled_problem(*jax.lax.stop_gradient((contract, model))),
            rule,
            adapt_size,
            noise=_Midpoints(),
            adapt_steps=None,
            check_tails=False,
        )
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
    sampler = sampler._replace(estimate=lambda state: unrounded(state).with_error(relative=rounding))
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
    size = min(PRINTED_SAMPLES, budget)
    sampler = algorithm1_as_printed(payoff_problem(contract, model), size, tolerance=1e-4 if rtol is None else rtol)
    start = sampler.init(Gaussian(_SLIDES_START, 1.0))
    state, estimate = run_until(key, sampler, start, max_steps=min(50, budget // size), stop=algorithm1_stopped)
    # Its stopping rule says nothing about the error, so the tolerance is judged as for any other method.
    return state, estimate if rtol is None else estimate.flagged(
        estimate.relative_error > rtol, Status.TOLERANCE_NOT_MET
    )
