"""A run with the batches that were paid for, from which any version of the engine can go on.

The same engine replays them, and so arrives at the same state. Another would draw other points, and inherits.
"""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jais.core.compiling import portable
from jais.core.draws import Draws
from jais.core.inheritance import Findings, Inheritance
from jais.core.pytree import Pytree
from jais.core.run import Run

MAX_NUMBERS = 2**20  # Of the points that are kept, which are the latest.
_ROUNDING = 1e-11  # Of a fingerprint.
_POOLED_BATCHES = 32


class Batch(NamedTuple):
    """The values at some points of the task's space. Its fields are part of the file format.

    Attributes:
        is_final: It is a group of the estimate.
        points: None once later batches have taken their room.
        log_proposal: None with them, or if they have no known density.
        gradients: If they were asked for.
        fingerprint: Of the points, if a replay needs the batch.
    """

    values: Any
    is_final: Any = np.False_
    points: Any = None
    log_proposal: Any = None
    gradients: Any = None
    fingerprint: Any = None


class Journal(Pytree):
    """The `run` that began as `start`.

    Attributes:
        like: A value of the function.
        bare: The earlier batches of adaptation, without their points. Earlier final groups live on in their sums.
        recent: The later batches, which hold `num_numbers` of points.
        out: Points that another engine had asked for, and whose values have not been told.
    """

    start: Run
    run: Run
    like: Any
    bare: tuple[Batch, ...] = ()
    recent: tuple[Batch, ...] = ()
    num_numbers: Any = 0
    out: Any = None

    @classmethod
    def of(cls, start: Run, like: Any) -> Self:
        return cls(start, start.advanced(), like)

    @property
    def is_done(self) -> bool:
        return self.out is None and self.run.estimating and not self.run.clock.more

    @property
    def batch_size(self) -> int:
        return int(self.run.stages[self.run.index].size if self.out is None else len(self.out))

    def ask(self) -> Any:
        """The next points for the function."""
        return self.run.draw()[1] if self.out is None else self.run.placed(self.out)

    def told(self, values: Any) -> Self:
        """After the values at those points. This journal stays whole."""
        if self.out is not None:
            self.start.empty_sums(values[0])  # The task checks their form.
            before: Any = self.run.inherited
            record = before.replace(spent=before.spent + len(values), steps=before.steps + 1)
            return self._with(Batch(np.array(values), points=self.out)).inheriting(record)
        run, (draws, _) = self.run, self.run.draw()
        if run.estimating:  # A step may write over its old state.
            run = run.replace(states=(*run.states[:-1], jax.tree.map(copy.copy, run.states[-1])))
        journal = self.after(run.told(draws, values), draws, values)
        return journal.replace(run=journal.run.advanced())

    def after(self, run: Run, draws: Draws, values: Any) -> Self:
        """With the batch that led to this run."""
        values, gradients = jax.tree.map(np.array, values if run.wants_gradient else (values, None))
        points, log_proposal = np.asarray(draws.points), np.asarray(draws.log_proposal) if draws.noise.size else None
        mark = None if run.estimating else _fingerprint(points)
        return self.replace(run=run)._with(
            Batch(values, np.bool_(run.estimating), points, log_proposal, gradients, mark)
        )

    def ended(self) -> Run:
        """The run as if it stopped here, which has a result."""
        run = self.run
        for index in range(len(run.stages)):
            run = run.entering(index)
        return run.with_sums(self.start.empty_sums(self.like)) if run.states[-1][0] is None else run

    def bequest(self) -> Inheritance:
        """What another engine would inherit, apart from the pool that the recent batches make."""
        run, clock = self.run, self.run.clock
        record = run.inherited or Inheritance(None, 0, 0, np.zeros((1, run.task.start().dim)), np.zeros(1))
        record = record.replace(task=run.task, spent=int(clock.spent), steps=int(clock.steps), is_done=self.is_done)
        if not (run.estimating and clock.stage_steps):
            return record
        num_groups = int(clock.stage_steps)
        findings = Findings.of(run.learned, num_groups * run.stages[-1].size)
        return record.replace(num_groups=num_groups, sums=run.states[-1][0], findings=findings)

    def going_on(self, batches: Sequence[Batch], before: Inheritance | None, now: Inheritance, out: Any) -> Self:
        """From a file's batches, what their run had inherited, its bequest, and the points that were out, if any."""
        recent = tuple(batch for batch in batches if batch.points is not None)
        journal = self.replace(
            bare=tuple(batch for batch in batches if batch.points is None),
            recent=recent,
            num_numbers=sum(batch.points.size for batch in recent),
        )
        run = _replayed(self.start if before is None else self.start.inheriting(before), batches, now)
        if run is not None and (out is None or _draws(run, _fingerprint(out)) is not None):
            return journal.replace(run=run)
        return journal.inheriting(_with_pool(now, recent), out)

    def inheriting(self, record: Inheritance, out: Any = None) -> Self:
        """The batches so far stay on record, but no replay needs them."""
        recent = tuple(batch._replace(fingerprint=None) for batch in self.recent)
        return self.replace(run=self.start.inheriting(record).advanced(), bare=(), recent=recent, out=out)

    def _with(self, batch: Batch) -> Self:
        bare, recent, numbers = self.bare, (*self.recent, batch), self.num_numbers + batch.points.size
        while numbers > MAX_NUMBERS and len(recent) > 1:
            oldest, recent, numbers = recent[0], recent[1:], numbers - recent[0].points.size
            if oldest.fingerprint is not None:
                bare = (*bare, oldest._replace(points=None, log_proposal=None))
        return self.replace(like=batch.values[0], bare=bare, recent=recent, num_numbers=numbers)


