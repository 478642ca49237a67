"""The statement of a problem as arrays, by which a file of another problem is known.

Code cannot be compared, so a target's form is known by where it puts some fixed noise.
"""

from typing import Any

import numpy as np

from jais.core.backend import default_float, over_points
from jais.core.capture import Captured
from jais.core.compiling import portable
from jais.core.inheritance import is_stated
from jais.core.leaves import Arrays, CheckpointError, arrays_of, as_array, prefixed
from jais.core.mistakes import agree
from jais.core.run import Run

_PROBES = 16
_PROBE_SCALE = 2.0  # So that they reach into the tails.
_ROUNDINGS = 16


def statement_of(start: Run) -> dict[str, np.ndarray]:
    noise = _PROBE_SCALE * np.random.default_rng(0).standard_normal((_PROBES, start.task.start().noise_dim))
    return _settings(start) | _numbers(start) | {".noise": noise, ".probes": _probes(start, noise)}


def check_statement(stored: Arrays, start: Run) -> None:
    """Raises `CheckpointError` if the problem is another."""
    for name, setting in _settings(start).items():
        if not np.array_equal(stored[name], setting):
            raise CheckpointError(f"another problem: its {name[1:]} differs")
    numbers = _numbers(start)
    # A later version may hold a target in other leaves.
    check_numbers({name: stored[name] for name in numbers if name in stored}, numbers)
    noise = stored[".noise"]
    if noise.shape[1] != start.task.start().noise_dim or not agree(_probes(start, noise), stored[".probes"]):
        raise CheckpointError("another problem: its target differs")


def check_numbers(stored: Arrays, stated: Arrays) -> None:
    """Each stored array must equal the stated one of its name, to the rounding of the coarser."""
    for name, found in stored.items():
        wanted = stated[name]
        eps = max(np.finfo(each.dtype if each.dtype.kind == "f" else float).eps for each in (found, wanted))
        with np.errstate(over="ignore"):
            wanted = wanted.astype(found.dtype) if found.dtype.kind == "f" else wanted
        if found.shape != wanted.shape or not np.allclose(found, wanted, _ROUNDINGS * eps, 0, equal_nan=True):
            raise CheckpointError(f"another problem: its {name[1:]} differs")


def stated_numbers(start: Run) -> dict[str, np.ndarray]:
    """The leaves of the task that the caller gave."""
    task = {name: array for name, array in arrays_of(start.task).items() if is_stated(start.task, name)}
    return prefixed(".task", task)


def given_adapter(start: Run) -> Any:
    """The caller's, or None."""
    return next((stage.method for stage in start.stages if hasattr(stage.method, "label")), None)


def _settings(start: Run) -> dict[str, np.ndarray]:
    task, adapter = start.task, given_adapter(start)
    given = [name for name in task.stated if getattr(task, name) is not None]
    return {
        ".kind": np.array(f"{getattr(task, 'label', type(task).__name__)}({', '.join(given)})"),
        ".key": as_array(start.key),
        ".budget": np.array(start.stages[-1].limit),
        ".adapter": np.array("" if adapter is None else adapter.label),
        ".precision": np.array(np.dtype(start.precision or default_float()).name),
    }


def _numbers(start: Run) -> dict[str, np.ndarray]:
    # The order of the arrays in a user's traced code is JAX's to change.
    place = {} if isinstance(start.place, Captured) else prefixed(".place", arrays_of(start.place))
    return stated_numbers(start) | place | {".rtol": np.asarray(np.nan if start.rtol is None else start.rtol)}


def _probes(start: Run, noise: np.ndarray) -> np.ndarray:
    return np.asarray(start.placed(transformed(start.task.start(), noise)))


@portable()
def transformed(distribution: Any, noise: Any) -> Any:
    return over_points(distribution.transform)(noise)
