"""Errors, coverage, flags and times, from the yardstick's records."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from experiments.outside.cases import Problem
from experiments.outside.records import Record
from experiments.results import save_numbers, save_plot
from experiments.tools import geometric_mean, print_table, rms

_WRONG_MEAN = 0.25  # In posterior deviations. The published means are good to about 0.01.


class Score(NamedTuple):
    """Of one method at one budget.

    Attributes:
        error: The root mean square over all runs, flagged or not. A run without an answer errs by 1, or 100%.
        trusted: The runs that were not flagged.
        judged: Those of them whose truth is known.
        covered: Those of them whose 95% interval, widened by the reference's own error, holds it.
        silently_wrong: Trusted runs whose 99.9% interval misses it, or that have a wrong posterior mean.
    """

    error: float
    first: float
    warm: float
    runs: int
    trusted: int
    judged: int
    covered: int
    silently_wrong: int

    @classmethod
    def of(cls, records: Sequence[Record], problem: Problem, relative: bool) -> "Score":
        value, std_error, freedom, status, _, mean_error = map(
            np.array, zip(*(each.answer for each in records), strict=True)
        )
        errors, trusted = value - problem.truth, status == "ok"
        with np.errstate(invalid="ignore", divide="ignore"):
            chances = 2 * stats.t.sf(np.abs(errors) / np.hypot(std_error, problem.truth_error), freedom)
        judged = trusted & math.isfinite(problem.truth)
        wrong = (judged & ~(chances >= 1e-3)) | (trusted & (mean_error > _WRONG_MEAN))
        errors = np.where(np.isfinite(value), errors / (abs(problem.truth) if relative else 1), 1.0)
        first, *later = (each.seconds for each in records)
        counts = (int(np.sum(each)) for each in (trusted, judged, judged & (chances > 0.05), wrong))
        error = rms(errors) if math.isfinite(problem.truth) else math.nan
        return cls(error, first, float(np.median(later)), len(records), *counts)

    @classmethod
    def pooled(cls, scores: Sequence["Score"]) -> "Score":
        """The median problem's error and times, and the counts of all."""
        columns = list(zip(*scores, strict=True))
        return cls(*map(_median, columns[:3]), *map(sum, columns[3:]))

    def cells(self, relative: bool) -> list[str]:
        shares = (self.covered, self.judged), (self.runs - self.trusted, self.runs), (self.silently_wrong, self.runs)
        return [
            _figure(100 * self.error, "%") if relative else _figure(self.error, ""),
            *(f"{100 * part / whole:.1f}%" if whole else "–" for part, whole in shares),
            *(_figure(seconds, " s") for seconds in (self.first, self.warm)),
        ]


def scored(
    problems: Sequence[Problem], records: Iterable[Record], relative: bool
) -> Iterator[tuple[Problem, int, str, Score]]:
    """For each problem, budget and method."""
    groups: dict[tuple[str, int, str], list[Record]] = defaultdict(list)
    for record in records:
        groups[record.problem, record.budget, record.method].append(record)
    for problem in problems:
        for _, budget, method in sorted((key for key in groups if key[0] == problem.name), key=lambda key: key[1]):
            yield problem, budget, method, Score.of(groups[problem.name, budget, method], problem, relative)


def save_report(name: str, problems: Sequence[Problem], records: Iterable[Record], relative: bool) -> None:
    """Errors are plotted against the budget if there are several, and otherwise against time."""
    found = list(scored(problems, records, relative))
    columns = "problem", "dim", "held_out", "budget", "method", "rmse", "first_s", "warm_s", *Score._fields[3:]
    save_numbers(
        name, columns, ((each.name, each.dim, each.held_out, *labels, *score) for each, *labels, score in found)
    )
    if len({budget for _, budget, *_ in found}) > 1:
        # Each method is moved a little to the side, or its points would hide the others'.
        places = {method: 1.1**at for at, method in enumerate(dict.fromkeys(row[2] for row in found))}
        panels = {"calls": [(method, budget * places[method], score.error) for _, budget, method, score in found]}
    else:
        panels = {
            "first call, s": [(method, score.first, score.error) for *_, method, score in found],
            "warm time, s": [(method, score.warm, score.error) for *_, method, score in found],
        }
    save_plot(name, panels)


def print_report(title: str, problems: Sequence[Problem], records: Iterable[Record], relative: bool) -> None:
    """Each problem, then the summaries."""
    rows, sets = [], defaultdict(list)
    for problem, budget, method, score in scored(problems, records, relative):
        rows.append((problem.name + " (held out)" * problem.held_out, budget, method, *score.cells(relative)))
        for name in ("all", "held out" if problem.held_out else "development"):
            sets[name, budget, method].append(score)
    columns = "budget", "method", "error", "coverage", "flagged", "silently wrong", "first call", "warm"
    print_table(f"{title}: each problem", ("problem", *columns), rows)
    summaries = (
        (f"{name} ({len(scores)})", budget, method, *Score.pooled(scores).cells(relative))
        for (name, budget, method), scores in sorted(sets.items(), key=lambda item: item[0][:2])
    )
    print_table(f"{title}: the median problem, and shares of all runs", ("problems", *columns), summaries)


def print_efficiency(problems: Sequence[Problem], records: Sequence[Record], baseline: str) -> None:
    """The warm time × error² of jais, over that of a peer."""

    def ratio(problem: Problem) -> float:
        own = ([each for each in records if each[:2] == (problem.name, method)] for method in ("jais", baseline))
        ours, theirs = (Score.of(each, problem, True) for each in own)
        return ours.warm * ours.error**2 / (theirs.warm * theirs.error**2) if theirs.error else math.nan

    if {"jais", baseline} <= {record.method for record in records}:
        ratios = {problem.name: ratio(problem) for problem in problems}
        rows = [*ratios.items(), ("geometric mean", geometric_mean(list(ratios.values())))]
        print_table(f"Time × error², over that of {baseline}", ("problem", "ratio"), rows)


def _median(values: Sequence[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return float(np.median(known)) if known else math.nan


def _figure(value: float, unit: str) -> str:
    return "–" if math.isnan(value) else f"{float(f'{value:.2g}'):,g}{unit}"
