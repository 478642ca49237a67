"""Smooth check integrands beside one set of Sobol points: `python -m experiments.benchmarks.smooth`."""

from collections.abc import Iterator

import jax
import numpy as np
from scipy.stats import qmc

import jais
from experiments.problems.check.integrals import BUDGET, GENZ
from experiments.problems.check.members import Member, members
from experiments.tools import SEED, Runs, print_table

MEMBERS, REPLICATIONS = 2, 4
SMOOTH = ("oscillatory", "product peak", "corner peak", "Gaussian")


def compared(member: Member) -> tuple[Runs, Runs]:
    values, bounds = jax.jit(jax.vmap(member.traceable)), (np.zeros(member.dim), np.ones(member.dim))

    def ours(seed: int) -> float:
        key = jax.random.key(seed)
        return float(jais.integrate(key, member.traceable, *bounds, budget=BUDGET).value) / member.truth - 1

    def theirs(seed: int) -> float:
        return float(values(qmc.Sobol(member.dim, seed=seed, bits=52).random(BUDGET)).mean()) / member.truth - 1

    return Runs.of(ours, REPLICATIONS), Runs.of(theirs, REPLICATIONS)


def rows() -> Iterator[tuple[object, ...]]:
    found: dict[str, list[tuple[Member, Runs, Runs]]] = {family: [] for family in SMOOTH}
    for member in members(SEED, "integrate", GENZ, MEMBERS):
        if member.family in SMOOTH:
            found[member.family].append((member, *compared(member)))
    for family, results in found.items():
        # An error of zero is one of less than a rounding.
        floored = [[runs._replace(rmse=max(runs.rmse, 1e-16)) for runs in pair] for _, *pair in results]
        ratios = [ours.rmse / theirs.rmse for ours, theirs in floored]
        member, ours, theirs = results[np.argmax(ratios)]
        worst = f"{max(ratios):.2g} in {member.dim}-d: {ours.rmse:.1e} against {theirs.rmse:.1e}"
        yield family, len(results), *map(Runs.typical, zip(*floored, strict=True)), sum(r > 2 for r in ratios), worst


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    header = ("family", "problems", "jais", "Sobol", "over twice as far off", "worst ratio")
    print_table(f"{BUDGET:,} evaluations, check set {SEED}", header, rows())


if __name__ == "__main__":
    main()
