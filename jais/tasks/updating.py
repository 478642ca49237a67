"""The probability of failure given data (Straub 2011): P(F | data) = E[L 1_F] / E[L], in standard normal space.

Three runs share the budget.

1. A posterior gives the evidence Z = E[L], and a Gaussian q with its mean and covariance.
2. The event is explored in the coordinates in which q is standard. Each hit counts min(ρ, c), where ρ = L φ / (Z q) is
   the posterior's density over q's, and c is some times the ρ of a typical failure.
3. The rest, (ρ − c)⁺, lies where the posterior has a longer tail than q, as if the likelihood allows for outliers.
   It follows the prior there, so it is explored in the prior's coordinates. If the second run is flagged, as it may
   be between two narrow modes, then c is zero, and this one estimates the whole.
"""

import math
import os
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.adapt.guide import Guide
from jais.adapt.method import tail_stages
from jais.adapt.plan import Plan
from jais.core.backend import is_outermost, like_result, logsumexp, xp
from jais.core.black_box import BlackBox
from jais.core.capture import Captured
from jais.core.checks import as_budget, as_float
from jais.core.compiling import freshly, portable
from jais.core.draws import Draws
from jais.core.estimate import Estimate, FailedEvaluations, handed_over
from jais.core.functions import Function, as_function, as_scalars, gradients_at, point_of, values_at
from jais.core.loops import judged
from jais.core.mistakes import check_key
from jais.core.normal import log_normal_density
from jais.core.progress import Progress
from jais.core.protocols import Learned, Role
from jais.core.pytree import Pytree, select, static
from jais.core.run import Run
from jais.core.status import Status, first_status
from jais.core.varied import undifferentiated
from jais.core.weights import effective_count, normalize, safe_divide
from jais.distributions.gaussian import Gaussian
from jais.estimators.streaming import KeptDraws
from jais.tasks.posterior import of_density
from jais.tasks.reliability_result import Reliability, UpdatedReliability
from jais.tasks.solving import Checkpoint, Statement, budgeted, charged, solve

T = TypeVar("T")

_MIN_BUDGET = 500
_LOG_CAP = math.log(30)  # c, over the typical ρ.
_LOG_ROOM = math.log(1e15)  # For the rest, only so that nothing overflows.
_MINOR_SHARE = 0.02  # A flagged part that is smaller goes into the error as a whole.
_LOG_OVERLOOKED = math.log(10)  # If the main run saw so much more of the rest, the rest's own run has missed it.
_PRIOR_WITHIN = 1.2  # Times the spread of scales that sampling explains.
_LEAST_VARIANCE = 1e-12


class Frame(Pytree):
    """The Gaussian q of z = mean + axes (scales ∘ axesᵀ u), for a standard normal u."""

    mean: Array
    axes: Array
    scales: Array

    def placed(self, noise: Array) -> Array:
        return self.mean[None] + (noise @ self.axes * self.scales[None]) @ self.axes.T

    def log_density(self, points: Array) -> Array:
        noise = (points - self.mean[None]) @ self.axes / self.scales[None]
        return log_normal_density(noise) - xp.sum(xp.log(self.scales))


class Part(Pytree):
    """The result of a run for a `WeightedFailure`: with log c, and the log of what its own draws show beyond that."""

    estimate: Estimate
    log_cap: Array
    log_excess: Array

    def judged(self, rtol: Array) -> tuple[Array, "Part"]:
        """The tolerance is for the sum of the parts, so it flags none."""
        return judged(self.estimate, rtol)[0], self


