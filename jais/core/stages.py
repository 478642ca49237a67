"""A stage of a run, its clock, and the parts of its steps. Each part is a program of its own when it is compiled."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core import protocols
from jais.core.backend import fold_in, like_result, numpy_form, over_points, stop_gradient, to_host, xp
from jais.core.compiling import compiled, portable
from jais.core.draws import Draws, ask
from jais.core.estimate import Estimate
from jais.core.loops import judged
from jais.core.noise import Noise
from jais.core.protocols import Learned, Role, Task, handed_on
from jais.core.pytree import Pytree, static


class Stage(Pytree):
    """An adapter or an estimator, and what it may spend.

    Attributes:
        size: Draws in a step.
        limit: The most evaluations by its end, those of earlier stages included.
        min_steps: A tolerance is ignored before this many.
        weighed: Its draws are weighed as for the estimator.
        gradient: Its values come in a pair with the function's gradients.
    """

    method: Any
    noise: Noise
    size: int = static()
    limit: int = static()
    max_steps: int = static(default=2**31 - 1)
    min_steps: int = static(default=0)
    weighed: bool = static(default=False)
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
        return Clock(*counts, room & ~xp.asarray(done))


@portable(4)
def draw(key: Array, clock: Clock, proposal: Any, noise: Noise, size: int) -> Draws:
    return ask(fold_in(key, clock.steps), proposal, noise, size, clock.stage_steps)


@portable()
def place_points(place: Any, points: Array) -> Any:
    return over_points(place)(points)


@compiled(small=True)
def pull_back(place: Any, points: Array, gradients: Array) -> Array:
    """Gradients in the function's points, as gradients in the task's."""
    placed, pull = jax.vjp(jax.vmap(stop_gradient(place)), stop_gradient(points))
    if not jnp.issubdtype(placed.dtype, jnp.floating):
        return jnp.zeros_like(points)
    return pull(gradients.reshape(placed.shape).astype(placed.dtype))[0]  # type: ignore[no-any-return]


@portable(small=True)
def begin(stage: Stage, before: Any, key: Array, task: Task, previous: Any, clock: Clock | None) -> Any:
    start = stop_gradient(task.start()) if before is None else handed_on(before, previous)
    state, clock = stage.method.init(start), _restarted(clock)
    if hasattr(stage.method, "begun"):  # It starts at random, or plans for all the steps that it can have.
        key = fold_in(fold_in(key, ~clock.steps), 1)
        state = stage.method.begun(key, state, (stage.limit - clock.spent) // stage.size)
    state = _settled(state)
    return clock.after(stage, 0, stage.method.done(state)), (state, _settled(stage.method.propose(state)))


@portable()
def guide(stage: Stage, task: Task, ranged: Any, draws: Draws, values: Any, level: Any) -> Any:
    # Points that are chosen, not drawn, say nothing of shares.
    draws = draws.replace(at_edge=ranged.at_edge(draws.points)) if ranged and draws.noise.size else draws
    # Adaptation only steers the draws, so it has no part in a derivative.
    noted, guided, found = task.guide(draws, stop_gradient(values), xp.asarray(level, float))
    task, draws = (task, task.weigh(draws, values, None)) if stage.weighed else (noted, guided)
    return _settled(task), *stop_gradient((draws, found))


@portable(3)
def note(task: Any, draws: Draws, values: Any, role: Role) -> Any:
    return _settled(task.noting(*stop_gradient((draws, values)), role))


@portable()
def update(stage: Stage, key: Array, clock: Clock, state: Any, draws: Draws, guide: Any) -> Any:
    new = _settled(stage.method.update(fold_in(key, ~clock.steps), state, draws, guide))
    _check_unchanged(state, new)
    return _settled(clock.after(stage, 1, stage.method.done(new))), (new, _settled(stage.method.propose(new)))


@portable(small=True)
def freeze(stage: Stage, adapter: Any, task: Task, state: Any, clock: Clock | None) -> Any:
    learned, clock = Learned(task.start()) if adapter is None else protocols.freeze(adapter, state), _restarted(clock)
    clock = clock._replace(spent=clock.spent + learned.num_evaluations)
    made = xp.int32(0) if learned.sums is None else learned.sums[1]
    learned = stop_gradient(learned.replace(num_evaluations=clock.spent - made * stage.size))
    return _settled((clock._replace(stage_steps=made).after(stage, 0, made > 0), learned))


@portable(small=True)
def open_sums(stage: Stage, task: Task, reach: Any, draws: Draws, values: Any) -> Any:
    return _settled(stage.method.init(like_result(task.weigh, draws, values, reach)))


@portable(donate=(4,))
def add(stage: Stage, task: Task, held: Any, clock: Clock, state: Any, draws: Draws, values: Any) -> Any:
    reach, control = held
    draws = task.weigh(draws, values, reach)
    return _settled((clock.after(stage, 1), stage.method.add(state, control.applied(draws) if control else draws)))


@portable()
def finish(stage: Stage, task: Task, learned: Learned, clock: Clock, state: Any, rtol: Array | None) -> Any:
    result = task.conclude(stage.method.finish(state, learned, clock.spent), learned)
    if rtol is None:
        return clock, result
    enough, result = judged(result, rtol) if isinstance(result, Estimate) else result.judged(rtol)
    return clock._replace(more=clock.more & ~(enough & (clock.stage_steps >= stage.min_steps))), result


def _restarted(clock: Clock | None) -> Clock:
    zero = xp.int32(0)
    return Clock(zero, zero, zero, True) if clock is None else clock._replace(stage_steps=zero)


@numpy_form(to_host)
def _settled(tree: Any) -> Any:
    """With an array for each number, and without JAX's weak types, which would make the second step another program."""
    return jax.tree.map(
        lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)) if jax.typeof(leaf).weak_type else leaf, tree
    )


@numpy_form(lambda old, new: None)
def _check_unchanged(old: Any, new: Any) -> None:
    import chex  # Slow to import, so `import jais` does without it.

    try:
        chex.assert_trees_all_equal_shapes_and_dtypes(old, new)
    except AssertionError as error:
        raise ValueError(f"an adapter's state must keep its structure, shapes and types: {error}") from error
