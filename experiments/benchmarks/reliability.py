"""Rare events beside OpenTURNS: `python -m experiments.benchmarks.reliability`."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import openturns as ot

from experiments.problems.tuning.reliability import BUDGET, CHALLENGE, LimitState, case, log_parameters
from experiments.tools import Runs, print_table, with_summary

REPLICATIONS = 6
_SECONDS_FOR_A_METHOD = 2


def _marginal(name: str, first: float, second: float) -> ot.Distribution:
    if name == "lognormal":
        return ot.LogNormal(*log_parameters(first, second))
    return (
        ot.Exponential(1 / first)
        if name == "exponential"
        else {"normal": ot.Normal, "uniform": ot.Uniform}[name](first, second)
    )


def _cross_entropy(event: ot.ThresholdEvent) -> Any:
    return ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.1)


METHODS: dict[str, Callable[[ot.ThresholdEvent], Any]] = {
    "cross-entropy": _cross_entropy,
    "NAIS": lambda event: ot.NAIS(event, 0.1),
    "subset": ot.SubsetSampling,
}


def openturns_error(problem: LimitState, method: str, seed: int) -> tuple[float, int]:
    """The error and the evaluations. The budget is shared among the levels that the truth needs; NaN past thrice it."""
    spent = 0

    def margins(points: Any) -> np.ndarray:
        nonlocal spent
        spent += len(points)
        if spent > 3 * BUDGET:
            raise RuntimeError("over budget")
        return problem.g(np.asarray(points).T, np)[:, None]

    inputs = ot.RandomVector(ot.JointDistribution([_marginal(*item) for item in problem.inputs]))
    function = ot.PythonFunction(len(problem.inputs), 1, func_sample=margins)
    try:
        algorithm = METHODS[method](ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), ot.Less(), 0.0))
    except TypeError:  # NAIS takes no bounded inputs.
        return math.nan, 1
    levels = math.ceil(-math.log10(problem.truth))
    size = BUDGET // (levels if method == "subset" else min(levels, math.ceil(levels / 2) + 1)) // 10 * 10
    # The kernel estimate of NAIS costs the square of this, so a whole budget would take it minutes.
    algorithm.setBlockSize(min(size, 2000) if method == "NAIS" else size)
    algorithm.setMaximumOuterSampling(1)
    ot.RandomGenerator.SetSeed(seed)
    try:
        algorithm.run()
    except (RuntimeError, TypeError, ValueError):
        return math.nan, max(spent, 1)
    return algorithm.getResult().getProbabilityEstimate() / problem.truth - 1, spent


def openturns_runs(problem: LimitState, method: str) -> Runs:
    """Error and time are scaled to the budget, as if the error fell with the root of the evaluations."""
    shares = []

    def error(seed: int) -> float:
        value, spent = openturns_error(problem, method, seed)
        shares.append(spent / BUDGET)
        return value * math.sqrt(shares[-1])

    runs = Runs.of(error, REPLICATIONS, seconds=_SECONDS_FOR_A_METHOD)
    return runs._replace(warm=runs.warm / np.mean(shares))


def row(problem: LimitState) -> tuple[object, ...]:
    ours = Runs.of_case(case(problem), REPLICATIONS)
    theirs = [openturns_runs(problem, method) for method in METHODS]
    lead = np.nanmin([ours.lead_over(runs) for runs in theirs])
    return problem.name, ours.rmse, *(runs.rmse for runs in theirs), ours.first, ours.warm, lead


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    ot.Log.Show(ot.Log.NONE)
    print_table(
        f"Rare events, {BUDGET:,} evaluations, up to {REPLICATIONS} runs",
        ("problem", "jais RMSE", *METHODS, "first call, s", "warm, s", "lead over the best at equal error"),
        with_summary(map(row, CHALLENGE), "geometric mean"),
    )


if __name__ == "__main__":
    main()