class WeightedFailure(Pytree):
    """The mean of a weight over a `Failure`. The function's last value is the weight's log, after the margins.

    Attributes:
        log_scale: The weight's mean over the latest hits. In this unit the mass is that of the plain event, by which
            the explorers judge a proposal.
        log_typical: Its mean over those hits as it weights them, in that unit.
        log_room: The most that a weight may count, over the typical one.
    """

    stated: ClassVar[tuple[str, ...]] = ()

    failure: Any
    log_scale: Any
    log_typical: Any
    log_room: float = static()

    @property
    def dim(self) -> int:
        return self.failure.dim  # type: ignore[no-any-return]

    @property
    def label(self) -> str:
        return f"{self.failure.label} given data"

    def start(self) -> Gaussian:
        return Gaussian.standard(self.dim)

    def pulled_in(self, points: Array, role: Role) -> Array:
        return self.failure.pulled_in(points, role)  # type: ignore[no-any-return]

    def guide(self, draws: Draws, values: Array, level: Array) -> tuple["WeightedFailure", Draws, Guide]:
        margins, logs = _split(values)
        # Like a point without a margin, one without weight is no way forward.
        failure, draws, guide = self.failure.guide(draws, xp.where(logs[:, None] > -xp.inf, margins, xp.nan), level)
        hits = xp.where(draws.values > 0, draws.log_weights, -xp.inf)
        log_scale = logsumexp(hits + logs) - logsumexp(hits)
        is_known = xp.isfinite(log_scale)
        logs = xp.where(draws.values > 0, logs - xp.where(is_known, log_scale, 0.0), 0.0)
        weighted = Guide.of(guide.log_weights + logs, True, scores=guide.scores, level=guide.level, goal=guide.goal)
        log_typical = logsumexp(hits + 2 * logs) - logsumexp(hits + logs)
        task = select(is_known, self.replace(log_scale=log_scale, log_typical=log_typical), self)
        guide = select(guide.arrived, weighted.replace(arrived=guide.arrived), guide)
        return task.replace(failure=failure), draws.replace(log_target=draws.log_target + logs), guide

    def noting(self, draws: Draws, values: Array, role: Role) -> "WeightedFailure":
        weighted = draws.replace(log_proposal=draws.log_proposal - self._capped(values))
        return self.replace(failure=self.failure.noting(weighted, _split(values)[0], role))

    def weigh(self, draws: Draws, values: Array, reach: Any) -> Draws:
        """The values are each hit's weight up to the cap, and beyond it: splitting keeps nothing but values."""
        margins, logs = _split(values)
        is_hit, capped = self.failure.weigh(draws, margins, reach).values[:, :1] > 0, xp.exp(self._capped(values))
        excess = xp.exp(xp.minimum(logs - self.log_scale, _LOG_ROOM)) - capped
        return draws.weighed(log_normal_density(draws.points), xp.where(is_hit, xp.stack([capped, excess], 1), 0.0))

    def conclude(self, kept: KeptDraws, learned: Learned) -> Part:
        found = self.failure.event.conclude(kept.beside, learned)
        ends = {name: getattr(found.failed, name).scaled(self.log_scale) for name in ("as_safe", "as_failure")}
        found = found.scaled(self.log_scale).replace(failed=found.failed.replace(**ends))
        logs = xp.log(xp.maximum(kept.draws.values[..., 1], 0.0)) + kept.draws.log_weights
        log_excess = logsumexp(logs) - math.log(logs.size) + self.log_scale
        return Part(found, xp.where(found.ok, self.log_scale + self.log_typical + self.log_room, -xp.inf), log_excess)

    def _capped(self, values: Array) -> Array:
        logs = xp.minimum(values[:, -1] - self.log_scale, self.log_typical + self.log_room)
        return xp.where(xp.isnan(logs), 0.0, logs)


