"""Going on with a run that was killed.

The file is a saved state with a digest of the problem, the run's progress, and the last batch's points and values.
Code cannot be compared, so a function is known by those values.
"""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jais.core.checkpoint import CheckpointError, by_path, read_arrays, restored, save_state, to_host
from jais.core.driver import Evaluate, Run, Watcher, padded
from jais.core.mistakes import agree

_PROBES = 8
_NOISE = 5  # How much further a noisy function may be from its old values than from itself.


def saving(path: str | os.PathLike[str], start: Run) -> Watcher:
    """Writes the file after each batch."""
    if not Path(path).parent.is_dir() or Path(path).is_dir():
        raise ValueError(f"checkpoint must name a file in a folder that exists, got {path}")
    digest = _digest(start)
    empty: list[Any] = []

    def save(run: Run, points: Any, values: Any) -> None:
        points, values = np.asarray(points), np.asarray(values)
        if not empty:
            empty.extend(padded(start, values.shape[1:], values.dtype).states)
        run = run.replace(states=(*run.states, *empty[len(run.states) :]))
        save_state(path, {"digest": digest, "points": points, "values": values, "run": _progress(run)})

    return save


def resumed(path: str | os.PathLike[str], start: Run, evaluate: Evaluate, *, dear: bool) -> Run:
    """The run in the file if there is one, or `CheckpointError` if it is of another problem.

    A `dear` function is checked at a few points, from its least value to its largest, and any other at all.
    """
    if not Path(path).exists():
        return start
    stored = read_arrays(path)
    digest, points, values = (stored.pop(f"['{name}']", None) for name in ("digest", "points", "values"))
    remedy = "remove the file to start afresh, or name another"
    if points is None or values is None or not np.array_equal(digest, _digest(start)):  # type: ignore[arg-type]
        raise CheckpointError(f"{path} holds another problem, key, budget, adapter or precision: {remedy}")
    order = np.argsort(np.abs(values).reshape(len(values), -1).sum(axis=1))
    rows = order[np.linspace(0, len(order) - 1, _PROBES).astype(int)] if dear else slice(None)
    if not _is_same_function(lambda: np.asarray(evaluate(start, points[rows])), values[rows]):
        raise CheckpointError(f"{path} was written for a function with other values: {remedy}")
    like = {"run": _progress(padded(start, values.shape[1:], values.dtype))}
    fields = restored(stored, like, path)["run"]
    return start.replace(**fields | {"index": int(fields["index"])}, padded=True)


def _is_same_function(evaluate: Callable[[], np.ndarray], old: np.ndarray) -> bool:
    now = evaluate() * 1.0
    if now.shape != old.shape:
        return False
    if agree(now, old, float(np.finfo(now.dtype).eps) ** 0.5):
        return True
    with np.errstate(all="ignore"):
        return bool(np.linalg.norm(now - old) <= _NOISE * np.linalg.norm(now - evaluate()) < np.inf)


def _progress(run: Run) -> dict[str, Any]:
    return {"task": run.task, "index": run.index, "clock": run.clock, "states": run.states}


def _digest(start: Run) -> np.ndarray:
    stages = [
        (getattr(stage.method, "label", type(stage.method).__name__), stage.size, stage.limit) for stage in start.stages
    ]
    digest = hashlib.sha256(repr((type(start.task).__name__, stages)).encode())
    for name, leaf in by_path(start).items():
        digest.update(name.encode() + to_host(leaf).tobytes())
    # A target's form shows in where it puts a point.
    digest.update(np.asarray(start.entering(0).draw()[1]).astype(np.float32).tobytes())
    return np.frombuffer(digest.digest(), np.uint8)
