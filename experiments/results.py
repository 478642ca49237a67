"""Results that are too many for a table: a file of numbers, and a plot of errors against what they cost."""

import csv
from collections.abc import Iterable, Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from experiments.tools import ROOT

FOLDER = ROOT / "build" / "results"
Point = tuple[str, float, float]
"""A method, its cost and its error."""


def save_numbers(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """With floats to three digits."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    with (path := FOLDER / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([f"{cell:.3g}" if isinstance(cell, float) else cell for cell in row] for row in rows)
    print(f"\nNumbers: {path.relative_to(ROOT)}")


def save_plot(name: str, panels: Mapping[str, Sequence[Point]]) -> None:
    """Each panel's key names its cost."""
    methods = dict.fromkeys(point[0] for points in panels.values() for point in points)
    figure = Figure(figsize=(8.8, 3.8), layout="constrained")
    axes = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for ax, (cost, points) in zip(axes, panels.items(), strict=True):
        for method, marker in zip(methods, "os^D", strict=False):
            own = [point for point in points if point[0] == method]
            ax.loglog([point[1] for point in own], [point[2] for point in own], marker, alpha=0.7, label=method)
        ax.set_xlabel(cost)
        ax.xaxis.set_minor_formatter(NullFormatter())
    axes[0].set_ylabel("RMSE")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(methods))
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(path := FOLDER / f"{name}.png", dpi=110)
    print(f"Plot: {path.relative_to(ROOT)}")
