"""Integrals and expectations. Both become integrals over standard normal noise, which has no edges."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import Numbers, as_float
from jais.core.compiling import compiled
from jais.core.estimate import Estimate
from jais.core.mistakes import check_function
from jais.core.problem import PointFunction, Problem
from jais.core.pytree import as_pytree, select
from jais.core.status import Status
from jais.core.weights import safe_divide, scaled_products
from jais.distributions.base import Distribution, common_shape
from jais.distributions.cluster import make_cluster
from jais.distributions.gaussian import Gaussian
from jais.distributions.separable import Either, Separable
from jais.distributions.stretched import Stretched
from jais.distributions.uniform import inside_interval
from jais.samplers.clustering import Sample
from jais.samplers.draws import Draws
from jais.samplers.learner import Learning, learner, proposal_of
from jais.tasks.stages import (
    Plan,
    check_distribution,
    check_limits,
    finish,
    frozen_sampler,
    learn,
    tame,
)

DEFAULT_BUDGET = 2**17
_RIVAL_ROUND = 3
_MAX_RIVAL_SECOND_MOMENT = 8.0
_EXP_LIMIT = 80.0  # Within float32's range.


def integrate(
    key: Array,
    f: PointFunction,
    lower: Numbers,
    upper: Numbers,
    *,
    budget: int = DEFAULT_BUDGET,
    rtol: ArrayLike | None = None,
) -> Estimate:
    """The integral of `f` over a box, whose bounds may be infinite.

    Args:
        key: A JAX random key.
        f: Takes one point, shaped like the bounds. It may have either sign, and return an array.
        lower: A scalar or a vector.
        upper: Likewise. As in calculus, swapping an axis's bounds changes the sign.
        budget: The most evaluations of `f`, adaptation included.
        rtol: Stop once `std_error <= rtol * |value|`.

    >>> wavy = lambda x: jnp.exp(-x**2) * (2 + jnp.sin(5 * x))
    >>> print(f"{integrate(jax.random.key(0), wavy, -jnp.inf, jnp.inf).value:.2f}")
    3.54
    """
    bounds = common_shape(lower=as_float(lower), upper=as_float(upper))
    if any(not isinstance(bound, jax.core.Tracer) and np.isnan(bound).any() for bound in bounds):
        raise ValueError("lower and upper must not be NaN")
    return _integrate(key, as_pytree(f), *bounds, rtol, check_limits(budget, rtol))


def expectation(
    key: Array, f: PointFunction, target: Distribution, *, budget: int = DEFAULT_BUDGET, rtol: ArrayLike | None = None
) -> Estimate:
    """The mean of `f(X)` for X drawn from `target`. For a density without its constant, use `posterior`.

    Args:
        key: A JAX random key.
        f: Takes one point. It may return an array, whose elements share one set of draws.
        target: Any distribution.
        budget: The most evaluations of `f`, adaptation included.
        rtol: Stop once `std_error <= rtol * |value|` for every element.

    >>> print(f"{expectation(jax.random.key(0), lambda x: jnp.exp(2 * x), Gaussian(0.0, 1.0)).value:.2f}")
    7.39
    """
    check_distribution("target", target)
    return _expectation(key, as_pytree(f), target, rtol, check_limits(budget, rtol))


@compiled(5)
def _integrate(key: Array, f: PointFunction, lower: Array, upper: Array, rtol: Array | None, budget: int) -> Estimate:
    check_function("f", f, lower.shape)
    shape, lower, upper = lower.shape, lower.ravel(), upper.ravel()
    sign = jnp.prod(jnp.where(upper == lower, 0.0, jnp.sign(upper - lower)))
    low, high = jnp.minimum(lower, upper), jnp.maximum(lower, upper)
    has_low, has_high = jnp.isfinite(low), jnp.isfinite(high)
    closed = has_low & has_high
    log_width = jnp.where(closed & (high > low), jnp.log(high - low), 0.0)

    def place(z: Array) -> Array:
        beyond = jnp.exp(jnp.clip(z, -_EXP_LIMIT, _EXP_LIMIT))
        open_ended = jnp.where(has_low, low + beyond, jnp.where(has_high, high - beyond, z))
        return jnp.where(closed, inside_interval(z, low, high), open_ended).reshape(shape)

    def log_jacobian(z: Array) -> Array:
        half_open = jnp.where(jnp.abs(z) < _EXP_LIMIT, z, -jnp.inf)
        bounded = log_width - (z**2 + math.log(2 * math.pi)) / 2
        return jnp.sum(jnp.where(closed, bounded, jnp.where(has_low | has_high, half_open, 0.0)))

    def at_edge(z: Array) -> Array:
        """Whether a point is as near an end as floats can come, where an integral that diverges is cut off."""
        x, further = place(z).ravel(), place(z + jnp.where(z < 0, -0.5, 0.5)).ravel()
        return jnp.any((x == further) | (~closed & (has_low | has_high) & (jnp.abs(z) > _EXP_LIMIT - 5)))

    problem = Problem(log_jacobian, lambda z: sign * jnp.asarray(f(place(z))))
    estimate, sample = _solve(key, problem, len(low), rtol, budget, bounded=jnp.all(closed))
    unresolved = jax.vmap(at_edge, 1)(sample.points) @ sample.weights
    estimate = estimate.with_error(relative=unresolved).flagged(unresolved > 0.01, Status.UNRESOLVED_EDGE)
    empty = Estimate.exact(
        jnp.zeros_like(estimate.value) * sign, status=jnp.where(sign == 0, Status.OK, Status.INVALID_INPUT)
    )
    return select(jnp.abs(sign) == 1, estimate, empty)


@compiled(4)
def _expectation(key: Array, f: PointFunction, target: Distribution, rtol: Array | None, budget: int) -> Estimate:
    check_function("f", f, target.shape)
    problem = Problem(Gaussian.standard(target.noise_dim).log_density, lambda z: f(target.transform(z)))
    return _solve(key, problem, target.noise_dim, rtol, budget, bounded=False)[0]


class _Pilot(NamedTuple):
    """What the rounds say of a separable proposal, which beats any mixture on a smooth and gentle integrand.

    Errors are those of Sobol points, relative to the integral of |f|.

    Attributes:
        rival: The better of two: the flat one of the first round, and a fitted one that has a round of its own.
        rival_error: In its round.
        error: Of the latest round of the mixture.
        second_moment: Of the rival's weights, estimated from the mixture's draws, which reach further.
        unreachable: The part of the integral that lies where a budget of the rival's draws would not go.
    """

    rival: Separable
    rival_error: Array
    error: Array
    second_moment: Array
    unreachable: Array


def _solve(
    key: Array, problem: Problem, dim: int, rtol: Array | None, budget: int, *, bounded: ArrayLike
) -> tuple[Estimate, Sample]:
    """The estimate, and a sample of |h| p.

    `bounded`: the noise stands for a box, so a search gains nothing by going wider.
    """
    plan = Plan.of(budget, dim, has_rtol=rtol is not None)
    fallback = Stretched(jnp.ones(()), dim)
    unknown = jnp.asarray(jnp.inf, float)
    cluster = make_cluster(jnp.zeros(dim), jnp.ones(dim), in_tail=False)
    start = Learning.start(cluster, plan.round_size, _Pilot(Separable.flat(dim), *[unknown] * 4))

    def propose(state: Learning) -> Either:
        searching = jnp.sum(state.pool.weights) == 0
        learned = proposal_of(state.mixture, fallback, plan.round_size, jnp.where(searching, 1 / 2, 1 / 8))
        fitting = (state.num_rounds == _RIVAL_ROUND) & ~searching
        rival = jax.lax.cond(
            fitting, Separable.fitted, lambda *_: start.memo.rival, state.pool.points, state.pool.weights
        )
        return Either((state.num_rounds == 0) | fitting | (searching & bounded), learned, rival)

    def record(pilot: _Pilot, proposal: Either, draws: Draws) -> _Pilot:
        terms, _ = scaled_products(draws.values.reshape(plan.round_size, -1), draws.log_weights)
        terms = safe_divide(terms, jnp.mean(jnp.abs(terms), axis=0))
        error = jnp.max(jnp.std(jnp.mean(terms.reshape(draws.num_groups, -1, terms.shape[1]), axis=1), axis=0))
        chances = jnp.exp(pilot.rival.log_prob(draws.points) - draws.log_proposal)[:, None]
        residuals = jnp.abs(terms - chances * jnp.mean(terms, axis=0)) * (chances < 8 / budget)
        of_mixture = pilot._replace(
            error=error,
            second_moment=jnp.max(jnp.mean(jnp.where(terms == 0, 0.0, terms**2 / chances), axis=0)),
            unreachable=jnp.max(jnp.mean(residuals, axis=0)),
        )
        # The flat one is smoother, so it gains more from large groups.
        better = select(2 * error < pilot.rival_error, _Pilot(proposal.second, error, *[unknown] * 3), pilot)
        return select(proposal.use_second, better, of_mixture)

    learn_key, key = jax.random.split(key)
    sampler = learner(problem, propose, jnp.ones(dim), widening=jnp.where(bounded, 1.0, 2.0), record=record)
    state = learn(learn_key, sampler, start, plan.max_rounds, min_rounds=_RIVAL_ROUND + 2)
    pilot: _Pilot = state.memo
    gentle = (pilot.second_moment < _MAX_RIVAL_SECOND_MOMENT) & (pilot.rival_error < pilot.error)
    gentle &= pilot.unreachable < pilot.error * (plan.round_size / 16 / budget) ** 0.5
    learned = proposal_of(state.mixture, fallback, plan.group_size, final=True)
    proposal = Either(gentle | (bounded & (jnp.sum(state.pool.weights) == 0)), learned, pilot.rival)

    def integrand(z: Array) -> Array:
        assert problem.integrand is not None
        return tame(jnp.asarray(problem.integrand(z), float), z, learned, 0.0)

    final = frozen_sampler(Problem(problem.log_density, integrand), plan, state.done)
    return finish(key, final, proposal, plan, state.num_rounds * plan.round_size, rtol), state.pool
