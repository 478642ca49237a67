"""What the one-call functions share: a plan for the budget, then learning, then estimating from fresh draws."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import as_count, require_positive
from jais.core.estimate import Estimate
from jais.core.loops import run_until
from jais.core.problem import Problem
from jais.core.sampler import Sampler
from jais.core.sobol import Sobol
from jais.core.status import Status
from jais.distributions.base import Distribution
from jais.distributions.cluster_mixture import ClusterMixture
from jais.samplers.compose import Info, State, adaptive
from jais.samplers.draws import draw_jittered
from jais.samplers.learner import Learning

MIN_BUDGET = 1000
MIN_GROUPS_TO_STOP = 16  # With fewer, a run too often stops because its error estimate came out low.
_MAX_ROUNDS = 100
_MAX_GROUP = 2**16
_AMPLE_DRAWS_PER_DIM = 512
_MAX_ERROR_SHARE = 0.25
_OUTLIER, _OUTLIER_IF_UNSETTLED = 100, 30  # Times the mean term.


class Plan(NamedTuple):
    """How a budget is spent. Learning takes at most `learning_share` of it, and leaves the rest to estimation.

    Attributes:
        round_size: Draws in a round of learning.
        group_size: Draws in a step of estimation, which is one set of Sobol points.
    """

    budget: int
    round_size: int
    group_size: int
    learning_share: float = 0.5

    @classmethod
    def of(cls, budget: int, dim: int, *, has_rtol: bool = False) -> "Plan":
        round_size = max(min(budget / 48, max(4096, 128 * dim), 2**23 / dim), 32)
        # Large groups are more accurate for each draw, but a tolerance is seen only between them.
        group_size = min(budget / 24, max(budget / 256, 1024) if has_rtol else budget)
        group_size = min(group_size, _MAX_GROUP, max(2**22 / dim, 256))
        return cls(budget, power_of_two(round_size), power_of_two(group_size))

    @classmethod
    def for_tail_draws(cls, budget: int, dim: int) -> "Plan":
        """Kept draws cannot use what learning leaves, so where a round is ample for a tail, learning gets less."""
        plan = cls.of(budget, dim)
        if plan.round_size < _AMPLE_DRAWS_PER_DIM * dim:
            return plan
        return cls(budget, plan.round_size // 2, power_of_two(min(budget / 16, _MAX_GROUP)), learning_share=0.25)

    @property
    def max_rounds(self) -> int:
        return min(int(self.budget * self.learning_share) // self.round_size, _MAX_ROUNDS)

    @property
    def num_kept_groups(self) -> int:
        """For an estimate that keeps its draws, whose number must be fixed before learning begins."""
        return (self.budget - self.max_rounds * self.round_size) // self.group_size


def check_limits(budget: int, rtol: ArrayLike | None = None) -> int:
    """Raise `ValueError` for a mistake, and return the budget as an integer."""
    if rtol is not None:
        require_positive("rtol", rtol)
    return as_count("budget", budget, MIN_BUDGET)


def check_distribution(name: str, value: Any) -> None:
    if not isinstance(value, Distribution):
        raise ValueError(f"{name} must be a distribution such as jais.Gaussian, got {type(value).__name__}")


def learn(
    key: Array,
    sampler: Sampler[Learning, Any],
    state: Learning,
    max_rounds: ArrayLike,
    min_rounds: int = 0,
    settled: Callable[[Learning], Array] = lambda state: state.done,
) -> Learning:
    """Run a learner until it gains no more."""

    def done(state: Learning) -> Array:
        return (settled(state) & (state.num_rounds >= min_rounds)) | (state.num_rounds >= max_rounds)

    return run_until(key, sampler, state, max_steps=max_rounds, stop=done)[0]


def frozen_sampler(
    problem: Problem, plan: Plan, settled: ArrayLike = True, *, keep_draws: bool = False
) -> Sampler[State, Info]:
    """Each step is one independent set of Sobol points.

    The proposal is defended, so a tail that looks heavy matters only if its top is an outlier. But if learning never
    `settled`, the mass may run on past the proposal, as down a funnel. A single draw that makes much of the error is
    then the sign of it, whatever the shape of the tail.
    """
    sampler = adaptive(problem, None, plan.group_size, noise=Sobol(1), draw=draw_jittered, keep_draws=keep_draws)

    def estimate(state: State) -> Estimate:
        result, terms = sampler.estimate(state), state.accumulator.terms
        count, largest = terms.num_draws.astype(float), jnp.exp(jnp.max(terms.largest, axis=-1, initial=-jnp.inf))
        height = largest * count / terms.total_size
        # With a bounded integrand the variance is finite, and only a draw that moves the estimate is a warning.
        outlier = jnp.minimum(count / 100, _OUTLIER if problem.bound is None else jnp.inf)
        mild = (result.status == Status.HEAVY_TAILS) & (height < outlier)
        share = largest / count / jnp.abs(terms.mean * result.relative_error)
        runs_on = ~jnp.asarray(settled) & (height > _OUTLIER_IF_UNSETTLED) & (share > _MAX_ERROR_SHARE)
        return result.overruled(mild, Status.OK).flagged(runs_on, Status.HEAVY_TAILS)

    return sampler._replace(estimate=estimate)


def finish(
    key: Array, sampler: Sampler[State, Info], proposal: Distribution, plan: Plan, spent: Array, rtol: Array | None
) -> Estimate:
    """Estimate with what is left of the budget."""
    state = sampler.init(jax.lax.stop_gradient(proposal)).replace(num_evaluations=spent)
    steps = (plan.budget - spent) // plan.group_size
    return run_until(key, sampler, state, rtol=rtol, min_steps=MIN_GROUPS_TO_STOP, max_steps=steps)[1]


def tame(value: Array, point: Array, proposal: ClusterMixture, harmless: float) -> Array:
    """Forgive an overflow far beyond all the mass, where only the search for more of it goes."""
    return jnp.where(jnp.isfinite(value) | proposal.reaches(point), value, harmless)


def power_of_two(limit: float) -> int:
    """The largest that is within the limit."""
    return 1 << (int(limit).bit_length() - 1)
