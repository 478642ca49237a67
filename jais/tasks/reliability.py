"""The failure of a component or a system, in the terms of structural reliability."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, TypeAlias, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.adapt import tuning
from jais.adapt.guide import Guide
from jais.adapt.method import event_uses_gradient, tail_stages
from jais.adapt.plan import Plan
from jais.core.backend import assigned, like_result, xp
from jais.core.draws import Draws
from jais.core.functions import as_real
from jais.core.progress import Progress
from jais.core.protocols import Learned, Regions, Role
from jais.core.pytree import Pytree, static
from jais.core.run import Run
from jais.core.varied import Varied, blank
from jais.distributions.gaussian import Gaussian
from jais.distributions.marginals import Marginals, as_distribution, layout_of
from jais.estimators.slopes import Sample, slopes
from jais.estimators.streaming import DefendedMean, Keeper, KeptDraws
from jais.tasks.differentiating import Terms
from jais.tasks.failures import Failures
from jais.tasks.probability import Event, moving_event
from jais.tasks.reliability_result import Reliability
from jais.tasks.solving import Checkpoint, Statement, Target, checked_rtol, placing, solve
from jais.tasks.updating import given_data

System: TypeAlias = Literal["series", "parallel"] | Sequence[Sequence[int]]

DEFAULT_BUDGET = 2**16
_MAX_COMPONENTS = 1024


def reliability(
    key: Array,
    limit_state: Callable[[Any], Any] | Sequence[Callable[[Any], Any]],
    inputs: Target,
    *,
    system: System = "series",
    budget: int = DEFAULT_BUDGET,
    rtol: ArrayLike | None = None,
    progress: Progress = None,
    checkpoint: Checkpoint = None,
    given: Callable[[Any], Any] | None = None,
) -> Reliability:
    """P(g(X) <= 0), with the design points, the importance of each input, and derivatives, all from one set of draws.

    Args:
        key: A JAX random key.
        limit_state: g, of one point: a margin such as strength less load, which needs no gradient. For a system it
            returns one for each component, or is a list of such functions. Their units may differ.
        inputs: `Marginals`, the list or dict that they are made from, or any other distribution.
        system: Fails with any component (`"series"`), with all (`"parallel"`), or with all of any one cut set,
            as in `[[0], [1, 2]]`.
        budget: The most evaluations of `limit_state`, the search included.
        rtol: For the probability, as in `integrate`, like `progress` and `checkpoint`.
        given: The log likelihood of some data, a function of one point. The probability is then conditional on them,
            and the result has only that, the index and `log_evidence`. The budget holds for both functions.

    >>> import jax
    >>> from scipy import stats
    >>> inputs = {"strength": stats.norm(8, 1), "load": stats.norm(3, 1)}
    >>> result = reliability(jax.random.key(0), lambda x: x["strength"] - x["load"], inputs)
    >>> print(f"{result.index.value:.2f} {result.design_points[0]['load']:.1f} {result.importance['load']:.2f}")
    3.54 5.5 0.50
    """
    if isinstance(limit_state, Sequence) and limit_state and all(map(callable, limit_state)):
        limit_state = _Components(tuple(limit_state))
    statement = of_failure(key, inputs, system, rtol)
    if given is not None:
        return given_data(statement, limit_state, given, budget, progress, checkpoint)
    return solve("limit_state", limit_state, statement, budget, progress, checkpoint)


def of_failure(key: Array, inputs: Any, system: System, rtol: Any) -> Statement[Reliability]:
    target = Marginals(inputs) if isinstance(inputs, Mapping | list | tuple) else as_distribution("inputs", inputs)
    if isinstance(target, Gaussian) and target.is_full:
        spreads = jnp.linalg.norm(target.scale, axis=1)
        root, alone = target.scale / spreads[:, None], Gaussian(target.mean, spreads**2).replace(mean=target.mean)
        target = Marginals([alone], jnp.matmul(root, root.T, precision="highest"))
    place, dim = placing(target), target.noise_dim
    task = Failure(Event.of(dim, 0.0), np.ones(_MAX_COMPONENTS), target, _checked(system))

    def run_for(budget: int, has_gradient: bool = False) -> Run:
        plan = Plan.of(budget, dim, checked_rtol(rtol))
        kept = min(budget // plan.group_size, max(tuning.KEPT_NUMBERS // (plan.group_size * dim), tuning.AMPLE_GROUPS))
        keeper = Keeper(kept, beside=_OfHits(bounded=True))
        stages = tail_stages(plan, dim, keeper, with_ladder=True, value_shape=(2,), has_gradient=has_gradient)
        return Run(key, task, (*stages, plan.groups(keeper)), place, rtol)

    def gradient_run_for(budget: int) -> Run | None:
        return run_for(budget, has_gradient=True) if event_uses_gradient(dim) else None

    return Statement(target.shape, run_for, gradient_run_for, layout_of(target), _derivative)


class Failure(Pytree):
    """The `event` that a system's margin is at most zero. The search sees each component in its own `units`."""

    stated: ClassVar[tuple[str, ...]] = ("inputs",)

    event: Event
    units: Any
    inputs: Any
    system: Any = static()

    @property
    def dim(self) -> int:
        return self.event.dim

    @property
    def label(self) -> str:
        return f"Failure of {self.system}"

    def start(self) -> Gaussian:
        return self.event.start()

    def guide(self, draws: Draws, values: Any, level: Array) -> tuple["Failure", Draws, Guide]:
        """Only a single margin has gradients."""
        values, gradients = values if isinstance(values, tuple) else (values, None)
        margins = _margins(values)
        # Otherwise a margin in metres would hide one in pascals, until that one had already failed.
        quartiles = xp.sum(~xp.isnan(margins), axis=0) * np.array([[1], [3]]) // 4
        low, high = xp.take_along_axis(xp.sort(margins, axis=0), quartiles, axis=0)
        first = (self.event.sign == 0) & (high > low) & (high - low < xp.inf)
        units = xp.where(first, high - low, self.units[: margins.shape[1]])
        scores = -self._combined(margins / units)
        told = scores if gradients is None else (scores, -gradients / units)
        event, draws, guide = self.event.guide(draws, told, level)
        return self.replace(event=event, units=assigned(self.units, slice(len(units)), units)), draws, guide

    def pulled_in(self, points: Array, role: Role) -> Array:
        return self.event.pulled_in(points, role)

    def noting(self, draws: Draws, values: Array, role: Role) -> "Failure":
        return self.replace(event=self.event.noting(draws, -self._combined(_margins(values)), role))

    def weigh(self, draws: Draws, values: Array, reach: Any) -> Draws:
        """The values are the hits and the margins."""
        margins = self._combined(_margins(values))
        draws = self.event.weigh(draws, -margins, reach)
        return draws.replace(values=xp.stack([draws.values, margins], axis=1))

    def conclude(self, kept: KeptDraws, learned: Learned) -> Reliability:
        draws, (probability, rare) = kept.draws, self.event.concluded(kept.beside, learned)
        parts = draws.points, draws.log_weights + self.event.tally.log_correction, draws.values[..., 1], kept.num_filled
        failures = Failures(*parts, self.event.sign, rare, *cast(Regions, learned.regions))
        return Reliability(probability, self.inputs, failures)

    def _combined(self, margins: Array) -> Array:
        if isinstance(self.system, str):
            return (xp.min if self.system == "series" else xp.max)(margins, axis=1)
        if (last := num_components(self.system) - 1) >= margins.shape[1]:
            raise ValueError(f"system names component {last}, counted from 0, but there are only {margins.shape[1]}")
        return xp.min(xp.stack([xp.max(margins[:, np.array(cut)], axis=1) for cut in self.system]), axis=0)


