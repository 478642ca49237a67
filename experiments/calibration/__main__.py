"""The study on check problems: `python -m experiments.calibration --help`."""

import argparse
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

import jais
from experiments.calibration.summary import Summary
from experiments.problems import Case
from experiments.problems.check import contracts, integrals, limit_states, losses, posteriors
from experiments.tools import SEED, geometric_mean, print_table, timed

# Each task's problems, and the names of the estimates that one run gives.
TASKS: dict[str, tuple[Callable[[int, int], Iterator[Case]], tuple[str, ...]]] = {
    "integrate": (integrals.cube_cases, ("integrate",)),
    "expectation": (integrals.expectation_cases, ("expectation",)),
    "probability": (limit_states.cases, ("probability",)),
    "posterior": (posteriors.cases, ("log evidence", "posterior mean")),
    "tail_risk": (losses.cases, ("VaR", "ES")),
    "price": (contracts.cases, ("price",)),
}
# Each part of the default method, and the constants that turn it off.
PARTS = {
    "vegas": {"RIVAL_SECOND_MOMENT": 0.0},
    "tensor-train": {"CROSS_SHARE": 0.0},
    "form": {"MIN_SEARCH": math.inf},
    "subsets": {"MIN_SUBSET_STEPS": math.inf},
    "newton": {"NEWTON_SHARE": 0.0},
    "funnel": {"FUNNEL_SHARE": 0.0},
    "chains": {"MIN_DIM_TO_EXPLORE": math.inf},
    "copula": {"MIN_DIM_FOR_COPULA": math.inf},
    "jumps": {"MIN_DIM_FOR_JUMPS": math.inf},
    "outliers": {"OUTLIER_SHARE": 0.0},
}
HEADER = ("runs", "RMSE", "median RMSE", "coverage", "flagged", "silently wrong", "first call, s", "warm, s")


class Result(NamedTuple):
    """One estimate on one problem. `first` is NaN if an earlier problem had the same shapes."""

    estimate: str
    problem: str
    summary: Summary
    first: float
    warm: float


def results(task: str, flags: argparse.Namespace) -> Iterator[Result]:
    make_cases, estimates = TASKS[task]
    seen = set()
    for number, case in enumerate(make_cases(SEED, flags.members)):
        if not re.search(flags.only, case.name):
            continue
        limits = {"budget": flags.budget or case.budget} | ({"rtol": case.rtol} if flags.rtol and case.rtol else {})
        keys = jax.random.split(jax.random.fold_in(jax.random.key(SEED), number), flags.replications)
        runs, times = zip(*(timed(lambda key=key: case.solve(key, **limits)) for key in keys), strict=True)  # noqa: B023
        shapes = case.name.rpartition(", ")[2]
        first = np.nan if shapes in seen else times[0]
        seen.add(shapes)
        for index, name in enumerate(estimates):
            part = jax.tree.map(lambda *leaves, i=index: np.array([np.ravel(leaf)[i] for leaf in leaves]), *runs)
            summary = Summary.of(part, np.ravel(case.truth)[index], relative=case.relative)
            yield Result(name, case.name, summary, first, float(np.median(times[1:])))


def totals(group: Sequence[Result]) -> tuple[object, ...]:
    """Errors and times are geometric means over problems. The shares are over all their runs."""
    whole = Summary.pooled([result.summary for result in group])
    firsts = [result.first for result in group if not np.isnan(result.first)]
    times = geometric_mean(firsts) if firsts else np.nan, geometric_mean([result.warm for result in group])
    return whole.count, whole.rmse, np.median([result.summary.rmse for result in group]), *whole[1:4], *times


def grouped(found: Iterable[Result], label: Callable[[Result], str]) -> Iterator[tuple[object, ...]]:
    groups: dict[str, list[Result]] = {}
    for result in found:
        groups.setdefault(label(result), []).append(result)
    return ((name, *totals(group)) for name, group in groups.items())


def main() -> None:
    parser = argparse.ArgumentParser(description="Run each one-call function on random problems with known answers.")
    parser.add_argument("--task", choices=list(TASKS), action="append", help="default: all")
    parser.add_argument("--only", default="", help="a pattern for the problems' names")
    parser.add_argument("--members", type=int, default=3, help="of each family in each dimension")
    parser.add_argument("--replications", type=int, default=5, help="of each member; at least 2")
    parser.add_argument("--budget", type=int, help="in place of each task's own")
    parser.add_argument("--rtol", action="store_true", help="stop on a tolerance, where the task takes one")
    parser.add_argument("--precision", choices=["float32", "float64"], default="float64")
    parser.add_argument("--details", action="store_true", help="add a row for each family and dimension")
    parser.add_argument("--without", choices=list(PARTS), help="a part of the method to turn off")
    flags = parser.parse_args()
    if flags.without:
        vars(jais.adapt.tuning).update(PARTS[flags.without])
    jax.config.update("jax_enable_x64", flags.precision == "float64")
    found: list[Result] = []

    def rows(task: str) -> Iterator[tuple[object, ...]]:
        own = list(results(task, flags))
        found.extend(own)
        return grouped(own, lambda result: result.estimate)

    title = f"Check set {SEED}, {flags.precision}"
    print_table(title, ("estimate", *HEADER), itertools.chain.from_iterable(map(rows, flags.task or TASKS)))
    each = list(grouped(found, lambda result: f"{result.estimate}: {result.problem}"))
    chosen = [row[:-2] for row in each if flags.details or row[5] >= 0.2 or row[6] > 0]
    title = "Each family and dimension" if flags.details else "Any run silently wrong, or a fifth of them flagged"
    print_table(title, ("problems", *HEADER[:-2]), chosen)


if __name__ == "__main__":
    main()
