"""A tilt that helps until it is overdone: ∫ x² dx over (0, 1), from the proposal q ∝ exp(θx)."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import integrate

import jais
from experiments.published.figures import panels, save
from experiments.tools import SEED, print_table
from jais.distributions import InverseCDF

SIZE = 1000
TILTS = (1.0, 2.0, 3.0, 5.0, 8.0, 12.0, 20.0)
CRUDE_VARIANCE = 1 / 5 - 1 / 9


def estimate(theta: Array, key: Array) -> jais.Estimate:
    proposal = InverseCDF(lambda u: jnp.log1p(u * jnp.expm1(theta)) / theta)
    sampler = jais.samplers.fixed(jais.Problem(jais.Uniform(0.0, 1.0).log_density, jnp.square), SIZE)
    return sampler.step(key, sampler.init(proposal))[1].estimate


def exact_reduction(theta: float) -> float:
    second_moment = integrate.quad(lambda x: x**4 * np.exp(-theta * x), 0, 1)[0] * np.expm1(theta) / theta
    return CRUDE_VARIANCE / (second_moment - 1 / 9)


def main(quick: bool = False) -> None:
    rows = []
    for theta in TILTS:
        found = jais.replicate(jax.random.key(SEED), jax.tree_util.Partial(estimate, theta), 2 if quick else 1000)
        run = jais.samplers.Replications(found, found.ess)
        rows.append(
            (
                theta,
                exact_reduction(theta),
                CRUDE_VARIANCE / SIZE / run.rmse(1 / 3) ** 2,
                run.coverage(1 / 3),
                run.flagged,
            )
        )
    print_table(
        "Tilts against crude Monte Carlo; N = 1,000", ("θ", "exact VRF", "measured", "coverage", "flagged"), rows
    )

    figure, (ax,) = panels(1, 1)
    grid = np.linspace(0.05, 20, 200)
    ax.semilogy(grid, [exact_reduction(theta) for theta in grid], label="exact")
    ax.semilogy(TILTS, [row[2] for row in rows], "o", label="measured")
    ax.axhline(1, color="0.6", label="crude Monte Carlo")
    ax.set(xlabel="tilt θ", ylabel="variance reduction factor")
    ax.legend()
    save(figure, "note-tilt")


if __name__ == "__main__":
    main("--quick" in sys.argv)
