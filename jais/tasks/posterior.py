"""Posteriors and model evidence."""

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.checks import as_count
from jais.core.compiling import compiled
from jais.core.estimate import Estimate
from jais.core.loops import run
from jais.core.mistakes import check_function
from jais.core.problem import PointFunction, Problem
from jais.core.pytree import Pytree, as_pytree, static
from jais.core.status import Status, first_status
from jais.distributions.base import Distribution
from jais.distributions.discrete import Bernoulli, Poisson
from jais.estimators.arrays import self_normalized
from jais.estimators.resampling import systematic_resample
from jais.samplers.draws import evaluate
from jais.tasks.posterior_fit import fit_posterior, is_settled, may_hide_mass
from jais.tasks.stages import Plan, check_distribution, check_limits, frozen_sampler, tame

DEFAULT_BUDGET = 2**18


class Posterior(Pytree):
    """Weighted draws from a posterior.

    Attributes:
        log_evidence: Log of the integral of `exp(log_density)`.
        points: The draws, along a first axis.
        log_weights: Unnormalised.
        num_groups: The draws form this many independent groups, one after another.
    """

    log_evidence: Estimate
    points: Array
    log_weights: Array
    num_groups: int = static()

    def expectation(self, f: PointFunction) -> Estimate:
        """The posterior mean of `f`, which takes one point and may return an array."""
        return _expectation(self, as_pytree(f))

    def __str__(self) -> str:
        return f"log evidence {self.log_evidence}, from {self.log_weights.shape[-1]:,} weighted draws"

    def resample(self, key: Array, n: int) -> Array:
        """`n` equally weighted draws, in random order."""
        return _resample(self, key, as_count("n", n))


def posterior(
    key: Array, log_density: PointFunction, initial: Distribution, *, budget: int = DEFAULT_BUDGET
) -> Posterior:
    """Weighted draws from a density that is known up to a constant, and that constant.

    Args:
        key: A JAX random key.
        log_density: Takes one point. `-inf` outside the support.
        initial: A broad distribution, such as the prior. Modes are sought where it has mass, and beyond.
        budget: The most evaluations of `log_density`, adaptation included. The draws are kept in memory.

    >>> import jais
    >>> result = posterior(jax.random.key(0), lambda x: -((x - 3) ** 2) / 2, jais.Gaussian(0.0, 100.0))
    >>> print(f"{result.log_evidence.value:.2f} {result.expectation(jnp.square).value:.1f}")
    0.92 10.0
    """
    check_distribution("initial", initial)
    parts = jax.tree.leaves(initial, is_leaf=lambda node: isinstance(node, Bernoulli | Poisson))
    if any(isinstance(part, Distribution) for part in parts):
        raise ValueError("initial must be continuous: sum discrete parameters out of the log density")
    return _posterior(key, as_pytree(log_density), initial, check_limits(budget))


@compiled(3)
def _posterior(key: Array, log_density: PointFunction, initial: Distribution, budget: int) -> Posterior:
    check_function("log_density", log_density, initial.shape)
    plan = Plan.of(budget, initial.dim)
    learn_key, key = jax.random.split(key)
    proposal, state = fit_posterior(learn_key, log_density, initial, plan)
    problem = Problem(lambda x: tame(jnp.asarray(log_density(x), float), x, proposal, -jnp.inf), normalized=False)
    sampler = frozen_sampler(problem, plan, is_settled(state), keep_draws=True)
    num_groups = plan.num_kept_groups
    final = sampler.init(proposal).replace(num_evaluations=state.num_rounds * plan.round_size)
    final, infos = run(key, sampler, final, num_groups)
    points, log_weights = infos.draws.points.reshape(-1, *initial.shape), infos.draws.log_weights.ravel()
    evidence = sampler.estimate(final)
    doubtful = may_hide_mass(state, infos.draws, initial.dim, evidence.relative_error)
    return Posterior(evidence.flagged(doubtful, Status.HEAVY_TAILS).log(), points, log_weights, num_groups)


@compiled()
def _expectation(result: Posterior, f: PointFunction) -> Estimate:
    check_function("f", f, result.points.shape[1:])
    mean = self_normalized(evaluate(f, result.points), result.log_weights, num_groups=result.num_groups)
    evidence = result.log_evidence
    status = first_status((evidence.status != Status.OK, evidence.status), otherwise=mean.status)
    return mean.replace(status=status, num_evaluations=jnp.full(status.shape, evidence.num_evaluations))


@compiled(2)
def _resample(result: Posterior, key: Array, count: int) -> Array:
    pick_key, shuffle_key, order_key = jax.random.split(key, 3)
    # Sobol points repeat a pattern, which evenly spaced picks could fall in step with.
    order = jax.random.permutation(shuffle_key, len(result.points))
    picks = order[systematic_resample(pick_key, result.log_weights[order], count)]
    return result.points[jax.random.permutation(order_key, picks)]
