"""Hierarchies and many dimensions, at default settings: `python -m experiments.calibration.posteriors [RUNS]`."""

import operator
import sys
from collections.abc import Iterator

import jax

import jais
from experiments.calibration.summary import Summary
from experiments.problems.tuning.hierarchies import hard_models
from experiments.tools import SEED, print_table


def rows(count: int) -> Iterator[tuple[object, ...]]:
    totals = []
    for number, (model, mean) in enumerate(hard_models()):
        keys = jax.random.split(jax.random.fold_in(jax.random.key(SEED), number), count)
        results = (jais.posterior(key, model.log_density, model.initial()) for key in keys)
        runs = zip(*((each.log_evidence, each.expectation(operator.itemgetter(0))) for each in results), strict=True)
        pairs = zip(runs, (model.log_evidence, mean), strict=True)
        totals.append([Summary.of(jais.Estimate.stack(part), truth, relative=False) for part, truth in pairs])
        yield model.name, *totals[-1][0][:4], *totals[-1][1][1:4]
    evidence, means = map(Summary.pooled, zip(*totals, strict=True))
    yield "geometric mean; shares of all runs", *evidence[:4], *means[1:4]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    shares = "coverage", "flagged", "silently wrong"
    header = "model", "RMSE", *shares, *(f"mean: {name}" for name in shares)
    print_table("Log evidence, and the mean of the first coordinate", header, rows(int([*sys.argv, "20"][1])))
