"""What the scripts share: timing and tables."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from experiments.problems import Case

ROOT = Path(__file__).parents[1]


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """A function's result, and the least time that it took."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return result, min(times)


class Runs(NamedTuple):
    """A method's error over seeds, and the seconds of its first call and of a typical later one."""

    rmse: float
    first: float
    warm: float

    @classmethod
    def of(cls, error: Callable[[int], float], count: int, *, seconds: float = math.inf) -> "Runs":
        """A slow method stops after `seconds`, but runs at least three times."""
        errors, times = [], []
        while len(errors) < count and (len(errors) < 3 or sum(times[1:]) < seconds):
            found, took = timed(lambda: error(len(errors)))
            errors.append(found)
            times.append(took)
        return cls(rms(errors), times[0], float(np.median(times[1:])))

    @classmethod
    def of_case(cls, case: Case, count: int) -> "Runs":
        unit = abs(case.truth) if case.relative else 1
        return cls.of(
            lambda seed: (float(case.solve(jax.random.key(seed), budget=case.budget).value) - case.truth) / unit, count
        )

    def lead_over(self, other: "Runs") -> float:
        """The other's time to reach this error, over this time, if its error falls with the root of its time."""
        return other.rmse**2 * other.warm / (self.rmse**2 * self.warm)


def rms(errors: ArrayLike | Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(np.asarray(errors, float)))))


def geometric_mean(values: Sequence[float]) -> float:
    """Of those that are not NaN, which stands for a run that failed."""
    return float(np.exp(np.nanmean(np.log(values))))


def with_summary(
    rows: Iterable[Sequence[Any]], name: str, summarize: Callable[[Sequence[float]], float] = geometric_mean
) -> Iterator[Sequence[Any]]:
    """Each row as it comes, then a row that sums up each column after the first."""
    seen = []
    for row in rows:
        seen.append(row[1:])
        yield row
    yield name, *map(summarize, zip(*seen, strict=True))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time, with floats to three digits."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return value
    number = float(value)
    if isinstance(value, int):
        return f"{value:,}"
    return f"{float(f'{number:.3g}'):,.0f}" if 1000 <= abs(number) < 1e6 else f"{number:.3g}"
