"""A long table of `Runs` as a plot of error against time, with its numbers in a file beside it."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from experiments.tools import ROOT, Runs, print_table, with_means

FOLDER = ROOT / "build" / "benchmarks"


def report(name: str, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A row starts with its problem and its budget. Text after a method's runs says which variant they are of."""
    records = []

    def recorded(row: Sequence[Any]) -> Sequence[Any]:
        for method, runs, after in zip(header, row, [*row[1:], ""], strict=True):
            if isinstance(runs, Runs):
                records.append((row[0], row[1], method, after if isinstance(after, str) else "", runs))
        return row

    print_table(title, header, with_means(map(recorded, rows)))
    FOLDER.mkdir(parents=True, exist_ok=True)
    with open(FOLDER / f"{name}.csv", "w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["problem", "budget", "method", "variant", "rmse", "first_s", "warm_s", "runs", "doubted"])
        writer.writerows([*labels, *(f"{number:.3g}" for number in runs)] for *labels, runs in records)
    _plot([(budget, method, runs) for _, budget, method, _, runs in records]).savefig(FOLDER / f"{name}.png", dpi=110)
    print(f"\nPlot and numbers: {(FOLDER / name).relative_to(ROOT)}.png and .csv")


def _plot(points: Sequence[tuple[int, str, Runs]]) -> Figure:
    """A panel for each budget, and in it a point for each problem and method."""
    budgets, methods = (list(dict.fromkeys(point[index] for point in points)) for index in (0, 1))
    figure = Figure(figsize=(4.4 * len(budgets), 3.8), layout="constrained")
    axes = figure.subplots(1, len(budgets), sharex=True, sharey=True, squeeze=False)[0]
    for ax, budget in zip(axes, budgets, strict=True):
        for method, marker in zip(methods, "os^D", strict=False):
            group = [runs for *labels, runs in points if labels == [budget, method]]
            ax.loglog([runs.warm for runs in group], [runs.rmse for runs in group], marker, alpha=0.7, label=method)
        ax.set(title=f"a budget of {budget:,}", xlabel="warm time, s")
        ax.xaxis.set_minor_formatter(NullFormatter())
    axes[0].set_ylabel("RMSE")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(methods))
    return figure
