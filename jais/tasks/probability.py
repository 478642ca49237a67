"""Probabilities, however small."""

import math
from typing import Any, ClassVar

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.adapt import tuning
from jais.adapt.guide import Guide
from jais.adapt.method import event_uses_gradient, tail_stages
from jais.adapt.plan import Plan
from jais.core.backend import coarsened, limits, xp
from jais.core.checks import as_number, require
from jais.core.draws import Draws
from jais.core.estimate import Estimate, FailedEvaluations
from jais.core.functions import as_scalars
from jais.core.normal import log_normal_density
from jais.core.problem import PointFunction
from jais.core.progress import Progress
from jais.core.protocols import Learned, Role
from jais.core.pytree import Pytree, select, static
from jais.core.run import Run
from jais.core.status import Status
from jais.core.varied import Varied
from jais.core.weights import next_float, normalize, safe_divide
from jais.distributions.gaussian import Gaussian
from jais.distributions.marginals import as_distribution, layout_of
from jais.estimators.failed_evaluations import Tally
from jais.estimators.missed_mass import has_lost_mass
from jais.estimators.slopes import Sample, Slopes, slopes
from jais.estimators.streaming import DefendedMean
from jais.tasks.differentiating import Terms, moving_as
from jais.tasks.reach import Reach, pulled_in
from jais.tasks.solving import AnyAdapter, Checkpoint, Statement, Target, adapting, checked_rtol, placing, ranked, solve

DEFAULT_BUDGET = 2**16
_LOG_USUAL = math.log(1e-5)  # Of a probability.


def probability(
    key: Array,
    score: PointFunction,
    target: Target,
    threshold: ArrayLike,
    *,
    budget: int = DEFAULT_BUDGET,
    rtol: ArrayLike | None = None,
    adapter: AnyAdapter = None,
    progress: Progress = None,
    checkpoint: Checkpoint = None,
    upper: ArrayLike | None = None,
) -> Estimate:
    """P(score(X) >= threshold) for X drawn from `target`. Where the value underflows, read `log_value`.

    Args:
        key: A JAX random key.
        score: Takes one point. Give a margin that rises towards failure, not a yes or no; it needs no gradient.
            A yes or no with a threshold of 0 or less is always met, and gets the status `INVALID_INPUT`.
        target: Any distribution, of jais or of `scipy.stats`.
        threshold: One number. For several, use `vmap`.
        budget: The most evaluations of `score`, adaptation included.
        rtol: As in `integrate`, like `adapter`, `progress` and `checkpoint`.
        upper: Makes the event a band: `threshold <= score(X) < upper`.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> print(f"{probability(jax.random.key(0), jnp.max, Gaussian.standard(2), 6.0).value:.1e}")
    2.0e-09
    """
    return solve("score", score, of_event(key, target, threshold, rtol, adapter, upper), budget, progress, checkpoint)


def of_event(
    key: Array, target: Target, threshold: ArrayLike, rtol: Any, adapter: AnyAdapter, upper: Any = None
) -> Statement[Estimate]:
    target = as_distribution("target", target)
    place, task = placing(target), Event.of(target.noise_dim, threshold, upper)

    def run_for(budget: int, has_gradient: bool = False) -> Run:
        plan, mean = Plan.of(budget, task.dim, checked_rtol(rtol)), DefendedMean(bounded=True)
        stages = adapting(plan, adapter, tail_stages(plan, task.dim, mean, has_gradient=has_gradient))
        return Run(key, task, (*stages, plan.groups(mean)), place, rtol)

    def gradient_run_for(budget: int) -> Run | None:
        return run_for(budget, has_gradient=True) if adapter is None and event_uses_gradient(task.dim) else None

    return Statement(target.shape, run_for, gradient_run_for, layout_of(target), _derivative)


