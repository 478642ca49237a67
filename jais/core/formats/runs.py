"""What can be inherited from a study or a checkpoint of format 2.

Its leaves are those of `.task`, `.clock`, the `.index` of the present stage, and `.states`. Each stage has a pair of a
state and a proposal, in zeros if it had not begun. The last has the estimator's state, and all that was learned.
"""

import re
from typing import Any

import numpy as np

from jais.core.compiling import portable
from jais.core.draws import Draws
from jais.core.formats.batches import batch_sizes, redrawn
from jais.core.inheritance import Inheritance
from jais.core.leaves import Arrays, CheckpointError, arrays_of, prefixed, under
from jais.core.mistakes import agree
from jais.core.run import Run
from jais.core.statement import check_numbers, given_adapter, stated_numbers

_STATED = tuple(f".task.{name}" for name in ("box", "threshold", "upper", "inputs", "initial", "tail"))
_VEGAS_ROUND = 4  # Of an expectation, which was not kept.
_SAME_POINT = 1e-3  # The release drew in float32, and far out that grows.
_SAME_BATCH = 0.9  # Of the draws. Rounding can give one to another component.


def from_study(run: Arrays, start: Run, like: Any) -> tuple[Inheritance, np.ndarray | None]:
    """The inheritance, and the points that were out, if any. `like` is a value of the function."""
    _check_task(run, start)
    _check_place(run, start)
    check_numbers({".rtol": run.get(".rtol", np.array(np.nan))}, {".rtol": np.asarray(start.rtol, float)})
    record, (round_size, group_size) = _inheritance(run, start, like), batch_sizes(run, start)
    if record.is_done:
        return record, None
    index, is_final = int(run[".index"]), _is_estimating(run)
    proposal = under(f".states[{index}][1]{'.proposal' * is_final}", run)
    size = group_size if is_final else len(_survey(run)) if index == 0 and len(_survey(run)) else round_size
    return record, redrawn(run, proposal, start, record.steps, size, is_final=is_final)


def from_checkpoint(stored: Arrays, start: Run) -> tuple[Inheritance, np.ndarray, np.ndarray]:
    """The inheritance, and the last batch's points and values, which the caller must check against the function.

    The file holds neither the key nor the target, so those are known by that batch too.
    """
    points, values = stored["['points']"], stored["['values']"]
    run = {re.sub(r"^\['run'\]\['(\w+)'\]", r".\1", name): array for name, array in stored.items()}
    _check_task(run, start)
    record = _inheritance(run, start, values[0])
    if _is_estimating(run):
        _check_last_group(run, start, points)
        _check_system(run, start, values)
    elif (last := _last_round(run)) is not None:
        _check_points(start.placed(last.astype(float)), points)
    return record, points, values


def _inheritance(run: Arrays, start: Run, like: Any) -> Inheritance:
    last, is_final = f".states[{_last_stage(run)}]", _is_estimating(run)
    num_groups, group_size = int(run[".clock.stage_steps"]) * is_final, batch_sizes(run, start)[1]
    learned, sums = under(f"{last}[1]", run), under(f"{last}[0]", run)
    findings = {name: learned[name] for name in (".settled", ".num_components", ".log_mass")}
    if (logs := learned.get(".witnesses")) is not None:
        findings |= {".witnesses.log_weights": logs, ".witnesses.shares": np.full(len(logs), 1 / len(logs))}
    findings[".control_error"] = np.zeros(())
    if learned.get(".control.used", False):
        hidden = learned[".control.hidden"] / max(num_groups * group_size, 1) ** 0.5
        findings[".control_error"] = np.hypot(learned[".control.rounding"], hidden)
    points, weights, has_arrived = _pool(run, sums if num_groups else {}, start.task.start().dim)
    arrays = {
        ".spent": run[".clock.spent"],
        ".steps": run[".clock.steps"],
        ".points": points,
        ".weights": weights,
        ".has_arrived": np.array(has_arrived),
        ".is_done": np.array(is_final and not run[".clock.more"]),
        ".num_groups": np.array(num_groups),
        ".is_coarse": np.array(learned[".log_mass"].dtype == np.float32),
    }
    arrays |= prefixed(".task", under(".task", run)) | prefixed(".sums", sums) | prefixed(".findings", findings)
    _check_budget(run, start, sums, learned)
    return Inheritance.from_arrays(arrays, start.task, start.empty_sums(like))