def _derivative(terms: Varied, task: Failure, result: Reliability, sample: Sample) -> Reliability:
    sign, still = task.event.sign, blank(result)
    found = slopes(_is_rare, terms, sign, sample, jump=[1.0])
    rare = moving_event(result.failures.rare, found, xp.ones(()))
    return still.replace(
        probability=moving_event(result.probability, found, sign), failures=still.failures.replace(rare=rare)
    )


def _is_rare(terms: Terms, sign: Array, point: Array) -> tuple[Array, float]:
    margins = _margins(terms.at(point)[None])
    fails = terms.task._combined(xp.where(margins <= 0, 0, 1))[0] == 0
    return (fails != (sign < 0)) & ~xp.any(xp.isnan(margins)), 0.0


class _OfHits(DefendedMean):
    def init(self, like: Draws) -> Any:
        return super().init(like_result(_hits, like))

    def add(self, state: Any, draws: Draws) -> Any:
        return super().add(state, _hits(draws))


@dataclasses.dataclass(frozen=True)
class _Components:
    """Not a closure, so that a process pool can take it."""

    functions: tuple[Callable[[Any], Any], ...]

    def __call__(self, point: Any) -> list[Any]:
        return [function(point) for function in self.functions]


def num_components(system: System) -> int:
    """The fewest that a system can have."""
    return 1 if isinstance(system, str) else max(map(max, _checked(system))) + 1


def _hits(draws: Draws) -> Draws:
    return draws.replace(values=draws.values[:, 0])


def _margins(values: Array) -> Array:
    """A column for each component."""
    if values.dtype == bool:
        raise ValueError("limit_state must return a margin that is at most 0 at failure, not a yes or no")
    if values.ndim > 2 or not 0 < values.size // len(values) <= _MAX_COMPONENTS:
        raise ValueError(f"limit_state must return 1 to {_MAX_COMPONENTS:,} numbers, got shape {values.shape[1:]}")
    return as_real("limit_state", values).reshape(len(values), -1)


def _checked(system: Any) -> Any:
    def is_list(value: Any, of: Callable[[Any], Any]) -> bool:
        return isinstance(value, list | tuple) and bool(value) and all(map(of, value))

    if is_list(system, lambda cut: is_list(cut, lambda index: isinstance(index, int | np.integer) and index >= 0)):
        return tuple(map(tuple, system))
    if not (isinstance(system, str) and system in ("series", "parallel")):
        raise ValueError(f"system must be 'series', 'parallel' or cut sets such as [[0], [1, 2]], got {system!r}")
    return system
