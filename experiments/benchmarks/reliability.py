"""Tuning problems of rare events beside OpenTURNS: `python -m experiments.benchmarks.reliability`."""

import itertools

import jax
import numpy as np
import openturns as ot

from experiments.benchmarks.error_and_time import report
from experiments.benchmarks.openturns_methods import METHODS, error_of
from experiments.problems.tuning.reliability import CHALLENGE, LimitState, case, log_parameters
from experiments.tools import Runs

BUDGETS = (5000, 50_000)
REPLICATIONS = 8
_SECONDS_FOR_A_METHOD = 0.5


def _marginal(name: str, first: float, second: float) -> ot.Distribution:
    if name == "lognormal":
        return ot.LogNormal(*log_parameters(first, second))
    return (
        ot.Exponential(1 / first)
        if name == "exponential"
        else {"normal": ot.Normal, "uniform": ot.Uniform}[name](first, second)
    )


def row(problem: LimitState, budget: int) -> tuple[object, ...]:
    terms = lambda points: problem.g(points.T, np), [_marginal(*item) for item in problem.inputs], problem.truth, budget
    # Directional sampling calls the function point by point, which at the larger budget would take an hour.
    methods = [method for method in METHODS if method != "directional" or budget == BUDGETS[0]]
    theirs = {
        method: Runs.of(lambda seed, m=method: error_of(m, *terms, seed), REPLICATIONS, seconds=_SECONDS_FOR_A_METHOD)
        for method in methods
    }
    ours, best = Runs.of_case(case(problem), REPLICATIONS, budget), min(theirs, key=lambda name: theirs[name].rmse)
    return problem.name, budget, ours.first, ours, theirs[best], best.partition(",")[0]


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    report(
        "rare-events",
        f"Rare events, up to {REPLICATIONS} runs",
        ("problem", "budget", "first call, s", "jais", "OpenTURNS's best", "which"),
        itertools.starmap(row, itertools.product(CHALLENGE, BUDGETS)),
    )


if __name__ == "__main__":
    main()
