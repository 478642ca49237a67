"""Value-at-Risk and Expected Shortfall."""

from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.adapt import tuning
from jais.adapt.guide import Guide, log_importance
from jais.adapt.method import tail_stages
from jais.adapt.plan import Plan
from jais.core.backend import xp
from jais.core.checks import as_count, as_float, as_number, require_fraction
from jais.core.counts import counted
from jais.core.draws import Draws
from jais.core.functions import as_scalars
from jais.core.normal import log_normal_density
from jais.core.problem import PointFunction
from jais.core.progress import Progress
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, static
from jais.core.run import Run
from jais.core.status import Status
from jais.core.varied import Varied
from jais.core.weights import effective_sample_size, normalize
from jais.distributions.gaussian import Gaussian
from jais.distributions.marginals import as_distribution, layout_of
from jais.estimators.missed_mass import has_lost_mass
from jais.estimators.quantiles import TailRisk, from_draws, upper_quantile
from jais.estimators.slopes import Sample
from jais.estimators.streaming import MAX_UNRESOLVED, MILD_SHARE, Keeper, KeptDraws
from jais.estimators.tail_slopes import beyond, tail_slopes
from jais.tasks.differentiating import Terms, moving_as
from jais.tasks.solving import AnyAdapter, Checkpoint, Statement, Target, adapting, placing, ranked, solve

DEFAULT_BUDGET = 2**17


def tail_risk(
    key: Array,
    loss: PointFunction,
    target: Target,
    level: ArrayLike,
    *,
    budget: int = DEFAULT_BUDGET,
    adapter: AnyAdapter = None,
    progress: Progress = None,
    checkpoint: Checkpoint = None,
) -> TailRisk:
    """The Value-at-Risk and the Expected Shortfall of `loss(X)`, for X drawn from `target`.

    Args:
        key: A JAX random key.
        loss: Takes one point; larger is worse.
        target: Any distribution, of jais or of `scipy.stats`.
        level: Such as 0.999.
        budget: The most evaluations of `loss`, adaptation included. The draws are kept in memory.
        adapter: As in `integrate`, like `progress` and `checkpoint`.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> risk = tail_risk(jax.random.key(0), lambda z: jnp.exp(z / 2) - 1, Gaussian(0.0, 1.0), 0.999)
    >>> print(f"{risk.value_at_risk.value:.2f} {risk.expected_shortfall.value:.2f}")
    3.69 4.43
    """
    return solve("loss", loss, of_tail(key, target, level, adapter), as_count("budget", budget), progress, checkpoint)


def of_tail(key: Array, target: Target, level: ArrayLike, adapter: AnyAdapter) -> Statement[TailRisk]:
    target = as_distribution("target", target)
    place, task = placing(target), Tail(target.noise_dim, checked_tail(level))

    def run_for(budget: int) -> Run:
        return task.run(key, budget, adapter).replace(place=place)

    return Statement(target.shape, run_for, layout=layout_of(target), derivative=_derivative)


def _derivative(terms: Varied, task: "Tail", result: TailRisk, sample: Sample) -> TailRisk:
    tail_change = jax.grad(lambda numbers: as_float(terms.at(numbers).task.tail))(terms.numbers)
    changes = tail_slopes(_beyond, terms, result, sample, task.tail, tail_change)
    return TailRisk(*map(moving_as, (result.value_at_risk, result.expected_shortfall), changes))


def _beyond(terms: tuple[Terms, Array], _: None, point: Array) -> tuple[Array, float]:
    return beyond(terms[0].at(point), terms[1]), 0.0


def checked_tail(level: Any) -> Any:
    """`1 − level`, taken before float32 can round a Python number; or `ValueError`."""
    as_number("level", level)
    require_fraction("level", level)
    return as_number("level", 1 - level)


