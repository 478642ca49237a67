"""Adaptive importance sampling against random-walk Metropolis-Hastings, at equal evaluations of the target."""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jais
from experiments.published.figures import panels, save
from experiments.tools import SEED, print_table, rms
from jais import Distribution, Gaussian, samplers

SIZE, NUM_STEPS = 1024, 20
BUDGET = SIZE * NUM_STEPS


def metropolis(target: Distribution, start: Gaussian, key: Array) -> Array:
    """The mean of x₁ over one chain. Its first quarter tunes the step to accept 30%, and is left out."""
    start_key, step_key, accept_key = jax.random.split(key, 3)
    burn_in = BUDGET // 4

    def move(chain: tuple[Array, ...], inputs: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        (point, log_density, log_step), (index, noise, slack) = chain, inputs
        offer = point + jnp.exp(log_step) * noise
        offered = target.log_density(offer)
        accept = offered > log_density - slack
        log_step += (index < burn_in) * (accept - 0.3) / jnp.sqrt(index + 1)
        point = jnp.where(accept, offer, point)
        return (point, jnp.where(accept, offered, log_density), log_step), point[0]

    point, length = start.sample(start_key), BUDGET - 1
    inputs = (
        jnp.arange(length),
        jax.random.normal(step_key, (length, start.dim)),
        jax.random.exponential(accept_key, (length,)),
    )
    return jnp.mean(jax.lax.scan(move, (point, target.log_density(point), jnp.zeros(())), inputs)[1][burn_in:])


def adaptive(target: Distribution, start: Gaussian, key: Array) -> jais.Estimate:
    problem = jais.Problem(target.log_density, lambda x: x[0], normalized=False)
    make = samplers.population if isinstance(target, jais.Mixture) else samplers.moment_matching
    sampler = make(problem, SIZE, adapt_steps=5, towards="target")
    return sampler.estimate(jais.run(key, sampler, sampler.init(start), NUM_STEPS)[0])


def correlated(dim: int) -> Gaussian:
    return Gaussian(np.ones(dim), 0.7 ** np.abs(np.subtract.outer(range(dim), range(dim))))


def main(quick: bool = False) -> None:
    targets: dict[str, Distribution] = {
        f"Gaussian, {dim}-d": correlated(dim) for dim in ((2,) if quick else (2, 10, 40))
    }
    if not quick:
        targets["two modes, 2-d"] = jais.Mixture([Gaussian([-5.0, -5.0], 1.0), Gaussian([5.0, 5.0], 2.25)], [0.4, 0.6])
    key, count, rows = jax.random.key(SEED), 2 if quick else 64, []
    for name, target in targets.items():
        start = Gaussian(np.zeros(target.dim), 16 * np.eye(target.dim))
        chain = rms(jais.replicate(key, functools.partial(metropolis, target, start), count) - 1)
        found = jais.replicate(key, functools.partial(adaptive, target, start), count)
        rows.append((name, chain, rms(found.value - 1), (chain / rms(found.value - 1)) ** 2, np.mean(~found.ok)))
    header = ("target", "RMSE, Metropolis", "RMSE, adaptive", "ratio of squares", "adaptive flagged")
    print_table(f"E[x₁] = 1 from {BUDGET:,} evaluations", header, rows)

    figure, (ax,) = panels(1, 1)
    for column, label in ((1, "Metropolis"), (2, "adaptive")):
        ax.semilogx([row[column] for row in rows], list(targets), "o", label=label)
    ax.set(xlabel="RMSE of E[x₁]")
    ax.legend()
    save(figure, "metropolis")


if __name__ == "__main__":
    main("--quick" in sys.argv)
