"""The one driver: adapt in stages, freeze, estimate from fresh draws, stop.

A step is `ask`, the user's function, then `tell`. Our two parts never see the function, so they compile once for all
functions. Eagerly the steps loop in Python, and under `jit` or `vmap` in `lax.while_loop`.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.compiling import compiled, compiling_ahead, is_outermost
from jais.core.draws import Draws, ask
from jais.core.estimate import Estimate
from jais.core.functions import code_of
from jais.core.loops import batched_like, judged
from jais.core.noise import Noise
from jais.core.protocols import Learned, Task, freeze
from jais.core.pytree import Pytree, static
from jais.core.sobol import JitteredSobol

_MAX_REHEARSALS = 256


class Stage(Pytree):
    """An adapter or an estimator, and what it may spend.

    Attributes:
        size: Draws in a step.
        limit: The most evaluations by its end, those of earlier stages included.
        min_steps: A tolerance is ignored before this many.
        seldom: Most runs skip it, so it is not compiled ahead.
        gradient: Its values come in a pair with the function's gradients.
    """

    method: Any
    noise: Noise
    size: int = static()
    limit: int = static()
    max_steps: int = static(default=2**31 - 1)
    min_steps: int = static(default=0)
    seldom: bool = static(default=False)
    gradient: bool = static(default=False)


class Clock(NamedTuple):
    """Steps in all and in this stage, evaluations, and whether the stage goes on."""

    steps: Any
    stage_steps: Any
    spent: Any
    more: Any

    def after(self, stage: Stage, steps: int, done: Any = False) -> "Clock":
        counts = self.steps + steps, self.stage_steps + steps, self.spent + steps * stage.size
        room = (counts[1] < stage.max_steps) & (counts[2] <= stage.limit - stage.size)
        return Clock(*counts, room & ~jnp.asarray(done))


class Run(Pytree):
    """A task on its way through its stages, the last of which is the estimator's.

    Attributes:
        place: Takes a point of the task's space to the one that the function is asked about; None for itself.
        index: Of the present stage; None before the first.
        states: For each stage that has begun, its state, with its proposal or, for the last, all that was `Learned`.
        padded: Stages that have not begun have states too, which are zeros.
    """

    key: Array
    task: Any
    stages: tuple[Stage, ...]
    place: Any = None
    rtol: Any = None
    index: Any = None
    clock: Any = None
    states: tuple[Any, ...] = ()
    padded: bool = static(default=False)

    @property
    def estimating(self) -> bool:
        return bool(self.index == len(self.stages) - 1)

    @property
    def wants_gradient(self) -> bool:
        return bool(self.index is not None and self.stages[self.index].gradient)

    @property
    def proposal(self) -> Any:
        held = self.states[self.index][1]
        return held.proposal if self.estimating else held

    def entering(self, index: int) -> Self:
        """Each adapter starts from the state of the one before."""
        if self.index is not None and self.index >= index:
            return self
        stage, previous = self.stages[index], self.states[index - 1][0] if index else None
        if index < len(self.stages) - 1:
            clock, held = _begin(stage, self.task, previous, self.clock)
        else:
            clock, learned = _freeze(
                stage, self.stages[index - 1].method if index else None, self.task, previous, self.clock
            )
            held = self.states[index][0] if index < len(self.states) else None, learned
        return self.replace(index=index, clock=clock)._holding(held)

    def advanced(self) -> Self:
        """In the first stage that has steps to take, or else the last."""
        return self if self.clock.more or self.estimating else self.entering(self.index + 1).advanced()

    def sure_steps(self) -> int:
        """How many steps a stage that goes on will take at least."""
        if not self.estimating:
            return 1
        stage, taken = self.stages[-1], int(self.clock.stage_steps)
        room = min((stage.limit - int(self.clock.spent)) // stage.size, stage.max_steps - taken)
        return room if self.rtol is None else min(max(stage.min_steps - taken, 1), room)

    def draw(self) -> tuple[Draws, Any]:
        """The next batch, and its points for the function."""
        stage = self.stages[self.index]
        size = getattr(stage.noise, "size", 0)
        # The start of a larger set of Sobol points is a smaller one. A little waste spares a second program.
        if not (isinstance(stage.noise, JitteredSobol) and size == 2 * stage.size and is_outermost()):
            size = stage.size
        draws = _ask(self.key, self.clock, self.proposal, stage.noise, size)
        if self.place is None and size == stage.size:
            return draws, draws.points
        return draws, _place(self.place, draws.points, stage.size, owner=code_of(self.place))

    def opened(self, draws: Draws, values: Any) -> Self:
        """The estimator learns its shapes from a first batch."""
        learned = self.states[-1][1]
        return self._holding((_open(self.stages[-1], self.task, learned.reach, draws, values), learned))

    def told(self, draws: Draws, values: Any) -> Self:
        stage, (state, held) = self.stages[self.index], self.states[self.index]
        if not self.estimating:
            task, clock, new = _update(stage, self.key, self.task, self.clock, state, draws, values)
            return self.replace(task=task, clock=clock)._holding(new)
        if state is None or (self.padded and not self.clock.stage_steps):
            state = self.opened(draws, values).states[-1][0]
        clock, state = _add(stage, self.task, (held.reach, held.control), self.clock, state, draws, values)
        run = self.replace(clock=clock)._holding((state, held))
        return run if self.rtol is None else run.replace(clock=run._finished()[0])

    def result(self) -> Any:
        return self._finished()[1]

    def _finished(self) -> Any:
        stage, (state, learned) = self.stages[-1], self.states[-1]
        small = not hasattr(stage.method, "num_groups")  # It keeps no draws.
        return _finish(stage, self.task, learned, self.clock, state, self.rtol, small=small)

    def _holding(self, held: Any) -> Self:
        return self.replace(states=(*self.states[: self.index], held, *self.states[self.index + 1 :]))


Evaluate: TypeAlias = Callable[[Run, Any], Any]
"""`(run, points) -> values`."""

Watcher: TypeAlias = Callable[[Run, Any, Any], object]
"""Sees the run, the points and the values after each eager step."""


def drive(run: Run, evaluate: Evaluate, watchers: Iterable[Watcher] = ()) -> Run:
    """Adapt, freeze and estimate, until the budget or the tolerance ends it."""

    def step(run: Run) -> Run:
        draws, points = run.draw()
        values = evaluate(run, points)
        run = run.told(draws, values)
        for watch in watchers:
            watch(run, points, values[0] if run.wants_gradient else values)
        return run

    for index in range(run.index or 0, len(run.stages)):
        run = run.entering(index)
        if not run.stages[index].max_steps:
            continue
        if is_outermost():
            while run.clock.more:
                # Python need not wait for a step to learn that another follows.
                for _ in range(run.sure_steps()):
                    run = step(run)
        else:
            run = _scanned(step, run, evaluate)
    return run


def _scanned(step: Callable[[Run], Run], run: Run, evaluate: Evaluate) -> Run:
    if run.estimating:
        shapes = jax.eval_shape(lambda: ((batch := run.draw())[0], evaluate(run, batch[1])))
        run = run.opened(*jax.tree.map(jnp.zeros_like, shapes))

    # What was learned stays outside the loop, where XLA can see that it does not change.
    def carried(run: Run) -> Any:
        return run.clock, run.states[-1][0] if run.estimating else (run.task, run.states[-1])

    def restored(carry: Any) -> Run:
        task, held = (run.task, (carry[1], run.states[-1][1])) if run.estimating else carry[1]
        return run.replace(clock=carry[0], task=task)._holding(held)

    start = batched_like(run.key, carried(run))
    return restored(
        jax.lax.while_loop(lambda carry: carry[0].more, lambda carry: carried(step(restored(carry))), start)
    )


def rehearse(run: Run, evaluate: Evaluate) -> Run:
    """One step of each stage on shapes alone, which compiles their programs side by side."""
    with compiling_ahead():
        for index, stage in enumerate(run.stages):
            run = run.entering(index)
            if not stage.seldom:
                draws, points = run.draw()
                run = run.told(draws, evaluate(run, points))
        run.result()
    return run


def padded(run: Run, shape: tuple[int, ...], dtype: Any) -> Run:
    """A run that has begun, with zeros for the stages to come, so that its structure never changes again.

    `shape` and `dtype` are those of the function's value.
    """

    def evaluate(run: Run, points: Any) -> Any:
        values = jax.ShapeDtypeStruct((points.shape[0], *shape), dtype)
        return (values, points) if run.wants_gradient else values

    shapes, run = rehearse(run, evaluate).states, run.entering(0)
    return run.replace(
        states=(*run.states, *jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes[1:])), padded=True
    )


@functools.lru_cache(_MAX_REHEARSALS)
def _seen(shapes: Any) -> list[bool]:
    return []


def is_new(*trees: Any) -> bool:
    """Whether pytrees of these shapes come for the first time."""
    leaves, structure = jax.tree.flatten(trees)
    marks = _seen((structure, jnp.result_type(float), *map(np.shape, leaves)))
    new, marks[:] = not marks, [True]
    return new


@compiled(4)
def _ask(key: Array, clock: Clock, proposal: Any, noise: Noise, size: int) -> Draws:
    return ask(jax.random.fold_in(key, clock.steps), proposal, noise, size, clock.stage_steps)


@compiled(2)
def _place(place: Any, points: Array, size: int) -> Any:
    return points[:size] if place is None else jax.vmap(place)(points[:size])


@compiled(small=True)
def _begin(stage: Stage, task: Task, previous: Any, clock: Clock | None) -> Any:
    state = _strong(stage.method.init(jax.lax.stop_gradient(task.start()) if previous is None else previous))
    return _restarted(clock).after(stage, 0, stage.method.done(state)), (state, _strong(stage.method.propose(state)))


@compiled()
def _update(stage: Stage, key: Array, task: Task, clock: Clock, state: Any, draws: Draws, values: Any) -> Any:
    level = getattr(state, "level", jnp.asarray(-jnp.inf, float))
    # Adaptation only steers the draws, so it has no part in a derivative.
    task, draws, guide = task.guide(draws.first(stage.size), jax.lax.stop_gradient(values), level)
    draws, guide = jax.lax.stop_gradient((draws, guide))
    new = _strong(stage.method.update(jax.random.fold_in(key, ~clock.steps), state, draws, guide))
    _check_unchanged(state, new)
    return _strong((task, clock.after(stage, 1, stage.method.done(new)), (new, stage.method.propose(new))))


@compiled(small=True)
def _freeze(stage: Stage, adapter: Any, task: Task, state: Any, clock: Clock | None) -> Any:
    learned, clock = Learned(task.start()) if adapter is None else freeze(adapter, state), _restarted(clock)
    clock = clock._replace(spent=clock.spent + learned.num_evaluations)
    return _strong((clock.after(stage, 0), jax.lax.stop_gradient(learned.replace(num_evaluations=clock.spent))))


@compiled(small=True)
def _open(stage: Stage, task: Task, reach: Any, draws: Draws, values: Any) -> Any:
    return _strong(stage.method.init(jax.eval_shape(task.weigh, draws.first(stage.size), values, reach)))


@compiled(donate=(4,))
def _add(stage: Stage, task: Task, held: Any, clock: Clock, state: Any, draws: Draws, values: Any) -> Any:
    reach, control = held
    draws = task.weigh(draws.first(stage.size), values, reach)
    return _strong((clock.after(stage, 1), stage.method.add(state, control.applied(draws) if control else draws)))


@compiled()
def _finish(stage: Stage, task: Task, learned: Learned, clock: Clock, state: Any, rtol: Array | None) -> Any:
    result = task.conclude(stage.method.finish(state, learned, clock.spent), learned)
    if rtol is None:
        return clock, result
    enough, result = judged(result, rtol) if isinstance(result, Estimate) else result.judged(rtol)
    return clock._replace(more=clock.more & ~(enough & (clock.stage_steps >= stage.min_steps))), result


def _restarted(clock: Clock | None) -> Clock:
    zero = jnp.int32(0)
    return Clock(zero, zero, zero, True) if clock is None else clock._replace(stage_steps=zero)


def _strong(tree: Any) -> Any:
    """Without JAX's weak types, which would make the second step a different program from the first."""
    return jax.tree.map(
        lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)) if jax.typeof(leaf).weak_type else leaf, tree
    )


def _check_unchanged(old: Any, new: Any) -> None:
    import chex  # Slow to import, so `import jais` does without it.

    try:
        chex.assert_trees_all_equal_shapes_and_dtypes(old, new)
    except AssertionError as error:
        raise ValueError(f"an adapter's state must keep its structure, shapes and types: {error}") from error
