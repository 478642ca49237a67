"""Integrals beside vegas: `python -m experiments.bench_integrals`."""

import jax
import numpy as np
import vegas

from experiments.problems.integrals import BUDGET, CUBE_INTEGRALS, CubeIntegral, cube_case
from experiments.tools import Runs, geometric_mean, print_table

REPLICATIONS = 20


def vegas_run(cube: CubeIntegral) -> float:
    """8 × 5,000 evaluations to adapt, then 4 × 15,000 to estimate, with a vectorised integrand."""
    integrand = vegas.lbatchintegrand(lambda x: cube.f(x, np))
    integrator = vegas.Integrator([[0, 1]] * cube.dim)
    integrator(integrand, nitn=8, neval=5000)
    return integrator(integrand, nitn=4, neval=15_000).mean


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    rows = []
    for cube in CUBE_INTEGRALS:
        ours = Runs.of_case(cube_case(cube), REPLICATIONS)
        theirs = Runs.of(lambda seed, cube=cube: vegas_run(cube) / cube.truth - 1, REPLICATIONS)
        rows.append(
            (
                cube.name,
                ours.rmse,
                theirs.rmse,
                theirs.rmse / ours.rmse,
                ours.first,
                ours.warm,
                theirs.warm,
                ours.lead_over(theirs),
            )
        )
    means = [geometric_mean([row[column] for row in rows]) for column in range(1, 8)]
    header = (
        "integral",
        "jais RMSE",
        "vegas RMSE",
        "ratio",
        "jais first call, s",
        "jais warm, s",
        "vegas, s",
        "lead at equal error",
    )
    print_table(f"Integrals, {BUDGET:,} evaluations, {REPLICATIONS} runs", header, [*rows, ("geometric mean", *means)])


if __name__ == "__main__":
    main()