def given_data(
    statement: Statement[Reliability],
    limit_state: Any,
    log_likelihood: Any,
    budget: int,
    progress: Progress,
    checkpoint: Checkpoint,
) -> UpdatedReliability:
    """`statement` is that of the same failure without the data."""
    budget = as_budget(budget, _MIN_BUDGET)
    run = statement.run_for(budget)
    check_key(run.key)
    margins, budget = _ready("limit_state", limit_state, statement, run, budget)
    likelihood, budget = _ready("given", log_likelihood, statement, run, budget)
    keys = jax.random.split(run.key, 3)
    spent: Any = 0

    def solved(suffix: str, function: Any, statement: Statement[T], budget: int) -> T:
        path = None if checkpoint is None else os.fspath(checkpoint) + suffix
        report = (lambda count, _: progress(int(spent) + count, None)) if callable(progress) else progress
        return solve("given", function, statement, budget, report, path)

    prior = of_density(keys[0], Gaussian.standard(run.task.dim), None)
    posterior = solved("", _log_density(likelihood, run), prior, budget // 4)
    evidence, points, log_weights = undifferentiated(
        (posterior.log_evidence, posterior.points, posterior.log_weights), "a probability given data has no derivative"
    )
    frame, spent = _fitted(points, log_weights), evidence.num_evaluations

    def weighted(log_cap: Array | None) -> Any:
        def values(noise: Array) -> Array:
            scores = _placed(frame, noise) if log_cap is None else noise
            points = run.placed(scores)
            logs = as_scalars("given", values_at(likelihood, points))
            return _joined(frame, evidence.value, log_cap, scores, values_at(margins, points), logs)

        return BlackBox(values, batched=True) if is_outermost() else lambda noise: values(noise[None])[0]

    main = solved(".main", weighted(None), _of_part(keys[1], statement, run, is_main=True), budget // 2)
    spent = spent + np.asarray(main.estimate.num_evaluations) if progress else spent
    rest = solved(".rest", weighted(main.log_cap), _of_part(keys[2], statement, run, is_main=False), budget // 4)
    found = handed_over(_total(evidence, main, rest, run.rtol))
    repeats = sum(each.memory.repeats for each in (margins, likelihood) if isinstance(each, BlackBox))
    return UpdatedReliability.of(charged(found, repeats) if repeats else found, run.task.inputs, evidence)


def _of_part(key: Array, statement: Statement[Reliability], whole: Run, *, is_main: bool) -> Statement[Part]:
    failure = whole.task.replace(event=whole.task.event.replace(may_complement=False), inputs=None)
    task = WeightedFailure(failure, np.zeros(()), np.zeros(()), _LOG_CAP if is_main else _LOG_ROOM)

    def run_for(budget: int) -> Run:
        plan, groups = Plan.of(budget, task.dim, whole.rtol), statement.run_for(budget).stages[-1]
        # Surfaces and surrogates heed no weights, and leave them a long tail, so these stages are a tail's, which has
        # none. Nor does splitting heed them, and the rest has weight on few hits if on any.
        splitting = groups.method if is_main else None
        stages = *tail_stages(plan, task.dim, splitting, probability=0.0, value_shape=(2,)), groups
        return Run(key, task, stages, rtol=None if whole.rtol is None else whole.rtol / 2)

    return Statement((task.dim,), run_for)


def _log_density(likelihood: Function, run: Run) -> Any:
    """log L φ, of standard normal noise."""

    def of_point(noise: Array) -> Array:
        logs = as_scalars("given", jnp.asarray(likelihood(run.place(noise)))[None])
        return logs[0] + log_normal_density(noise[None])[0]

    def of_batch(noise: Array) -> Array:
        return _with_prior(noise, as_scalars("given", values_at(likelihood, run.placed(noise))))

    def pulled_back(noise: Array, gradient: Array) -> Array:
        return jax.grad(lambda noise: run.place(noise).ravel() @ gradient)(noise) - noise  # type: ignore[no-any-return]

    def with_gradients(noise: Array) -> tuple[Array, Array]:
        logs, gradients = gradients_at(likelihood, run.placed(noise))
        gradients = freshly(jax.vmap(pulled_back), as_float(noise), as_float(gradients))
        return _with_prior(noise, as_scalars("given", logs)), gradients

    if not isinstance(likelihood, BlackBox):
        return of_point
    return BlackBox(with_gradients if likelihood.gradient else of_batch, batched=True, gradient=likelihood.gradient)


def _ready(name: str, function: Any, statement: Statement[Any], run: Run, budget: int) -> tuple[Function, int]:
    """A function of the inputs, and the budget that is left."""
    function = statement.layout.of_vectors(function) if statement.layout else function
    is_own = isinstance(run.place, Captured)
    like = like_result(run.place, point_of((run.task.dim,))) if is_own else point_of(statement.shape)
    ready = as_function(name, function, like, lambda _: run.entering(0).draw()[1])
    return budgeted(ready, budget, was_tried=ready is not function) if isinstance(ready, BlackBox) else (ready, budget)


def _split(values: Array) -> tuple[Array, Array]:
    """The margins and the log weights. A point at which either function failed has no margin."""
    failed = xp.isnan(values[:, -1])
    return xp.where(failed[:, None], xp.nan, values[:, :-1]), xp.where(failed, -xp.inf, values[:, -1])


@portable(small=True)
def _with_prior(noise: Array, log_likelihoods: Array) -> Array:
    return log_likelihoods + log_normal_density(noise)


@portable(small=True)
def _placed(frame: Frame, noise: Array) -> Array:
    return frame.placed(noise)


@portable(small=True)
def _joined(frame: Frame, log_evidence: Array, log_cap: Any, scores: Array, margins: Array, logs: Array) -> Array:
    """The margins, then log ρ; or, beyond a cap, the log of (ρ − c)⁺ q / φ."""
    if margins.dtype == bool:
        raise ValueError("limit_state must return a margin that is at most 0 at failure, not a yes or no")
    logs = xp.where(logs == xp.inf, xp.nan, logs) - log_evidence
    ratios = logs + log_normal_density(scores) - frame.log_density(scores)
    if log_cap is not None:
        ratios = xp.where(logs == -xp.inf, logs, logs + xp.log(-xp.expm1(xp.minimum(log_cap - ratios, 0.0))))
    return xp.column_stack([margins.reshape(len(margins), -1), ratios])


@portable(small=True)
def _fitted(points: Array, log_weights: Array) -> Frame:
    """A variance is the prior's unless it lies beyond what sampling explains (Marchenko and Pastur 1967)."""
    weights = normalize(log_weights)
    points = xp.where(weights[:, None] > 0, points, 0.0)
    mean = weights @ points
    deviations = (points - mean[None]) * xp.sqrt(weights)[:, None]
    variances, axes = xp.linalg.eigh(deviations.T @ deviations)
    noise = xp.sqrt(safe_divide(xp.asarray(len(mean), float), effective_count(weights)))
    scales = xp.sqrt(xp.maximum(variances, _LEAST_VARIANCE))
    return Frame(mean, axes, xp.where((xp.abs(scales - 1) < _PRIOR_WITHIN * noise) | (noise == 0), 1.0, scales))


@portable(small=True)
def _total(evidence: Estimate, main: Part, rest: Part, rtol: Any) -> Estimate:
    first, second = main.estimate, rest.estimate
    second = second.flagged(main.log_excess > second.log_value + _LOG_OVERLOOKED, Status.MISSED_MASS)
    parts = jax.tree.map(lambda *leaves: xp.stack(leaves), first, second)
    failed = parts.failed
    highest = xp.where(second.status == Status.NON_FINITE, failed.as_failure.log_value[1], second.log_value)
    doubt = xp.exp(xp.maximum(highest, main.log_excess) - first.log_value)
    is_minor = first.ok & ~second.ok & (doubt < _MINOR_SHARE)
    # Of two estimates of the whole, one that has missed mass is the lower.
    slack = xp.where(second.ok, xp.minimum(3 * first.relative_error, 1.0), 0.0)
    is_replaced = ~first.ok & (first.status != Status.NON_FINITE) & (second.log_value + slack > first.log_value)
    used = xp.stack([~is_replaced, (first.ok & ~is_minor) | is_replaced])

    found, *ends = (_sum(evidence, each, used) for each in (parts, failed.as_safe, failed.as_failure))
    both_ways = FailedEvaluations(xp.sum(failed.count), xp.all(failed.at_random | ~used | (failed.count == 0)), *ends)
    found = found.with_error(relative=xp.where(is_minor, doubt, 0.0)).replace(failed=both_ways)
    return found if rtol is None else judged(found, rtol)[1]


def _sum(evidence: Estimate, parts: Estimate, used: Array) -> Estimate:
    """Of the parts that are used, with the evidence's error."""
    logs = xp.where(used, parts.log_value, -xp.inf)
    log_total = logsumexp(logs)
    shares = xp.nan_to_num(xp.exp(logs - log_total))
    errors = xp.append(xp.where(shares > 0, shares * parts.relative_error, 0.0), evidence.std_error)
    freedoms, variance = xp.append(parts.degrees_of_freedom, evidence.degrees_of_freedom), xp.sum(errors**2)
    statuses = xp.append(evidence.status, xp.where(used, parts.status, Status.OK))
    return Estimate.from_scaled(
        xp.asarray(log_total > -xp.inf, float),
        xp.where(log_total > -xp.inf, xp.sqrt(variance), xp.inf),
        xp.minimum(xp.nan_to_num(log_total, neginf=0.0), 0.0),
        ess=safe_divide(xp.ones(()), xp.sum(safe_divide(shares**2, parts.ess))),
        num_evaluations=xp.sum(parts.num_evaluations) + evidence.num_evaluations,
        # Welch-Satterthwaite.
        degrees_of_freedom=1 / xp.maximum(xp.nan_to_num(xp.sum((errors**2 / variance) ** 2 / freedoms)), 1e-9),
        status=first_status(*((each != Status.OK, each) for each in statuses)),
    ).overruled(xp.isnan(log_total), Status.NON_FINITE)