def _pool(run: Arrays, kept: Arrays, dim: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """The final draws if they were kept, or else the latest points of adaptation; and whether those had arrived."""
    pools: list[tuple[np.ndarray, np.ndarray, Any]] = []
    for index in range(min(int(run[".index"]) + 1, _last_stage(run))):
        state = under(f".states[{index}][0]", run)
        if ".hits.points" in state:
            pools.append((state[".hits.points"].T, state[".hits.weights"], True))
        for own in (state, under(".own", state), under(".learning", state)):
            if ".pool.points" in own:
                weights = own[".pool.weights"] * (own[".scores"] >= own[".level"])
                pools.append((own[".pool.points"].T, weights, own[".best_ess"] > 0 and own[".trust"] > 1 / 2))
            if ".moves.points" in own and own[".num_steps"]:
                pools.append((own[".moves.points"], own[".scores"] >= own[".level"], own[".at_top"]))
    if ".draws.points" in kept:
        count, values = int(kept[".num_filled"]), kept[".draws.values"]
        logs = (kept[".draws.log_target"] - kept[".draws.log_proposal"].astype(float))[:count]
        # A reliability kept its hits beside its margins.
        logs = np.where((values[:count, :, 0] if values.ndim == 3 else values[:count]) > 0, logs, -np.inf).ravel()
        if np.isfinite(logs).any():
            pools.append((kept[".draws.points"][:count].reshape(-1, dim), np.exp(logs - np.nanmax(logs)), True))
    for points, weights, has_arrived in reversed(pools):
        if (used := weights > 0).any():
            return points[used].astype(float), weights[used] / weights[used].sum(dtype=float), bool(has_arrived)
    return np.zeros((1, dim)), np.zeros(1), False


def _last_stage(run: Arrays) -> int:
    return max((int(found[1]) for name in run if (found := re.match(r"\.states\[(\d+)\]", name))), default=0)


def _is_estimating(run: Arrays) -> bool:
    return bool(run[".index"] == _last_stage(run))


def _survey(run: Arrays) -> np.ndarray:
    """The first batch on the way to an event, whose size is its own. Empty if there was none."""
    return run[".states[0][0][0].points"] if ".states[0][1].regions.count" in run else np.zeros(0)


def _last_round(run: Arrays) -> np.ndarray | None:
    """Its points in the task's space, where a state held them whole: a survey's, and most of an expectation's."""
    if run[".index"] == 0 and len(survey := _survey(run)):
        return survey
    if ".states[0][0].notes.latest.points" not in run or ".task.box.lower" in run:
        return None
    steps = run[".clock.steps"]
    return None if steps == _VEGAS_ROUND else run[f".states[0][0].notes.{'flat' if steps == 1 else 'latest'}.points"]


# What tells a file of another problem.


def _check_task(run: Arrays, start: Run) -> None:
    stored, stated = {name: array for name, array in run.items() if name.startswith(_STATED)}, stated_numbers(start)
    _check_same(stored, stated)
    if any(name.endswith(".clusters.mean") for name in run) != (given_adapter(start) is None):
        raise CheckpointError("another problem: its adapter differs")


def _check_place(run: Arrays, start: Run) -> None:
    stored, stated = (prefixed(".place", leaves) for leaves in (under(".place", run), arrays_of(start.place)))
    traced = [array for name, array in stored.items() if name.startswith(".place.arrays")]
    if traced and not any(name.startswith(".place.arrays") for name in stated):
        # The release traced SciPy's distributions like a user's code. Their own leaves came last among its arrays.
        stored = dict(zip(reversed(stated), reversed(traced), strict=False))
    _check_same(stored, stated)


def _check_same(stored: Arrays, stated: Arrays) -> None:
    if unmatched := stored.keys() ^ stated.keys():
        raise CheckpointError(f"another problem: only one of the two has {min(unmatched)[1:]}")
    check_numbers(stored, stated)


def _check_budget(run: Arrays, start: Run, sums: Arrays, learned: Arrays) -> None:
    """No leaf holds it, but the sizes of the batches follow from it, and so does the end."""
    (round_size, group_size), left = batch_sizes(run, start), start.stages[-1].limit - run[".clock.spent"]
    fits = left >= 0 and all(len(run[name]) == round_size for name in run if name.endswith(".pool.weights"))
    if _is_estimating(run):
        num_groups = run[".clock.stage_steps"]
        fits &= run[".clock.spent"] == learned[".num_evaluations"] + num_groups * group_size
        is_full = ".draws.values" in sums and num_groups >= len(sums[".draws.values"])
        fits &= left >= group_size if run[".clock.more"] else left < group_size or is_full or start.rtol is not None
    if not fits:
        raise CheckpointError("another problem: its budget or tolerance differs")


def _check_last_group(run: Arrays, start: Run, points: np.ndarray) -> None:
    last, step = f".states[{_last_stage(run)}]", int(run[".clock.steps"]) - 1
    proposal = under(f"{last}[1].proposal", run)
    # A posterior's function is all of its target, so the proposal that gradients had fitted need not be drawn.
    if any(".bend." in name for name in proposal):
        return
    _check_points(start.placed(redrawn(run, proposal, start, step, len(points), is_final=True)), points)


def _check_system(run: Arrays, start: Run, values: np.ndarray) -> None:
    """A reliability kept its system's margins, beside the hits, for as many groups as it had room."""
    kept, last = under(f".states[{_last_stage(run)}][0].draws", run), int(run[".clock.stage_steps"]) - 1
    if ".task.event.threshold" in run and last < len(kept[".values"]):
        draws = Draws.at(kept[".points"][last], kept[".log_proposal"][last])
        if not agree(np.asarray(_weighed(start.task, draws, values))[:, 1], kept[".values"][last, :, 1]):
            raise CheckpointError("another problem: its system differs")


@portable()
def _weighed(task: Any, draws: Draws, values: Any) -> Any:
    return task.weigh(draws, values, None).values


def _check_points(found: Any, stored: np.ndarray) -> None:
    found = np.asarray(found)
    if found.shape != stored.shape or np.mean(_are_close(found, stored)) < _SAME_BATCH:
        raise CheckpointError("another problem: its key or target differs")


def _are_close(found: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """For each stored point, beside the batch's spread."""
    found, stored = (each.reshape(len(each), -1).astype(float) for each in (found, stored))
    with np.errstate(all="ignore"):
        spread = np.nanmedian(np.abs(stored - np.nanmedian(stored, axis=0)), axis=0)
        slack = _SAME_POINT * spread + 4 * np.finfo(np.float32).eps * np.abs(stored)
        return np.asarray(np.all((found == stored) | (np.abs(found - stored) <= slack), axis=1))
