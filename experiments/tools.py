"""What the scripts share: their seed, timing and tables."""

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from experiments.problems import Case

ROOT = Path(__file__).parents[1]
# Of every run's keys, and of the problems that are drawn at random. Seed 1 is the one to develop on.
SEED = int(os.environ.get("SEED", "1"))


def for_device(count: int) -> int:
    """A batch size that suits a CPU, scaled up to fill an accelerator."""
    return count * (1 if jax.default_backend() == "cpu" else 64)


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """A function's result, and the least time that it took."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return result, min(times)


class Runs(NamedTuple):
    """A method's error over seeds, and the seconds of its first call and of a typical later one.

    Attributes:
        doubted: How many runs were flagged, or gave no answer. Their errors count, the latter as 100%.
    """

    rmse: float
    first: float
    warm: float
    count: int
    doubted: int

    @classmethod
    def of(cls, error: Callable[[int], float], count: int, *, seconds: float = math.inf) -> "Runs":
        """`error` takes a seed, and gives NaN for no answer. A slow method stops after `seconds` and three runs."""
        errors, times = [], []
        while len(errors) < count and (len(errors) < 3 or sum(times[1:]) < seconds):
            found, took = timed(lambda: error(SEED + len(errors)))
            errors.append(found)
            times.append(took)
        failed = ~np.isfinite(errors)
        return cls(rms(np.where(failed, 1.0, errors)), times[0], float(np.median(times[1:])), len(errors), failed.sum())

    @classmethod
    def of_case(cls, case: Case, count: int, budget: int) -> "Runs":
        flags = []

        def error(seed: int) -> float:
            estimate = case.solve(jax.random.key(seed), budget=budget)
            flags.append(not estimate.ok)
            return (float(estimate.value) - case.truth) / (abs(case.truth) if case.relative else 1)

        return cls.of(error, count)._replace(doubted=sum(flags))

    @classmethod
    def typical(cls, many: Sequence["Runs"]) -> "Runs":
        """Geometric means."""
        columns = list(zip(*many, strict=True))
        return cls(*map(geometric_mean, columns[:3]), *map(sum, columns[3:]))

    def __str__(self) -> str:
        doubts = f" ({self.doubted} of {self.count})" * bool(self.doubted)
        return f"{self.rmse:.1e} in {float(f'{self.warm * 1000:.2g}'):,g} ms{doubts}".replace("e-0", "e-").replace(
            "e+0", "e"
        )


def rms(errors: ArrayLike | Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(np.asarray(errors, float)))))


def geometric_mean(values: Sequence[float]) -> float:
    """Of those that are not NaN, which stands for a run that failed."""
    return float(np.exp(np.nanmean(np.log(values))))


def with_means(rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    """Each row as it comes, then the geometric means for each budget. A row starts with a name and a budget."""
    seen: dict[int, list[Sequence[Any]]] = {}
    for row in rows:
        seen.setdefault(row[1], []).append(row[2:])
        yield row
    for budget, group in seen.items():
        columns = zip(*group, strict=True)
        means = {Runs: Runs.typical, float: geometric_mean}
        yield "geometric mean", budget, *(means.get(type(column[0]), lambda _: "")(column) for column in columns)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time, with floats to three digits."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, str | Runs):
        return str(value)
    number = float(value)
    if isinstance(value, int):
        return f"{value:,}"
    return f"{float(f'{number:.3g}'):,.0f}" if 1000 <= abs(number) < 1e6 else f"{number:.3g}"
