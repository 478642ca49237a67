"""The one driver: adapt in stages, freeze, estimate from fresh draws, stop.

Eagerly our parts of a step run on NumPy and the steps loop in Python; under `jit` or `vmap` they run on JAX, in
`lax.while_loop`.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jais.core.backend import is_outermost
from jais.core.draws import Draws
from jais.core.loops import batched_like
from jais.core.pytree import select
from jais.core.run import Run
from jais.core.skipping import in_any_row

Evaluate: TypeAlias = Callable[[Run, Any], Any]
"""`(run, points) -> values`."""

Watcher: TypeAlias = Callable[[Run, Draws, Any], object]
"""Sees the run, the draws and the values after each eager step."""


def drive(run: Run, evaluate: Evaluate, watchers: Iterable[Watcher] = ()) -> Run:
    """Adapt, freeze and estimate, until the budget or the tolerance ends it."""

    def step(run: Run) -> Run:
        draws, points = run.draw()
        values = evaluate(run, points)
        run = run.told(draws, values)
        for watch in watchers:
            watch(run, draws, values)
        return run

    for index in range(run.index or 0, len(run.stages)):
        run = run.entering(index)
        if not run.stages[index].max_steps:
            continue
        if is_outermost():
            while run.clock.more:
                run = step(run)
        else:
            run = _scanned(step, run, evaluate)
    return run


def _scanned(step: Callable[[Run], Run], run: Run, evaluate: Evaluate) -> Run:
    if run.estimating and run.states[-1][0] is None:
        shapes = jax.eval_shape(lambda: ((batch := run.draw())[0], evaluate(run, batch[1])))
        run = run.opened(*jax.tree.map(jnp.zeros_like, shapes))

    # What was learned stays outside the loop, where XLA can see that it does not change.
    def carried(run: Run) -> Any:
        task = None if run.estimating and not hasattr(run.task, "noting") else run.task
        return run.clock, task, run.states[-1][0] if run.estimating else run.states[-1]

    def restored(carry: Any) -> Run:
        held = (carry[2], run.states[-1][1]) if run.estimating else carry[2]
        return run.replace(clock=carry[0], task=carry[1] or run.task)._holding(held)

    start = batched_like(run.key, carried(run))
    if run.rtol is None or not run.estimating:
        return restored(
            jax.lax.while_loop(lambda carry: carry[0].more, lambda carry: carried(step(restored(carry))), start)
        )

    # Under `vmap`, runs that stop at different steps still count them as one, so those with one key share their draws.
    def in_step(counted: Any) -> Any:
        count, carry = counted
        clock = run.clock.after(run.stages[-1], count)
        return count + 1, select(carry[0].more, carried(step(restored((clock, *carry[1:])))), carry)

    return restored(
        jax.lax.while_loop(lambda counted: in_any_row(counted[1][0].more), in_step, (np.int32(0), start))[1]
    )
