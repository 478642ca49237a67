"""A long table of `Runs` as a plot of error against time, with its numbers in a file beside it."""

from collections.abc import Iterable, Sequence
from typing import Any

from experiments.results import Point, save_numbers, save_plot
from experiments.tools import Runs, print_table, with_means


def report(name: str, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A row starts with its problem and its budget. Text after a method's runs says which variant they are of."""
    records = []

    def recorded(row: Sequence[Any]) -> Sequence[Any]:
        for method, runs, after in zip(header, row, [*row[1:], ""], strict=True):
            if isinstance(runs, Runs):
                records.append((row[0], row[1], method, after if isinstance(after, str) else "", runs))
        return row

    print_table(title, header, with_means(map(recorded, rows)))
    columns = "problem", "budget", "method", "variant", "rmse", "first_s", "warm_s", "runs", "doubted"
    save_numbers(name, columns, ((*labels, *runs) for *labels, runs in records))
    panels: dict[str, list[Point]] = {}
    for _, budget, method, _, runs in records:
        panels.setdefault(f"warm time at a budget of {budget:,}, s", []).append((method, runs.warm, runs.rmse))
    save_plot(name, panels)
