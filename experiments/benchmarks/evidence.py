"""Evidence beside pypmc and BlackJAX: `python -m experiments.benchmarks.evidence [FOLDER OF THE REGRESSION DATA]`."""

import itertools
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.smc import resampling
from pypmc.density.mixture import create_t_mixture
from pypmc.mix_adapt.pmc import student_t_pmc
from scipy.special import logsumexp

from experiments.benchmarks.error_and_time import report
from experiments.benchmarks.tempering import tempering_error
from experiments.problems.tuning.evidence import Model, case, models
from experiments.tools import Runs

REPLICATIONS = 4
BUDGETS = (2**16, 2**18)


def tempered_smc(model: Model, budget: int) -> Callable[[int], float]:
    """Adaptive tempering with 10 random-walk moves a level, scaled by the covariance. Six levels spend the budget."""
    initial, count = model.initial(), budget // 64
    walk = blackjax.additive_step_random_walk.build_kernel()

    def move(key: Any, state: Any, log_density: Any, scale: Any) -> Any:
        return walk(key, state, log_density, blackjax.mcmc.random_walk.normal(scale))

    def log_likelihood(x: Any) -> Any:
        point = x.reshape(initial.shape)
        return jnp.nan_to_num(model.log_density(point) - initial.log_density(point), nan=-1e9, neginf=-1e9)

    def sampler_for(state: Any) -> Any:
        root = jnp.linalg.cholesky(jnp.atleast_2d(jnp.cov(state.particles.T, aweights=state.weights)))
        return blackjax.adaptive_tempered_smc(
            lambda x: initial.log_density(x.reshape(initial.shape)),
            log_likelihood,
            move,
            blackjax.additive_step_random_walk.init,
            {"scale": (1.5 / initial.dim**0.5 * root)[None]},
            resampling.systematic,
            0.5,
            num_mcmc_steps=10,
        )

    return tempering_error(model, count, sampler_for)


def _draw(mixture: Any, size: int, random: np.random.RandomState) -> np.ndarray:
    """In whole arrays, since pypmc's own `propose` makes one point at a time."""
    parts = []
    for part, count in zip(mixture.components, random.multinomial(size, mixture.weights), strict=True):
        normal = random.standard_normal((count, len(part.mu))) @ np.linalg.cholesky(part.sigma).T
        parts.append(part.mu + normal * np.sqrt(part.dof / random.chisquare(part.dof, (count, 1))))
    return np.vstack(parts)


def population_monte_carlo(model: Model, budget: int) -> Callable[[int], float]:
    """Ten Student-t components, 12 updates with tempered weights on half of the budget, then the estimate."""
    initial = model.initial()
    target = jax.jit(jax.vmap(lambda x: model.log_density(x.reshape(initial.shape))))

    def run(seed: int) -> float:
        random = np.random.RandomState(seed)
        start = np.asarray(initial.sample(jax.random.key(seed), 1000)).reshape(1000, -1)
        mixture = create_t_mixture(start[:10], [np.diag(start.var(axis=0))] * 10, [8.0] * 10)
        for size in [budget // 24] * 12 + [budget // 2]:
            if not np.isfinite(mixture.weights).all() or not len(mixture.weights):
                return np.nan  # Every component has died.
            points = _draw(mixture, size, random)
            logs = np.asarray(target(points)) - mixture.multi_evaluate(points)
            if size < budget // 2:
                for power in 0.7 ** np.arange(60):
                    weights = np.exp(power * (logs - logs.max()))
                    if weights.sum() ** 2 > size / 10 * weights @ weights:
                        break
                mixture = student_t_pmc(points, mixture, weights, dof_solver_steps=0)
                mixture.prune(1e-4)
                mixture.normalize()
        return logsumexp(logs) - np.log(len(logs)) - model.log_evidence

    return run


def row(model: Model, budget: int) -> tuple[object, ...]:
    ours = Runs.of_case(case(model), REPLICATIONS, budget)
    theirs = [Runs.of(peer(model, budget), REPLICATIONS, seconds=2) for peer in (population_monte_carlo, tempered_smc)]
    return model.name, budget, ours.first, ours, *theirs


def main(data: str | None = None) -> None:
    jax.config.update("jax_enable_x64", True)
    logging.disable(logging.WARNING)
    if data is None:
        print("Radiata pine and Pima are left out: they need --data.")
    report(
        "evidence",
        f"Log evidence, up to {REPLICATIONS} runs",
        ("model", "budget", "first call, s", "jais", "pypmc", "BlackJAX"),
        itertools.starmap(row, itertools.product(models(Path(data) if data else None), BUDGETS)),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
