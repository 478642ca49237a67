"""The manual's picture of the default method: `python -m experiments.published.phases`."""

import sys

import jax
import numpy as np
from scipy import integrate, stats

import jais
from experiments.published.figures import panels, save
from experiments.tools import SEED, print_table

_SHOWN = 1024  # Points in a panel.


def score(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """It reaches zero above a parabola, and left of a line."""
    return np.maximum(y - 4 - 0.25 * (x - 1) ** 2, -4.2 - x)


def truth() -> float:
    above, _ = integrate.quad(lambda x: stats.norm.pdf(x) * stats.norm.sf(4 + 0.25 * (x - 1) ** 2), -4.2, 10)
    return float(stats.norm.sf(4.2) + above)


def main(quick: bool = False) -> None:
    batches: list[np.ndarray] = []
    learning: list[int] = []

    def recorded(points: np.ndarray) -> np.ndarray:
        batches.append(points.copy())
        return score(*points.T)

    def watch(_: int, result: jais.Estimate | None) -> None:
        if result is None:
            learning.append(len(batches))

    function, budget = jais.black_box(recorded, batched=True), 5_000 if quick else 20_000
    estimate = jais.probability(
        jax.random.key(SEED), function, jais.Gaussian.standard(2), 0, budget=budget, progress=watch
    )
    # A step of FORM is a point and its two differences.
    explored = 1 + max(index for index, batch in enumerate(batches) if len(batch) == 3)
    fitted = learning[-1]
    phases = {"Explore": batches[:explored], "Fit": batches[explored:fitted], "Estimate": batches[fitted:]}

    figure, axes = panels(1, 3)
    grid = np.meshgrid(*[np.linspace(-7, 7, 281)] * 2)
    for ax, (name, group) in zip(axes, phases.items(), strict=True):
        points = np.concatenate(group)
        ax.contourf(*grid, score(*grid), [0, np.inf], colors="mistyrose")
        ax.contour(*grid, np.hypot(*grid), [1, 2, 3], colors="0.75", linewidths=0.6)
        ax.plot(*points[:_SHOWN].T, ".", markersize=2.5)
        ax.set(title=f"{name}: {len(points):,} evaluations", xlim=(-7, 7), ylim=(-4, 7), aspect="equal")
    axes[0].plot(*np.array([batch[0] for batch in phases["Explore"] if len(batch) == 3]).T, "k+")
    save(figure, "phases")
    row = "two regions", estimate.value, estimate.std_error, truth()
    print_table("The default method", ("event", "estimate", "standard error", "quadrature"), [row])


if __name__ == "__main__":
    main("--quick" in sys.argv)
