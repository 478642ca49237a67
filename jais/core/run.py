"""A task on its way through its stages.

A step is `draw`, the user's function, then `told`. Our two parts never see the function.
"""

import copy
from typing import Any, Self

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jais.core import stages
from jais.core.backend import is_outermost
from jais.core.compiling import is_ours
from jais.core.draws import Draws
from jais.core.estimate import handed_over
from jais.core.functions import code_of
from jais.core.inheritance import Inheritance
from jais.core.noise import Independent
from jais.core.protocols import Learned, Role
from jais.core.pytree import Pytree, static
from jais.core.sobol import JitteredSobol
from jais.core.stages import Clock, Stage


class Run(Pytree):
    """The last stage is the estimator's.

    Attributes:
        place: Takes a point of the task's space to the one that the function is asked about; None for itself.
        index: Of the present stage; None before the first.
        states: For the present stage, its state, with its proposal or, for the last, all that was `Learned`. Each
            earlier one has None, since its probes and chains can be as large as the result.
        precision: The float type of the user's function, if that is not JAX's default.
        inherited: From a run that another version of the engine began.
    """

    key: Array
    task: Any
    stages: tuple[Stage, ...]
    place: Any = None
    rtol: Any = None
    index: Any = None
    clock: Any = None
    states: tuple[Any, ...] = ()
    precision: Any = static(default=None)
    inherited: Inheritance | None = None

    @property
    def estimating(self) -> bool:
        return bool(self.index == len(self.stages) - 1)

    @property
    def wants_gradient(self) -> bool:
        return bool(self.index is not None and self.stages[self.index].gradient)

    @property
    def role(self) -> Role:
        stage = self.stages[self.index]
        if self.estimating or stage.weighed:
            return "split" if stage.weighed and isinstance(stage.noise, Independent) else "group"
        return "round" if isinstance(stage.noise, JitteredSobol) else "move"

    @property
    def proposal(self) -> Any:
        held = self.states[self.index][1]
        return held.proposal if self.estimating else held

    @property
    def learned(self) -> Learned:
        """With what was found for any inherited groups."""
        learned: Learned = self.states[-1][1]
        if (record := self._mixed) is None:
            return learned
        learned = learned.replace(num_evaluations=self.clock.spent - self.clock.stage_steps * self.stages[-1].size)
        is_alone = self.clock.stage_steps == record.num_groups
        return record.findings.over(learned) if is_alone else record.findings.beside(learned)  # type: ignore[no-any-return]

    def inheriting(self, record: Inheritance) -> Self:
        """A run that has not begun, with the budget that is left. Its estimate will go on from the sums."""
        clock = Clock(np.int32(record.steps), np.int32(0), np.int32(record.spent), True)
        return self.replace(task=record.task, stages=record.going_on(self.stages), clock=clock, inherited=record)

    def entering(self, index: int) -> Self:
        """Each adapter starts from the state of the one before."""
        if self.index is not None and self.index >= index:
            return self
        stage, previous = self.stages[index], self.states[index - 1][0] if index else None
        adapter = self.stages[index - 1].method if index else None
        if index < len(self.stages) - 1:
            clock, held = stages.begin(
                stage, adapter, self.key, self.task, previous, self.clock, precision=self.precision
            )
        else:
            clock, learned = stages.freeze(stage, adapter, self.task, previous, self.clock, precision=self.precision)
            held = learned.sums and learned.sums[0], learned.replace(sums=None)
            if (record := self._mixed) is not None:
                clock = clock._replace(stage_steps=np.int32(record.num_groups)).after(stage, 0)
                held = jax.tree.map(copy.copy, record.sums), held[1]
        return self.replace(index=index, clock=clock, states=(None,) * index + (held,))

    def advanced(self) -> Self:
        """In the first stage that has steps to take, or else the last."""
        if self.index is None:
            return self.entering(0).advanced()
        return self if self.clock.more or self.estimating else self.entering(self.index + 1).advanced()

    def draw(self) -> tuple[Draws, Any]:
        """The next batch, and its points for the function."""
        draws = self.drawn()
        return draws, self.placed(self.pulled_in(draws.points))

    def pulled_in(self, points: Any) -> Any:
        return self.task.pulled_in(points, self.role) if hasattr(self.task, "pulled_in") else points

    def drawn(self) -> Draws:
        stage = self.stages[self.index]
        return stages.draw(self.key, self.clock, self.proposal, stage.noise, stage.size, precision=self.precision)

    def placed(self, points: Any) -> Any:
        if self.place is None:
            return points
        return stages.place_points(self.place, points, owner=code_of(self.place), precision=self.precision)

    def empty_sums(self, like: Any) -> Any:
        """The estimator's first state, for a function with values like this one."""
        stage, like = self.stages[-1], np.asarray(like)
        draws = Draws.at(np.zeros((stage.size, *self.task.start().shape)), np.zeros(stage.size))
        return stages.open_sums(stage, self.task, None, draws, np.zeros((stage.size, *like.shape), like.dtype))

    def with_sums(self, sums: Any) -> Self:
        return self._holding((sums, self.states[-1][1]))

    def opened(self, draws: Draws, values: Any) -> Self:
        """The estimator learns its shapes from a first batch."""
        learned = self.states[-1][1]
        return self._holding((stages.open_sums(self.stages[-1], self.task, learned.reach, draws, values), learned))

    def told(self, draws: Draws, values: Any) -> Self:
        stage, (state, held) = self.stages[self.index], self.states[self.index]
        # Values may be coarser than the points were, and a threshold must then be rounded like them.
        is_coarse = getattr(values[0] if stage.gradient else values, "dtype", None) == np.float32
        precision = np.float32 if is_coarse else self.precision
        if not self.estimating:
            if stage.gradient and self.place is not None:
                values = values[0], stages.pull_back(self.place, draws.points, values[1], owner=code_of(self.place))
            told, level = draws, getattr(state, "level", -np.inf)
            task, draws, guide = stages.guide(stage, self.task, self._ranged, draws, values, level, precision=precision)
            clock, new = stages.update(stage, self.key, self.clock, state, draws, guide, precision=precision)
            return self.replace(task=self._noting(task, told, values, precision), clock=clock)._holding(new)
        if state is None:
            state = self.opened(draws, values).states[-1][0]
        clock, state = stages.add(
            stage, self.task, (held.reach, held.control), self.clock, state, draws, values, precision=precision
        )
        run = self.replace(task=self._noting(self.task, draws, values, precision), clock=clock)._holding((state, held))
        return run if self.rtol is None else run.replace(clock=run._finished()[0])

    def result(self) -> Any:
        return handed_over(self.unrounded_result())

    def unrounded_result(self) -> Any:
        """In the backend's own arrays."""
        result, record = self._finished()[1], self._mixed
        if record is None or self.clock.stage_steps == record.num_groups:
            return result
        clock = self.clock._replace(stage_steps=np.int32(record.num_groups))
        alone = self.with_sums(record.sums).replace(clock=clock)._finished()[1]
        return alone if record.is_spoiled(alone, result, int(self.clock.stage_steps)) else result

    @property
    def _mixed(self) -> Any:
        """The inheritance, if it has groups of the estimate."""
        return self.inherited if self.inherited is not None and self.inherited.num_groups else None

    def _finished(self) -> Any:
        stage, state, learned = self.stages[-1], self.states[-1][0], self.learned
        precision = np.float32 if self._mixed and self._mixed.is_coarse else self.precision
        # Of a user's proposal only the dimension matters now, and its code would need JAX.
        if is_outermost() and is_ours(self.task) and not is_ours(learned):
            learned = learned.replace(proposal=_Extent(learned.proposal.dim))
        return stages.finish(stage, self.task, learned, self.clock, state, self.rtol, precision=precision)

    @property
    def _ranged(self) -> Any:
        """The box or the target that `place` maps into, if it is ours and the task asks about its edges."""
        return self.place.args[0] if isinstance(self.place, Partial) and hasattr(self.task, "unresolved") else None

    def _noting(self, task: Any, draws: Draws, values: Any, precision: Any) -> Any:
        if not hasattr(task, "noting"):
            return task
        return stages.note(task, draws, values[0] if self.wants_gradient else values, self.role, precision=precision)

    def _holding(self, held: Any) -> Self:
        return self.replace(states=(*self.states[: self.index], held, *self.states[self.index + 1 :]))


class _Extent(Pytree):
    dim: int = static()
