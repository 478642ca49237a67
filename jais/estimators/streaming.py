"""The estimators that a driver feeds: `init`, `add` and `finish`."""

from typing import Any, NamedTuple, TypeAlias

import jax
from jax import Array

from jais.core.backend import assigned, like_result, store, to_complex, xp
from jais.core.draws import Draws
from jais.core.estimate import Estimate
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, select, static, take
from jais.core.replicates import GROUPS
from jais.core.status import Status, first_status
from jais.core.weights import align
from jais.estimators.accumulator import PlainAccumulator, RatioAccumulator, default_tail_size

Accumulator: TypeAlias = PlainAccumulator | RatioAccumulator

MILD_SHARE = 0.01  # Of an estimate, that one draw may make.
MAX_UNRESOLVED = 0.01  # Of an integral, that may lie where floats cannot show it.
_MAX_ERROR_SHARE = 0.25
_LEAST_SCREENED_ESS = 12
_OUTLIER, OUTLIER_IF_UNSETTLED = 100, 30  # Times the mean term.


class Mean(Pytree):
    """The plain estimator, or the self-normalised `ratio`. Its state is an accumulator, and a status that stays."""

    ratio: bool = static(default=False)
    check_tails: bool = static(default=True)

    def init(self, like: Draws) -> tuple[Accumulator, Array]:
        tail_size = default_tail_size(like.values.shape[0]) if self.check_tails else 0
        kind = RatioAccumulator if self.ratio else PlainAccumulator
        return kind.empty(like.values.shape[1:], tail_size), xp.int32(Status.OK)

    def add(self, state: tuple[Accumulator, Array], draws: Draws) -> tuple[Accumulator, Array]:
        fault = first_status((draws.non_finite, Status.NON_FINITE), otherwise=state[1])
        return state[0].add(draws.values, draws.log_weights, draws.num_groups), fault

    def finish(self, state: tuple[Accumulator, Array], learned: Learned, num_evaluations: Array) -> Estimate:
        return state[0].estimate(num_evaluations, learned.proposal.dim).overruled(state[1] != Status.OK, state[1])


class DefendedMean(Mean):
    """For a defended proposal, whose weights matter to the tail check only if their top is an outlier.

    But if learning never settled, the mass may run on past the proposal, as down a funnel. A single draw that makes
    much of the error is then the sign of it, whatever the shape of the tail.

    Attributes:
        bounded: So is the integrand. The variance is then finite, and only a draw that moves the estimate is a warning.
    """

    bounded: bool = static(default=False)

    def finish(self, state: tuple[Accumulator, Array], learned: Learned, num_evaluations: Array) -> Estimate:
        result, terms = super().finish(state, learned, num_evaluations), state[0].terms
        count, largest = terms.num_draws, xp.exp(xp.max(terms.largest, axis=-1, initial=-xp.inf))
        height = largest * count / terms.total_size
        moving = count * MILD_SHARE
        mild = height < (xp.maximum(moving, OUTLIER_IF_UNSETTLED) if self.bounded else xp.minimum(moving, _OUTLIER))
        share = largest / count / xp.abs(terms.mean * result.relative_error)
        runs_on = ~xp.asarray(learned.settled) & (height > OUTLIER_IF_UNSETTLED) & (share > _MAX_ERROR_SHARE)
        result = result.overruled(mild & (result.status == Status.HEAVY_TAILS), Status.OK)
        result = result.flagged(runs_on, Status.HEAVY_TAILS)
        result = result if learned.is_split is False else select(learned.is_split, _with_skew(result), result)
        if learned.doubt is None:
            return result
        return select(xp.isnan(learned.doubt), result, _with_doubt(result, learned.doubt, count))


def _with_skew(result: Estimate) -> Estimate:
    """Each group is a product of many shares. A low mean of such skewed groups also looks precise.

    By the Edgeworth expansion of Student's ratio (Hall 1988), a symmetric 95% interval from n groups with skewness γ
    and excess kurtosis κ must be 1 + (1.08 γ² − 0.07 κ) / n times as wide. For gamma-distributed groups whose mean has
    the relative error r, that is 1 + 3.9 r².
    """
    factor = 1 + 3.9 * xp.minimum(result.relative_error, 1.0) ** 2
    return result.replace(std_error=result.std_error * factor, relative_error=result.relative_error * factor)


def _with_doubt(result: Estimate, doubt: Array, count: Array) -> Estimate:
    """Screened draws are so alike that their spread may show none of the surrogate's mistakes.

    The error is then at least what the surrogate expects of them, and allows for one that was not drawn. That error
    needs fewer effective draws.
    """
    unseen = xp.nan_to_num(xp.maximum(doubt / count - result.relative_error**2, 0.0) + count**-2, posinf=0.0)
    enough = (result.status == Status.LOW_ESS) & (result.ess >= _LEAST_SCREENED_ESS)
    return result.with_error(relative=xp.sqrt(unseen)).overruled(enough, Status.OK)


