"""Where the experiments' figures go."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.tools import ROOT

FOLDER = ROOT / "build" / "experiments"


def panels(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(4.6 * columns, 3.3 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def save(figure: Figure, name: str) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(FOLDER / f"{name}.png", dpi=110)
    print(f"\nFigure: {(FOLDER / name).relative_to(ROOT)}.png")
