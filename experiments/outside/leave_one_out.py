"""The roaches' leave-one-out elpd by `Posterior.loo`, by ArviZ's smoothed weights, and by quadrature.

python -m experiments.outside.leave_one_out --data FOLDER
"""

import argparse
import itertools
import time
import warnings
from pathlib import Path

import arviz
import jax
import numpy as np
from scipy import special, stats

import jais
from experiments.problems.outside.posteriors.base import Data, read
from experiments.problems.outside.posteriors.regressions import roaches
from experiments.tools import SEED

PRIOR_SCALES = np.array([5, 2.5, 2.5, 2.5])
NODES = 5  # On each axis.


def by_quadrature(data: Data, nodes: int = NODES) -> np.ndarray:
    """Each log p(y) − log p(y₋ᵢ), by Gauss-Hermite rules about the modes."""
    counts, offset = data["y"], np.log(data["exposure2"])
    design = np.column_stack([np.ones(len(counts)), np.sqrt(data["roach1"]), data["treatment"], data["senior"]])
    roots, weights = special.roots_hermitenorm(nodes)
    grid = np.array(list(itertools.product(roots, repeat=4)))
    log_weights = np.log(list(itertools.product(weights, repeat=4))).sum(axis=1) + (grid**2).sum(axis=1) / 2

    def log_evidence(kept: np.ndarray) -> float:
        x, y, mode = design[kept], counts[kept], np.array([np.log(counts.mean()), 0, 0, 0])
        for _ in range(50):
            rates = np.exp(x @ mode + offset[kept])
            precision = x.T * rates @ x + np.diag(PRIOR_SCALES**-2)
            mode += np.linalg.solve(precision, x.T @ (y - rates) - mode / PRIOR_SCALES**2)
        root = np.linalg.cholesky(np.linalg.inv(precision))
        points = mode + grid @ root.T
        logs = stats.poisson.logpmf(y, np.exp(points @ x.T + offset[kept])).sum(axis=1)
        logs += stats.norm.logpdf(points, 0, PRIOR_SCALES).sum(axis=1)
        return special.logsumexp(logs + log_weights) + np.log(np.diag(root)).sum()

    return log_evidence(np.ones(len(counts), bool)) - np.array(
        list(map(log_evidence, ~np.eye(len(counts), dtype=bool)))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder with roaches.csv of rstanarm")
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--float32", action="store_true")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", not arguments.float32)
    data = read(arguments.data / "roaches.csv")
    truth, model = by_quadrature(data), jais.interop.from_numpyro(roaches, data)
    print(f"quadrature: {truth.sum():.4f}")
    for seed in range(SEED, SEED + arguments.runs):
        result = jais.posterior(jax.random.key(seed), *model)
        start = time.perf_counter()
        loo = result.loo()
        worst = np.max(np.abs(loo.pointwise.value - truth))
        print(f"{loo}; {time.perf_counter() - start:.0f} s; the worst observation is off by {worst:.4f}")
        with warnings.catch_warnings(action="ignore"):
            smoothed = arviz.loo(result.to_arviz(jax.random.key(seed), log_likelihood=True), pointwise=True)
        elpd = smoothed.elpd_loo if arviz.__version__.startswith("0.") else smoothed.elpd
        print(
            f"ArviZ on 4,000 draws: {elpd:.1f}, with {int((smoothed.pareto_k > 0.7).sum())} of k over 0.7", flush=True
        )


if __name__ == "__main__":
    main()
