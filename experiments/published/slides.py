"""The two integrals in "Adaptive Importance Sampling for Monte Carlo Integration" (Gandhar M. and Julia Z. 2025)."""

import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jais
from experiments.published.figures import panels, save
from experiments.tools import SEED, print_table
from jais import samplers

NUM_STEPS = 20
GRID = np.linspace(-12, 12, 400)


def wavy(x: Array) -> Array:
    return jnp.exp(-(x**2)) * (2 + jnp.sin(5 * x))


def wavy_integral(key: Array, count: int, quick: bool) -> None:
    problem, truth = jais.Problem(lambda x: -(x**2), lambda x: 2 + jnp.sin(5 * x)), 2 * np.pi**0.5
    starts = {
        "N(0, 5²)": jais.Gaussian(0.0, 25.0),
        "N(0, 1)": jais.Gaussian(0.0, 1.0),
        "N(3, 1)": jais.Gaussian(3.0, 1.0),
    }
    methods = {"fixed": samplers.fixed(problem), "adaptive": samplers.cross_entropy(problem)}
    runs = {
        f"{method} from {start}": result
        for method, sampler in methods.items()
        for start, result in samplers.compare(key, sampler, starts, num_steps=NUM_STEPS, num_replications=count).items()
    }
    if not quick:
        found = jais.replicate(key, lambda k: jais.integrate(k, wavy, -np.inf, np.inf, budget=1024 * NUM_STEPS), count)
        runs["jais.integrate"] = samplers.Replications(found, found.ess)
    rows = [(name, run.rmse(truth) / truth, run.coverage(truth), run.flagged) for name, run in runs.items()]
    print_table("The wavy integral, 20,480 evaluations", ("method", "relative RMSE", "coverage", "flagged"), rows)


def bimodal_target(key: Array, count: int, quick: bool) -> None:
    target = jais.Mixture([jais.Gaussian(-5.0, 1.0), jais.Gaussian(5.0, 1.5**2)], [0.4, 0.6])
    problem = jais.Problem(target.log_density, lambda x: jnp.stack([1.0, x]))
    broad, spread = jais.Gaussian(0.0, 25.0), {m: samplers.evenly_spread(-8.0, 8.0, m) for m in (2, 3, 5)}
    # Its last step alone, like the slides' pricer.
    printed = samplers.hard_mixture_as_printed(problem, adapt_steps=NUM_STEPS)
    methods = {
        "hard mixture as printed, M = 2": (printed, spread[2]),
        "hard mixture, M = 2": (samplers.hard_mixture(problem, towards="target"), spread[2]),
        "hard mixture as printed, M = 3": (printed, spread[3]),
        "hard mixture as printed, M = 5": (printed, spread[5]),
        "one Gaussian": (samplers.moment_matching(problem, adapt_steps=10), broad),
        "EM, M = 2": (samplers.mixture_em(problem, towards="target"), spread[2]),
        "population": (samplers.population(problem, towards="target"), broad),
        "MCMC-driven": (samplers.mcmc_driven(problem, towards="target"), broad),
    }
    figure, axes = panels(1, 2) if quick else panels(2, 4)
    rows = []
    for ax, (name, (sampler, start)) in zip(axes, methods.items(), strict=False):

        def once(key: Array, sampler: Any = sampler, start: jais.Distribution = start) -> tuple[Array, Array, Array]:
            state, infos = jais.run(key, sampler, sampler.init(start), NUM_STEPS)
            return infos.estimate.value[-1], infos.weight_ess[-1] / 1024, jnp.exp(state.proposal.log_prob(GRID))

        values, shares, densities = map(np.asarray, jais.replicate(key, once, count))
        mass, mean = values[:, 0], values[:, 1] / values[:, 0]
        rows.append((name, mass.mean(), mass.std(), mean.mean(), mean.std(), np.median(shares)))
        ax.fill_between(GRID, np.exp(jax.jit(target.log_prob)(GRID)), color="0.85", label="target")
        ax.plot(GRID, densities[0], label="last proposal")
        ax.set(title=name, xlabel="x", ylabel="density")
    axes[0].legend()
    header = ("method", "mass", "its spread", "mean", "its spread", "ESS / N")
    print_table("The bimodal target: mass 1, mean 1; 20 steps of 1,024", header, rows)
    save(figure, "slides-bimodal")


def main(quick: bool = False) -> None:
    key, count = jax.random.key(SEED), 2 if quick else 100
    wavy_integral(key, count, quick)
    bimodal_target(key, count, quick)


if __name__ == "__main__":
    main("--quick" in sys.argv)
