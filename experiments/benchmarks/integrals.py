"""Integrals beside vegas and Sobol points: `python -m experiments.benchmarks.integrals`."""

import itertools

import jax
import numpy as np
import vegas
from scipy.stats import qmc

from experiments.problems.tuning.integrals import CUBE_INTEGRALS, CubeIntegral, cube_case
from experiments.tools import Runs, print_table, with_means

BUDGETS = (2**14, 2**17)
REPLICATIONS = 20


def _adapted(cube: CubeIntegral, evaluations: float, seed: int) -> tuple[vegas.Integrator, object]:
    integrand = vegas.lbatchintegrand(lambda x: cube.f(x, np))
    integrator = vegas.Integrator([[0, 1]] * cube.dim, ran_array_generator=np.random.default_rng(seed).random)
    integrator(integrand, nitn=8, neval=evaluations // 8)
    return integrator, integrand


def vegas_alone(cube: CubeIntegral, budget: int, seed: int) -> float:
    """Two fifths of the budget to adapt, in 8 steps, then 4 steps to estimate."""
    integrator, integrand = _adapted(cube, 0.4 * budget, seed)
    return integrator(integrand, nitn=4, neval=0.15 * budget).mean


def vegas_with_sobol(cube: CubeIntegral, budget: int, seed: int) -> float:
    """Half of the budget to adapt, then one set of scrambled Sobol points through its map. No error bar."""
    unit = qmc.Sobol(cube.dim, seed=seed).random(budget // 2)
    points, jacobian = np.empty_like(unit), np.empty(len(unit))
    _adapted(cube, budget / 2, seed)[0].map.map(unit, points, jacobian)
    return np.mean(cube.f(points, np) * jacobian)


def sobol_alone(cube: CubeIntegral, budget: int, seed: int) -> float:
    """One set of scrambled points. No error bar."""
    return np.mean(cube.f(qmc.Sobol(cube.dim, seed=seed).random(budget), np))


PEERS = {"vegas": vegas_alone, "vegas's map, Sobol": vegas_with_sobol, "Sobol": sobol_alone}


def row(cube: CubeIntegral, budget: int) -> tuple[object, ...]:
    ours = Runs.of_case(cube_case(cube), REPLICATIONS, budget)
    theirs = [
        Runs.of(lambda seed, p=peer: p(cube, budget, seed) / cube.truth - 1, REPLICATIONS) for peer in PEERS.values()
    ]
    return cube.name, budget, ours.first, ours, *theirs


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    rows = itertools.starmap(row, itertools.product(CUBE_INTEGRALS, BUDGETS))
    print_table(
        f"Integrals, {REPLICATIONS} runs", ("integral", "budget", "first call, s", "jais", *PEERS), with_means(rows)
    )


if __name__ == "__main__":
    main()
