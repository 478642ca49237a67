"""Check problems of rare events at 500 calls of a NumPy function: `python -m experiments.benchmarks.dear`."""

import math
import sys
from collections.abc import Iterator

import jax
import numpy as np
import openturns as ot

import jais
from experiments.benchmarks.openturns_methods import METHODS, error_of
from experiments.calibration.summary import Summary
from experiments.problems.check import limit_states
from experiments.tools import SEED, Runs, print_table

BUDGET, MAX_DIM, MEMBERS = 500, 10, 3
REPLICATIONS, PEER_REPLICATIONS = 20, 4


def _marginal(kind: int, size: float, spread: float) -> ot.Distribution:
    makers = (
        lambda: ot.Normal(size, size * spread),
        lambda: ot.LogNormal(math.log(size), spread),
        lambda: ot.Gumbel(size * spread, size),
        lambda: ot.WeibullMin(size, 1 / spread),
    )
    return makers[kind]()


def rows() -> Iterator[tuple[object, ...]]:
    members = [member for member in limit_states.limit_states(SEED, MEMBERS) if member.dim <= MAX_DIM]
    covered, summaries, theirs = [], [], {method: [] for method in METHODS}
    for number, member in enumerate(members):
        keys = jax.random.split(jax.random.fold_in(jax.random.key(SEED), number), REPLICATIONS)
        terms = jais.black_box(member.plain), limit_states.target(SEED, member.dim), 0.0
        runs = jais.Estimate.stack([jais.probability(key, *terms, budget=BUDGET) for key in keys])
        summaries.append(Summary.of(runs, member.truth))
        low, high = runs.interval()
        covered.append(np.mean((low <= member.truth) & (member.truth <= high)))
        inputs = [_marginal(*item) for item in limit_states.marginals(SEED, member.dim)]
        problem = lambda points, f=member.plain: [-f(point) for point in points], inputs, member.truth, BUDGET
        for method, found in theirs.items():
            found.append(Runs.of(lambda seed, m=method, p=problem: error_of(m, *p, seed), PEER_REPLICATIONS))
    whole = Summary.pooled(summaries)
    yield "jais", np.median([summary.rmse for summary in summaries]), whole.flagged, whole.coverage, whole.silent_misses
    theirs["the best for each problem, in hindsight"] = list(map(min, *theirs.values()))
    for method, found in theirs.items():
        failed = np.mean([runs.doubted / runs.count for runs in found])
        yield f"OpenTURNS, {method}", np.median([runs.rmse for runs in found]), failed, "", ""
    print(
        f"\n{len(members)} problems. Of all runs of jais, flagged or not, {np.mean(covered):.3f} cover.",
        file=sys.stderr,
    )


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    header = ("method", "median RMSE", "flagged, or no answer", "coverage", "silently wrong")
    print_table(f"{BUDGET:,} evaluations, check set {SEED}, up to {MAX_DIM} dimensions", header, rows())


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
