"""What the one-call functions share: their checks, and driving a run with a user's function."""

import contextlib
import functools
import operator
import os
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, NoReturn, TypeAlias, TypeVar

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jais.adapt.plan import Plan
from jais.adapt.rules import Rule, as_adapter
from jais.core.backend import instant, is_outermost, like_result, xp
from jais.core.black_box import BlackBox
from jais.core.capture import Captured
from jais.core.checks import as_budget, require_positive
from jais.core.compiling import is_ours
from jais.core.driver import drive
from jais.core.functions import (
    TRIAL_CALLS,
    Function,
    as_function,
    as_scalars,
    captured_for,
    gradients_at,
    has_gradient,
    point_of,
    values_at,
)
from jais.core.layout import Layout
from jais.core.margins import CannotDifferentiate
from jais.core.mistakes import check_key
from jais.core.progress import Progress, reporting
from jais.core.protocols import Adapter
from jais.core.resuming import resumed
from jais.core.run import Run
from jais.core.stages import Stage
from jais.core.weights import align
from jais.distributions.base import Distribution
from jais.tasks.differentiating import Derivative, with_derivative

T = TypeVar("T")


AnyAdapter: TypeAlias = Adapter | Rule | None
Target: TypeAlias = Distribution | Any
"""One of `scipy.stats` too, whose types would be slow to import."""
Checkpoint: TypeAlias = str | os.PathLike[str] | None


class Statement(NamedTuple, Generic[T]):
    """A problem without its function: the shape of a point, and `budget -> Run`. Its result is a `T`.

    `gradient_run_for` gives another run for a function that has a gradient, or None if it would be the same.
    With a `layout`, the function takes its point in that form.
    """

    shape: tuple[int, ...]
    run_for: Callable[[int], Run]
    gradient_run_for: Callable[[int], Run | None] = lambda budget: None
    layout: Layout | None = None
    derivative: Derivative | None = None


def solve(
    name: str, function: Any, statement: Statement[T], budget: int, progress: Progress, checkpoint: Checkpoint
) -> T:
    """`name` is the function's, for messages."""
    budget = as_budget(budget)
    run = statement.run_for(budget)
    check_key(run.key)
    function = statement.layout.of_vectors(function) if statement.layout else function
    like = point_of(statement.shape)
    if isinstance(run.place, Captured):  # A user's distribution may have points of any type.
        like = like_result(run.place, point_of((run.task.dim,)))

    def chosen(function: Function) -> Run:
        steered = statement.gradient_run_for(budget)
        return steered if steered is not None and has_gradient(function, like) else run

    ready = as_function(name, function, like, lambda captured: chosen(captured).entering(0).draw()[1])
    if isinstance(ready, BlackBox):
        ready, left = budgeted(ready, budget, was_tried=ready is not function)
        steered = statement.gradient_run_for(left) if ready.gradient else None
        run = (steered or statement.run_for(left)).replace(precision=np.float64)
    else:
        run = chosen(ready)
    if not is_outermost():
        if progress or checkpoint is not None:
            raise ValueError("progress and checkpoint must be left out under jit and vmap, where no Python runs")
        return with_derivative(_driven, run, ready, statement.derivative or _refuse)  # type: ignore[no-any-return]

    evaluate = functools.partial(_evaluated, ready)
    with contextlib.ExitStack() as stack:
        watchers = [stack.enter_context(reporting(progress, budget))] if progress else []
        if checkpoint is not None:
            run, save = resumed(checkpoint, run, evaluate, dear=isinstance(ready, BlackBox))
            watchers.insert(0, save)
        result: T = drive(run, evaluate, watchers).result()
    return charged(result, ready.memory.repeats) if isinstance(ready, BlackBox) and ready.memory.repeats else result


def budgeted(box: BlackBox, budget: int, *, was_tried: bool) -> tuple[BlackBox, int]:
    """The box for a new run, and what that run may plan to spend."""
    box = box.within(budget)
    return box, budget - box.memory.spare - TRIAL_CALLS * was_tried


def charged(result: T, num_evaluations: int) -> T:
    """With so many more in each of its estimates."""

    def charge(path: tuple[Any, ...], leaf: Any) -> Any:
        is_count = getattr(path[-1], "name", None) == "num_evaluations"
        return instant(operator.add)(leaf, num_evaluations) if is_count else leaf

    return jax.tree.map_with_path(charge, result)  # type: ignore[no-any-return]


def _driven(run: Run, function: Captured) -> Run:
    return drive(run, functools.partial(_evaluated, function))


def _refuse(*_: Any) -> NoReturn:
    raise CannotDifferentiate("a probability given data has no derivative")


def _evaluated(function: Any, run: Run, points: Array) -> Any:
    return gradients_at(function, points) if run.wants_gradient else values_at(function, points)


def adapting(plan: Plan, adapter: AnyAdapter, default: list[Stage]) -> list[Stage]:
    return default if adapter is None else [plan.rounds(as_adapter(adapter))]


def checked_rtol(rtol: Any) -> Any:
    if rtol is not None:
        require_positive("rtol", rtol)
    return rtol


def placing(target: Distribution) -> Any:
    """The target's map from noise to points. One that holds a user's code is captured, like any function of theirs."""

    place = Partial(_transform, target)
    return place if is_ours(target) else captured_for(place, point_of((target.noise_dim,)))


def _transform(target: Distribution, noise: Array) -> Array:
    return target.transform(noise)


def tamed(values: Array, points: Array, reach: tuple[Array, Array] | None, harmless: float) -> Array:
    """Forgive an overflow far beyond all the mass, where only the search for more of it goes."""
    if reach is None:
        return values
    points = points.reshape(len(points), -1)
    near = xp.all((points >= reach[0]) & (points <= reach[1]), axis=1)
    return xp.where(xp.isfinite(values) | align(near, values), values, harmless)


def ranked(name: str, values: Array) -> Array:
    """Finite scores, so that they can be ranked. NaN ranks last; the final draws report it."""
    scores = as_scalars(name, values)
    return xp.nan_to_num(scores, nan=xp.finfo(scores.dtype).min)
