"""Smooth check integrands beside one set of Sobol points: `python -m experiments.benchmarks.smooth [SEED]`."""

import sys
from collections.abc import Iterator

import jax
import numpy as np
from scipy.stats import qmc

import jais
from experiments.problems.check.integrals import BUDGET, GENZ
from experiments.problems.check.members import Member, members
from experiments.tools import Runs, print_table

MEMBERS, REPLICATIONS = 2, 4
SMOOTH = ("oscillatory", "product peak", "corner peak", "Gaussian")


def compared(member: Member, seed: int) -> tuple[Runs, Runs]:
    values, bounds = jax.jit(jax.vmap(member.traceable)), (np.zeros(member.dim), np.ones(member.dim))

    def ours(run: int) -> float:
        key = jax.random.fold_in(jax.random.key(seed), run)
        return float(jais.integrate(key, member.traceable, *bounds, budget=BUDGET).value) / member.truth - 1

    def theirs(run: int) -> float:
        return float(values(qmc.Sobol(member.dim, seed=seed + run, bits=52).random(BUDGET)).mean()) / member.truth - 1

    return Runs.of(ours, REPLICATIONS), Runs.of(theirs, REPLICATIONS)


def rows(seed: int) -> Iterator[tuple[object, ...]]:
    found: dict[str, list[tuple[Member, Runs, Runs]]] = {family: [] for family in SMOOTH}
    for member in members(seed, "integrate", GENZ, MEMBERS):
        if member.family in SMOOTH:
            found[member.family].append((member, *compared(member, seed)))
    for family, results in found.items():
        # An error of zero is one of less than a rounding.
        floored = [[runs._replace(rmse=max(runs.rmse, 1e-16)) for runs in pair] for _, *pair in results]
        ratios = [ours.rmse / theirs.rmse for ours, theirs in floored]
        member, ours, theirs = results[np.argmax(ratios)]
        worst = f"{max(ratios):.2g} in {member.dim}-d: {ours.rmse:.1e} against {theirs.rmse:.1e}"
        yield family, len(results), *map(Runs.typical, zip(*floored, strict=True)), sum(r > 2 for r in ratios), worst


def main(seed: str = "1") -> None:
    jax.config.update("jax_enable_x64", True)
    header = ("family", "problems", "jais", "Sobol", "over twice as far off", "worst ratio")
    print_table(f"{BUDGET:,} evaluations, check set {seed}", header, rows(int(seed)))


if __name__ == "__main__":
    main(*sys.argv[1:])