def _replayed(run: Run, batches: Sequence[Batch], now: Inheritance) -> Run | None:
    """None if this engine would not have drawn those batches. The final groups come from their sums."""
    run = run.advanced()
    for batch in batches:
        if batch.fingerprint is None:
            continue
        draws = _draws(run, batch.fingerprint)
        if draws is None or run.estimating or len(draws.points) != len(batch.values):
            return None
        if run.wants_gradient != (batch.gradients is not None):
            return None
        run = run.told(draws, (batch.values, batch.gradients) if run.wants_gradient else batch.values).advanced()
    if num_groups := now.steps - int(run.clock.steps):
        if not run.estimating or run.clock.stage_steps + num_groups != now.num_groups:
            return None
        clock = run.clock.after(run.stages[-1], num_groups, now.is_done)
        run = run.with_sums(now.sums).replace(task=now.task, clock=clock)
    return run if run.clock.spent == now.spent and not (now.is_done and run.clock.more) else None


def _draws(run: Run, fingerprint: Any) -> Draws | None:
    """The run's next batch, if that has this fingerprint."""
    draws = run.drawn() if run.clock.more else None
    return draws if draws is not None and abs(_fingerprint(draws.points) - fingerprint) <= _ROUNDING else None


def _fingerprint(points: Any) -> np.ndarray:
    """A mean that moves with each coordinate, and that no outlier dominates. Unlike a hash, it allows for rounding."""
    numbers = np.arcsinh(np.nan_to_num(np.asarray(points, float).ravel()))
    return np.asarray(numbers @ np.cos(np.arange(len(numbers))) / len(numbers))


def _with_pool(record: Inheritance, batches: Sequence[Batch]) -> Inheritance:
    """The latest batches that reached the mass, each counted by its effective size; or else the last one's best."""
    drawn = [batch for batch in batches if batch.log_proposal is not None][-_POOLED_BATCHES:]
    guided = [(batch.points, *_guide(record.task, batch.points, batch.log_proposal, batch.values)) for batch in drawn]
    arrived = [(points, ess * weights) for points, weights, ess, exploring in guided if not exploring]
    if not (arrived or (guided and not record.has_arrived)):
        return record
    points, weights = (np.concatenate(parts) for parts in zip(*arrived or [guided[-1][:2]], strict=True))
    if not (used := weights > 0).any():
        return record
    points, weights = points.reshape(len(points), -1)[used], weights[used] / weights[used].sum()
    return record.replace(points=points, weights=weights, has_arrived=bool(arrived))


@portable()
def _guide(task: Any, points: Any, log_proposal: Any, values: Any) -> tuple[Any, Any, Any]:
    guide = task.guide(Draws.at(points, log_proposal), values, -np.inf)[2]
    return guide.weights, guide.ess, guide.exploring
