"""Going on with a run that was killed. Code cannot be compared, so a function is known by its latest values."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jais.core import formats
from jais.core.checkpoint import read_arrays, write_arrays
from jais.core.draws import Draws
from jais.core.driver import Evaluate, Watcher
from jais.core.inheritance import with_notes
from jais.core.journal import MAX_NUMBERS, Journal
from jais.core.leaves import Arrays, CheckpointError, prefixed, under
from jais.core.mistakes import agree
from jais.core.run import Run
from jais.core.run_files import batches_in, journal_arrays, journal_from, reading
from jais.core.statement import check_statement, statement_of

_ROOT = ".checkpoint"
_PROBES = 8
_SECONDS_AT_RISK = 1.0
_LARGE_FILE = 4 * MAX_NUMBERS
_WRITING_SHARE = 0.1  # Of the time, at most, that goes to a large file.
_NOISE = 5  # How much further a noisy function may be from its old values than from itself.


def resumed(path: str | os.PathLike[str], start: Run, evaluate: Evaluate, *, dear: bool) -> tuple[Run, Watcher]:
    """The run in the file if there is one, and what keeps the file up to date; or `CheckpointError`.

    A `dear` function is checked at a few points, from its least value to its largest, and any other at all.
    """
    if not Path(path).parent.is_dir() or Path(path).is_dir():
        raise ValueError(f"checkpoint must name a file in a folder that exists, got {path}")
    if not Path(path).exists():
        return start, _saving(path, Journal(start, start, None))

    def check_function(points: np.ndarray, values: np.ndarray) -> None:
        order = np.argsort(np.abs(values).reshape(len(values), -1).sum(axis=1))
        rows = order[np.linspace(0, len(order) - 1, _PROBES).astype(int)] if dear else slice(None)
        if not _is_same_function(lambda: np.asarray(evaluate(start, points[rows])), values[rows]):
            raise CheckpointError("the run of a function with other values")

    version, stored = read_arrays(path)
    with reading(path, "remove the file to start afresh, or name another"):
        if version < 3:
            record, points, values = formats.from_checkpoint(stored, start)
            check_function(points, values)
            journal = Journal(start, start, values[0]).inheriting(record)
        else:
            stored = under(_ROOT, stored)
            check_statement(under(".statement", stored), start)
            last = batches_in(stored)[-1]
            # The file does not say where the function was asked about a point that was pulled in.
            if (rows := _as_drawn(stored, start, last.points)).any():
                check_function(np.asarray(start.placed(last.points[rows])), last.values[rows])
            journal = journal_from(stored, start)
    return journal.ended() if journal.is_done else journal.run, _saving(path, journal)


def _as_drawn(stored: Arrays, start: Run, points: np.ndarray) -> np.ndarray:
    """Which points of the last batch were surely not pulled in: by the task as it began, or as it ended."""
    if not hasattr(start.task, "pulled_in"):
        return np.ones(len(points), bool)
    first, last = start.task, with_notes(start.task, under(".now.task", stored))
    rules = (first, "round"), (last, "group")
    return np.all([np.isclose(task.pulled_in(points, role), points) for task, role in rules], axis=(0, 2))  # type: ignore[no-any-return]


def _saving(path: str | os.PathLike[str], journal: Journal) -> Watcher:
    """Writes the file after each batch, unless that is a small one of many in a second, or the file is large."""
    statement, group_size = statement_of(journal.start), journal.start.stages[-1].size
    spent_due, time_due = 0.0, 0.0

    def save(run: Run, draws: Draws, values: Any) -> None:
        nonlocal journal, spent_due, time_due
        journal, began = journal.after(run, draws, values), time.monotonic()
        if run.clock.more and run.clock.spent < spent_due and began < time_due:
            return
        arrays = journal_arrays(journal, statement, asked=False)
        write_arrays(path, prefixed(_ROOT, arrays))
        spent_due, time_due = int(run.clock.spent) + group_size, time.monotonic() + _SECONDS_AT_RISK
        if sum(array.size for array in arrays.values()) > _LARGE_FILE:
            spent_due, time_due = np.inf, began + (time.monotonic() - began) / _WRITING_SHARE

    return save


def _is_same_function(evaluate: Callable[[], np.ndarray], old: np.ndarray) -> bool:
    now = evaluate()
    if now.shape != old.shape:
        return False
    # A solver may fail by chance, so only points that had a value both times tell.
    both = ~(np.isnan(now) | np.isnan(old)).reshape(len(now), -1).any(axis=1)
    if agree(now, old) or (2 * both.sum() >= len(both) and agree(now[both], old[both])):
        return True
    with np.errstate(all="ignore"):
        change, noise = (
            np.linalg.norm((now * 1.0 - other).reshape(len(now), -1), axis=0) for other in (old, evaluate())
        )
    return bool(np.all((change <= _NOISE * noise) & (noise < np.inf)))
