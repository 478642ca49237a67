"""Losses of hundreds of inputs beside plain Monte Carlo: `python -m experiments.benchmarks.portfolios [RUNS]`."""

import sys
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

import jais
from experiments.calibration.summary import Summary
from experiments.problems.tuning.portfolios import Compound, Credit
from experiments.tools import SEED, Runs, print_table, timed

BUDGET, LEVEL = 100_000, 0.999


def rows(count: int) -> Iterator[tuple[object, ...]]:
    credit, losses = Credit(), Compound()
    factors, copula, claims = credit.factors(), credit.copula(), losses.inputs()
    chance, quantile = credit.truth(), losses.value_at_risk(LEVEL)

    def plain_quantile(seed: int) -> float:
        random = np.random.default_rng(seed)
        years = np.repeat(np.arange(BUDGET), random.poisson(losses.rate, BUDGET))
        return np.quantile(np.bincount(years, random.lognormal(0, losses.spread, len(years))), LEVEL) / quantile - 1

    def default_chance(score: object, target: jais.Distribution) -> object:
        return lambda key: jais.probability(key, score, target, credit.threshold, budget=BUDGET)

    binomial = f"{((1 - chance) / chance / BUDGET) ** 0.5:.2f}, by formula"
    for name, solve, truth, runs, plain in (
        ("credit, by factors", default_chance(credit.defaults_of_factors, factors), chance, count, binomial),
        ("credit, by a copula", default_chance(jnp.sum, copula), chance, count // 2, binomial),
        (
            "compound loss, VaR",
            lambda key: jais.tail_risk(key, losses.loss, claims, LEVEL, budget=BUDGET).value_at_risk,
            quantile,
            count,
            Runs.of(plain_quantile, 20),
        ),
    ):
        keys = jax.random.split(jax.random.key(SEED), runs)
        found, times = zip(*(timed(lambda key=key, solve=solve: solve(key)) for key in keys), strict=True)
        found = jais.Estimate.stack(found)
        summary, worst = Summary.of(found, truth), np.max(np.abs(found.value / truth - 1))
        yield name, f"{truth:.5g}", runs, summary.rmse, worst, summary.flagged, times[0], np.median(times[1:]), plain


def main(count: str = "10") -> None:
    jax.config.update("jax_enable_x64", True)
    header = ("problem", "truth", "runs", "RMSE", "worst", "flagged", "first call, s", "warm, s", "plain Monte Carlo")
    print_table(f"{BUDGET:,} evaluations", header, rows(int(count)))


if __name__ == "__main__":
    main(*sys.argv[1:])
