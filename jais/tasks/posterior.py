"""Posteriors and model evidence."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jais.adapt.guide import Guide
from jais.adapt.mixture.density import density_stages
from jais.adapt.plan import Plan
from jais.core.checks import as_count
from jais.core.compiling import compiled
from jais.core.draws import Draws
from jais.core.driver import Run
from jais.core.estimate import Estimate
from jais.core.functions import as_function, as_real, as_scalars, one_of, values_at
from jais.core.mistakes import check_key
from jais.core.problem import PointFunction
from jais.core.progress import Progress
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, static
from jais.core.status import Status, first_status
from jais.distributions.base import Distribution
from jais.distributions.discrete import Bernoulli, Poisson
from jais.estimators.arrays import self_normalized
from jais.estimators.missed_mass import may_hide_mass
from jais.estimators.resampling import systematic_resample
from jais.estimators.streaming import DefendedMean, Keeper, KeptDraws
from jais.tasks.solving import AnyAdapter, Checkpoint, Statement, adapting, check_distribution, solve, tamed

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
        values = values_at(as_function("f", f, one_of(self.points), lambda _: self.points), self.points)
        return _mean(self, values)

    def __str__(self) -> str:
        return f"log evidence {self.log_evidence}, from {self.log_weights.shape[-1]:,} weighted draws"

    def resample(self, key: Array, n: int) -> Array:
        """`n` equally weighted draws, in random order."""
        check_key(key)
        return _resample(self, key, as_count("n", n))


def posterior(
    key: Array,
    log_density: PointFunction,
    initial: Distribution,
    *,
    budget: int = DEFAULT_BUDGET,
    adapter: AnyAdapter = None,
    progress: Progress = None,
    checkpoint: Checkpoint = None,
) -> Posterior:
    """Weighted draws from a density that is known up to a constant, and that constant.

    Args:
        key: A JAX random key.
        log_density: Takes one point. `-inf` outside the support.
        initial: A broad distribution, such as the prior. Modes are sought where it has mass, and beyond.
        budget: The most evaluations of `log_density`, adaptation included. The draws are kept in memory.
        adapter: As in `integrate`, like `progress` and `checkpoint`.

    >>> import jais
    >>> result = posterior(jax.random.key(0), lambda x: -((x - 3) ** 2) / 2, jais.Gaussian(0.0, 100.0))
    >>> print(f"{result.log_evidence.value:.2f} {result.expectation(jnp.square).value:.1f}")
    0.92 10.0
    """
    statement = of_density(key, initial, adapter)
    return solve("log_density", log_density, statement, as_count("budget", budget), progress, checkpoint)


def of_density(key: Array, initial: Distribution, adapter: AnyAdapter) -> Statement[Posterior]:
    check_distribution("initial", initial)
    parts = jax.tree.leaves(initial, is_leaf=lambda node: isinstance(node, Bernoulli | Poisson))
    if any(isinstance(part, Distribution) for part in parts):
        raise ValueError("initial must be continuous: sum discrete parameters out of the log density")

    def run_for(budget: int) -> Run:
        plan = Plan.of(budget, initial.dim)
        stages = adapting(plan, adapter, density_stages(plan, initial.dim))
        return Run(key, Density(initial), (*stages, plan.groups(Keeper(plan.num_kept_groups, beside=DefendedMean()))))

    return Statement(initial.shape, run_for)


class Density(Pytree):
    """The mass of a density, and weighted draws from it."""

    initial: Distribution

    def start(self) -> Distribution:
        return self.initial

    def guide(self, draws: Draws, values: Array, level: Array) -> tuple["Density", Draws, Guide]:
        draws = self.weigh(draws, values, None)
        return self, draws, Guide.of(draws.log_weights)

    def weigh(self, draws: Draws, values: Array, reach: Any) -> Draws:
        return draws.weighed(
            tamed(as_scalars("log_density", values), draws.points, reach, -jnp.inf), jnp.ones(len(values))
        )

    def conclude(self, kept: KeptDraws, learned: Learned) -> Posterior:
        draws, num_groups = kept.draws, len(kept.draws.points)
        evidence = kept.beside.flagged(may_hide_mass(learned, draws, kept.beside.relative_error), Status.HEAVY_TAILS)
        evidence = evidence.overruled(kept.num_filled < num_groups, Status.TOO_FEW_DRAWS).log()
        return Posterior(evidence, draws.points.reshape(-1, *self.initial.shape), draws.log_weights.ravel(), num_groups)


@compiled()
def _mean(result: Posterior, values: Array) -> Estimate:
    mean = self_normalized(as_real("f", values), result.log_weights, num_groups=result.num_groups)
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