class Event(Pytree):
    """A score of standard normal noise reaches a threshold.

    Attributes:
        sign: −1 if the event is likely, so that its complement is estimated; 0 until the first batch has shown which.
        excess: The mean distance of a hit beyond the threshold.
        size: Of the threshold, or in a band of the scores of hits.
        is_boolean: The score is a yes or no.
        upper: What the score must stay under, or None.
        reach: How far out the score is asked about.
        tally: Of the evaluations that failed.
    """

    stated: ClassVar[tuple[str, ...]] = ("threshold", "upper")

    dim: int = static()
    threshold: Any
    sign: Any
    excess: Any
    size: Any
    is_boolean: Any
    upper: Any
    reach: Reach
    tally: Tally
    may_complement: bool = static(default=True)

    @classmethod
    def of(cls, dim: int, threshold: Any, upper: Any = None) -> "Event":
        threshold, zero = as_number("threshold", threshold), np.zeros(())
        require("threshold", threshold, lambda value: value == value, "a number")
        if upper is not None:
            upper = as_number("upper", upper)
            require("upper", (threshold, upper), lambda ends: ends[0] < ends[1], "above the threshold")
        return cls(dim, threshold, zero, zero, abs(threshold), np.False_, upper, Reach.unknown(), Tally.empty(dim))

    def start(self) -> Gaussian:
        return Gaussian.standard(self.dim)

    def guide(self, draws: Draws, values: Any, level: Array) -> tuple["Event", Draws, Guide]:
        values, gradients = values if isinstance(values, tuple) else (values, None)
        scores, size = ranked("score", self._scores(values)), len(values)
        draws = draws.weighed(log_normal_density(draws.points), scores)
        likely = normalize(draws.log_weights) @ (scores >= self._least) > tuning.COMPLEMENT_ABOVE
        task = self.replace(sign=xp.where(self.sign == 0, 1.0 - 2 * (likely & self.may_complement), self.sign))
        scores, goal = ranked("score", task.sign * self._scores(values)), task._goal
        hits = normalize(xp.where(scores >= goal, draws.log_weights, -xp.inf))
        new = xp.minimum(xp.maximum(xp.sort(scores)[int(size * (1 - tuning.LEVEL_SHARE))], level), goal)
        # On a plateau, even one hit says more than the level does.
        enough = xp.where(new == level, 1, max(int(size * tuning.HITS_PER_DIM), 1) * self.dim)
        new = xp.where(xp.sum(scores >= goal) >= enough, goal, new)
        guide = Guide.of(
            xp.where(scores >= new, draws.log_weights, -xp.inf), new >= goal, scores=scores, level=new, goal=goal
        )
        if gradients is not None:
            is_lower = self.upper is None or 2 * as_scalars("score", values)[:, None] < self.threshold + self.upper
            guide = guide.replace(gradients=task.sign * xp.where(is_lower, gradients, -gradients))
        if self.upper is not None:
            task = task.replace(size=xp.sum(hits * xp.abs(as_scalars("score", values)), where=hits > 0))
        # Hits on a step at the threshold say nothing of the distance.
        beyond = normalize(xp.where(scores > goal, draws.log_weights, -xp.inf))
        excess = xp.sum(beyond * (scores - goal), where=beyond > 0)
        # Points that are chosen, not drawn, hug the surface.
        excess = excess if draws.noise.size else xp.where(self.excess > 0, self.excess, excess)
        return (
            task.replace(excess=excess, is_boolean=values.dtype == bool),
            draws.replace(values=1.0 * (scores >= goal)),
            guide,
        )

    def pulled_in(self, points: Array, role: Role) -> Array:
        return pulled_in(self.reach, points, role)

    def noting(self, draws: Draws, values: Array, role: Role) -> "Event":
        failed, reach = xp.isnan(as_scalars("score", values)), self.reach
        if not draws.noise.size:  # Points that are chosen lie so close together that they fail together.
            return self.replace(tally=self.tally.counting(failed))
        draws = self.weigh(draws, values, None)
        if role == "round":
            reach = reach.after(xp.where(draws.values > 0, draws.log_weights, -xp.inf))
        # The first round's hits may all lie deep, and its lightest draws should not decide the test.
        rough = xp.where(reach.num_rounds > 1, reach.log_probability, xp.maximum(reach.log_probability, _LOG_USUAL))
        return self.replace(reach=reach, tally=self.tally.after(draws.points, failed, draws.log_weights, rough, role))

    def weigh(self, draws: Draws, values: Array, reach: Any) -> Draws:
        """A failed evaluation is no hit here. The tally judges it."""
        scores = self._scores(values)
        hits = xp.where(self.sign < 0, -scores, scores) >= self._goal
        return draws.weighed(log_normal_density(draws.points), hits.astype(float), bound=1.0)

    def conclude(self, rare: Estimate, learned: Learned) -> Estimate:
        return self.concluded(rare, learned)[0]

    def concluded(self, rare: Estimate, learned: Learned) -> tuple[Estimate, Estimate]:
        """The probability of the event, and that of the rarer outcome."""
        lost = has_lost_mass(learned.witnesses, rare.log_value, rare.num_evaluations - learned.num_evaluations)
        lost |= learned.is_partial
        # Rounding moves the threshold by up to half a unit in its last place, and the excess says what that costs.
        rounding = safe_divide(self.size * limits().eps / 3, self.excess)
        error = xp.hypot(rounding, xp.exp(self.reach.log_mass_outside(self.dim) - rare.log_value))
        rare = rare.flagged(lost, Status.MISSED_MASS).with_error(relative=xp.nan_to_num(error, posinf=0.0))
        # A complement that was never seen is rarer than subset simulation's last level, and than the draws show.
        unseen = 2 * xp.exp(learned.log_mass) / learned.num_evaluations

        def of_event(rare: Estimate) -> Estimate:
            return select(self.sign < 0, _complement(rare, unseen), rare)

        ends = of_event(rare), of_event(self.tally.with_failed_mass(rare))
        failed = FailedEvaluations(self.tally.count, self.tally.is_random, *select(self.sign < 0, ends[::-1], ends))
        rare, is_sound = self.tally.corrected(rare)
        # False is at least 0, so a yes or no with such a threshold is surely a slip.
        slip = xp.isnan(self.threshold) | (self.is_boolean & (self.threshold <= 0))
        slip |= False if self.upper is None else ~(self.threshold < self.upper)
        result = of_event(rare).overruled(~is_sound, Status.NON_FINITE).overruled(slip, Status.INVALID_INPUT)
        return result.replace(failed=failed), rare

    @property
    def _goal(self) -> Array:
        # The complement is strict.
        return xp.where(self.sign < 0, next_float(-self._least), self._least)

    @property
    def _least(self) -> Array:
        return coarsened(self.threshold) if self.upper is None else xp.zeros(())

    def _scores(self, values: Array) -> Array:
        """In a band, the distance to its nearer end."""
        scores = as_scalars("score", values)
        if self.upper is None:
            return scores
        return xp.minimum(scores - coarsened(self.threshold), -next_float(-coarsened(self.upper)) - scores)