class Tail(Pytree):
    """The worst share `tail` of a loss of standard normal noise. `with_draws`: the result is the risk and the draws."""

    stated: ClassVar[tuple[str, ...]] = ("tail",)

    dim: int = static()
    tail: Any
    with_draws: bool = static(default=False)
    unresolved: Any = np.float32(0)  # The share of the shortfall that lies as far out as floats can go.

    def run(self, key: Array, budget: int, adapter: AnyAdapter = None) -> Run:
        plan = Plan.for_tail_draws(budget, self.dim)
        # A caller that takes the draws gets whole groups of one size.
        keeper = Keeper(plan.num_kept_groups if self.with_draws else budget // plan.group_size, self.with_draws)
        default = tail_stages(
            plan, self.dim, None if self.with_draws else keeper, probability=tuning.TAIL_MARGIN * self.tail
        )
        groups = plan.groups(keeper).replace(max_steps=keeper.num_groups)
        return Run(key, self, (*adapting(plan, adapter, default), groups))

    def start(self) -> Gaussian:
        return Gaussian.standard(self.dim)

    def guide(self, draws: Draws, values: Array, previous: Array) -> tuple["Tail", Draws, Guide]:
        draws = self.weigh(draws, ranked("loss", values), None)
        losses, logs, aim = draws.values, draws.log_weights, xp.minimum(tuning.TAIL_MARGIN * self.tail, 1.0)
        masses = xp.exp(logs) / len(logs)

        def is_seen(level: Array) -> Array:
            return effective_sample_size(xp.where(losses >= level, logs, -xp.inf)) >= min(
                tuning.LEVEL_ESS, len(logs) / 16
            )

        # A proposal inside a thin band around the worst loss cannot see the level, and must widen step by step.
        held = xp.sum(masses, where=losses >= previous)
        tails = xp.stack([aim, xp.minimum(2 * held, aim), self.tail / tuning.TAIL_MARGIN])
        level, wider, inner = upper_quantile(losses, masses, tails)
        known = is_seen(level) & (xp.sum(masses) > aim)
        # Without subset simulation, the best draws set the levels on the way.
        rising = xp.minimum(
            xp.maximum(upper_quantile(losses, xp.ones_like(losses), len(losses) * tuning.LEVEL_SHARE), previous),
            level,
        )
        level = xp.where(known, level, xp.where(held >= aim, rising, xp.where(is_seen(previous), wider, previous)))
        # Equal shares serve the tail's probability, the shortfall, and the jump at the VaR, where Sobol points err.
        beyond, excess = losses >= level, xp.clip(losses - level, 0.0, xp.finfo(losses.dtype).max)
        aims = draws.replace(values=xp.stack([beyond, excess, beyond & (losses <= inner)], axis=1))
        unresolved = self.unresolved if draws.at_edge is None else draws.at_edge @ normalize(xp.log(excess) + logs)
        task = self.replace(unresolved=xp.asarray(unresolved, xp.float32))
        return task, draws, Guide.of(log_importance(aims), known, scores=losses, level=level)

    def weigh(self, draws: Draws, values: Array, reach: Any) -> Draws:
        # The estimator must see NaN and infinity to judge them.
        return draws.replace(log_target=log_normal_density(draws.points), values=as_scalars("loss", values))

    def conclude(self, kept: KeptDraws, learned: Learned) -> Any:
        draws, (num_groups, size) = kept.draws, kept.draws.values.shape
        risk = from_draws(draws.values.ravel(), draws.log_weights.ravel(), self.tail, True, num_groups, kept.num_filled)
        lost = has_lost_mass(learned.witnesses, learned.log_mass, kept.num_filled * size)
        beyond = normalize(xp.where(draws.values > risk.value_at_risk.value, draws.log_weights, -xp.inf).ravel())
        # The proposal is defended, so the weights are bounded, and only one that moves the tail's mass is a warning.
        mild = (risk.value_at_risk.status == Status.HEAVY_TAILS) & (xp.max(beyond) < MILD_SHARE)
        shortfall = risk.expected_shortfall.flagged(self.unresolved > MAX_UNRESOLVED, Status.UNRESOLVED_EDGE)
        shortfall = shortfall.with_error(absolute=self.unresolved * (shortfall.value - risk.value_at_risk.value))
        risk = TailRisk(risk.value_at_risk.overruled(mild, Status.OK), shortfall)
        finished = [
            estimate.flagged(lost, Status.MISSED_MASS)
            .overruled(kept.num_filled < tuning.LEAST_GROUPS, Status.TOO_FEW_DRAWS)
            .overruled(~((self.tail > 0) & (self.tail < 1)), Status.INVALID_INPUT)
            .replace(num_evaluations=counted(learned.num_evaluations, kept.num_filled * size))
            for estimate in (risk.value_at_risk, risk.expected_shortfall)
        ]
        return (TailRisk(*finished), draws) if self.with_draws else TailRisk(*finished)
