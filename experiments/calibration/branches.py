"""Series systems of curved branches, where a search can lose one: `python -m experiments.calibration.branches`."""

from collections.abc import Callable, Iterator

import jax
import numpy as np

import jais
from experiments.calibration.summary import Summary
from experiments.tools import SEED, print_table

CASES = 100
SIZES = (2, 1000), (2, 5000), (5, 20_000), (20, 1000), (20, 5000), (40, 2000), (60, 20_000)
_TRUTH_ERROR = 0.001  # Relative, of the grid.

Score = Callable[[np.ndarray], np.ndarray]


def system(random: np.random.Generator) -> Score:
    """Two or three parabolas in the first two inputs, at any angles and with like indices. Most bend outwards."""
    count = random.integers(2, 4)
    angles, shifts = random.uniform(0, 2 * np.pi, count), random.uniform(-1, 1, count)
    indices = random.uniform(3, 4.5) + random.uniform(0, 0.4, count)
    bends = (random.random(count) < 0.75) * random.uniform(-0.06, 0.5, count)
    units = np.exp(random.uniform(-0.5, 0.5, count) * random.integers(2))

    def score(points: np.ndarray) -> np.ndarray:
        turned = (points[:, :1] + 1j * points[:, 1:2]) * np.exp(-1j * angles)
        return np.max(units * (turned.real - indices - bends * (turned.imag - shifts) ** 2), axis=1)

    return score


def probability(score: Score) -> float:
    """On a polar grid."""
    angles, edges = (np.arange(720) + 0.5) * np.pi / 360, np.linspace(2, 7.5, 1401)
    points = np.outer((edges[1:] + edges[:-1]) / 2, np.exp(1j * angles))
    hits = score(np.column_stack([points.real.ravel(), points.imag.ravel()])).reshape(points.shape) >= 0
    return float(-np.diff(np.exp(-(edges**2) / 2)) @ hits.mean(axis=1))


def rows() -> Iterator[tuple[object, ...]]:
    scores = [system(np.random.default_rng([SEED, index])) for index in range(CASES)]
    truths, keys = np.array([probability(score) for score in scores]), jax.random.split(jax.random.key(SEED), CASES)
    for dim, budget in SIZES:
        functions, target = (jais.black_box(score, batched=True) for score in scores), jais.Gaussian.standard(dim)
        pairs = zip(keys, functions, strict=True)
        runs = jais.Estimate.stack([jais.probability(*pair, target, 0.0, budget=budget) for pair in pairs])
        summary = Summary.of(runs, truths, truth_error=_TRUTH_ERROR * truths)
        yield dim, budget, np.median(np.abs(runs.value / truths - 1)), *summary[1:4]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    header = "inputs", "budget", "median error", "coverage", "flagged", "silently wrong"
    print_table(f"{CASES} series systems, seed {SEED}", header, rows())