def _derivative(terms: Varied, task: Event, result: Estimate, sample: Sample) -> Estimate:
    return moving_event(result, slopes(_is_rare, terms, task.sign, sample, jump=[1.0]), task.sign)


def _is_rare(terms: Terms, sign: Array, point: Array) -> tuple[Array, float]:
    score, event = terms.at(point).astype(float), terms.task
    is_hit = score >= event.threshold
    is_hit &= True if event.upper is None else score < event.upper
    return (is_hit != (sign < 0)) & ~xp.isnan(score), 0.0


def moving_event(probability: Estimate, rare: Slopes, sign: Array) -> Estimate:
    """From the slopes of the rarer outcome. In units of that, they hold where the function fails at random too."""
    size = xp.where(sign < 0, -xp.exp(rare.log_scale) * rare.means[0, 0], probability.value)
    changes = size * safe_divide(rare.slopes[:, 0], rare.means[0, 0])
    return moving_as(probability, changes, xp.where(sign < 0, changes / probability.value, rare.relative[:, 0]))


def _complement(rare: Estimate, unseen: Array) -> Estimate:
    none = rare.status == Status.NO_HITS
    # A complement that is poorly known but tiny leaves the probability well known.
    negligible = ((rare.status == Status.LOW_ESS) | (rare.status == Status.HEAVY_TAILS)) & (100 * rare.value < unseen)
    error = xp.where(none | negligible, unseen, rare.std_error)
    return Estimate.from_scaled(
        1 - rare.value,
        xp.hypot(error, limits().eps / 2),
        ess=rare.ess,
        num_evaluations=rare.num_evaluations,
        degrees_of_freedom=rare.degrees_of_freedom,
        status=xp.where(none | negligible, Status.OK, rare.status),
    )