class Parts(Pytree):
    """Lets an estimator take complex values too, as their real and imaginary parts, and adds what was unresolved."""

    estimator: Mean

    @staticmethod
    def real(draws: Draws) -> Draws:
        values = draws.values
        return draws.replace(values=xp.stack([values.real, values.imag], -1)) if xp.iscomplexobj(values) else draws

    def init(self, like: Draws) -> tuple[Any, Array, Array]:
        """Beside the estimator's state: the sum of what was unresolved, in the values' type, and the batches."""
        zeros = xp.zeros(like.values.shape[1:], like.values.dtype)
        return self.estimator.init(like_result(self.real, like)), zeros, xp.zeros(())

    def add(self, state: tuple[Any, Array, Array], draws: Draws) -> tuple[Any, Array, Array]:
        unresolved = state[1] if draws.unresolved is None else state[1] + draws.unresolved
        return self.estimator.add(state[0], self.real(draws)), unresolved, state[2] + 1

    def finish(self, state: tuple[Any, Array, Array], learned: Learned, num_evaluations: Array) -> Estimate:
        parts = self.estimator.finish(state[0], learned, num_evaluations)
        if not xp.iscomplexobj(state[1]):
            lost = state[1] / xp.maximum(state[2], 1)
            return parts.with_error(absolute=lost).overruled(
                lost > MAX_UNRESOLVED * abs(parts.value), Status.NON_FINITE
            )
        # A part that is zero everywhere is no fault beside one that is not.
        absent = (parts.status == Status.NO_HITS) & xp.any(parts.status != Status.NO_HITS, axis=-1, keepdims=True)
        real, imaginary = (
            take(parts.replace(std_error=xp.where(absent, 0.0, parts.std_error)), (..., i)) for i in (0, 1)
        )
        error, log_value = (
            xp.hypot(real.std_error, imaginary.std_error),
            xp.logaddexp(2 * real.log_value, 2 * imaginary.log_value) / 2,
        )
        value = to_complex(real.value, imaginary.value)
        return select(real.std_error >= imaginary.std_error, real, imaginary).replace(
            value=value,
            std_error=error,
            log_value=log_value,
            relative_error=error / xp.abs(value),
            status=xp.max(xp.where(absent, Status.OK, parts.status), axis=-1).astype(xp.int32),
        )


class WithGroups(Pytree):
    """An estimator whose state also holds what `replicates.of_sums` takes: sums of its groups' means, and counts."""

    estimator: Any

    def init(self, like: Draws) -> tuple[Any, Array, Array]:
        return self.estimator.init(like), xp.zeros((GROUPS, *like.values.shape[1:])), xp.zeros(GROUPS)

    def add(self, state: tuple[Any, Array, Array], draws: Draws) -> tuple[Any, Array, Array]:
        own, sums, counts = state
        terms = draws.values * align(xp.exp(draws.log_weights), draws.values)
        means = xp.mean(terms.reshape(draws.num_groups, -1, *terms.shape[1:]), axis=1)
        members = 1.0 * ((xp.argmin(counts) + xp.arange(draws.num_groups)) % GROUPS == xp.arange(GROUPS)[:, None])
        return self.estimator.add(own, draws), sums + xp.tensordot(members, means, 1), counts + xp.sum(members, axis=1)

    def finish(self, state: tuple[Any, Array, Array], learned: Learned, num_evaluations: Array) -> Any:
        return self.estimator.finish(state[0], learned, num_evaluations)


class KeptDraws(NamedTuple):
    """Draws stacked by group, how many groups are filled, and the state or the result of an estimator beside them."""

    draws: Draws
    num_filled: Array
    beside: Any


class Keeper(Pytree):
    """Keeps the draws of the first `num_groups` steps, and may feed an estimator `beside` with all."""

    num_groups: int = static()
    with_points: bool = static(default=True)
    beside: Any = None

    def init(self, like: Draws) -> KeptDraws:
        empty = jax.tree.map(lambda leaf: xp.zeros((self.num_groups, *leaf.shape), leaf.dtype), self._needed(like))
        points = store(empty.points.shape) if self.with_points else None
        empty = empty.replace(points=points, log_target=empty.log_target - xp.inf)
        return KeptDraws(empty, xp.int32(0), self.beside and self.beside.init(like))

    def add(self, state: KeptDraws, draws: Draws) -> KeptDraws:
        kept = jax.tree.map(
            lambda old, new: assigned(old, state.num_filled, new, overwrite=True), state.draws, self._needed(draws)
        )
        return KeptDraws(kept, state.num_filled + 1, self.beside and self.beside.add(state.beside, draws))

    def finish(self, state: KeptDraws, learned: Learned, num_evaluations: Array) -> KeptDraws:
        """Groups that are not yet filled have no weight, and the others make up for them."""
        filled = xp.clip(state.num_filled, 1, self.num_groups).astype(float) / self.num_groups
        draws = state.draws.replace(log_proposal=state.draws.log_proposal + xp.log(filled))
        return KeptDraws(
            draws, state.num_filled, self.beside and self.beside.finish(state.beside, learned, num_evaluations)
        )

    def _needed(self, draws: Draws) -> Draws:
        return draws.replace(noise=None, points=draws.points if self.with_points else None, non_finite=None)
