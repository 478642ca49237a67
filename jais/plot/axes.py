"""Where a figure is drawn."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def on_axes(ax: Axes | None) -> tuple[Figure, Axes]:
    if ax is None:
        # Only here, so that drawing on one's own axes starts no window system.
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(6.4, 4.0), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    figure = ax.figure.figure
    return figure, ax
