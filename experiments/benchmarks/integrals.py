"""Integrals beside vegas: `python -m experiments.benchmarks.integrals`."""

import jax
import numpy as np
import vegas

from experiments.problems.tuning.integrals import BUDGET, CUBE_INTEGRALS, CubeIntegral, cube_case
from experiments.tools import Runs, print_table, with_summary

REPLICATIONS = 20


def vegas_run(cube: CubeIntegral) -> float:
    """8 × 5,000 evaluations to adapt, then 4 × 15,000 to estimate, with a vectorised integrand."""
    integrand = vegas.lbatchintegrand(lambda x: cube.f(x, np))
    integrator = vegas.Integrator([[0, 1]] * cube.dim)
    integrator(integrand, nitn=8, neval=5000)
    return integrator(integrand, nitn=4, neval=15_000).mean


def row(cube: CubeIntegral) -> tuple[object, ...]:
    ours = Runs.of_case(cube_case(cube), REPLICATIONS)
    theirs = Runs.of(lambda seed: vegas_run(cube) / cube.truth - 1, REPLICATIONS)
    ratio, lead = theirs.rmse / ours.rmse, ours.lead_over(theirs)
    return cube.name, ours.rmse, theirs.rmse, ratio, ours.first, ours.warm, theirs.warm, lead


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print_table(
        f"Integrals, {BUDGET:,} evaluations, {REPLICATIONS} runs",
        ("integral", "jais RMSE", "vegas RMSE", "ratio", "first call, s", "warm, s", "vegas, s", "lead at equal error"),
        with_summary(map(row, CUBE_INTEGRALS), "geometric mean"),
    )


if __name__ == "__main__":
    main()
