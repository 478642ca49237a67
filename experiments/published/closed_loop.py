"""The closed-loop drift that the natural-gradient paper asks for: `python -m experiments.published.closed_loop`.

The spot is 100 with a volatility of 20% and no rate, for a year. Barriers are watched on its 32 dates.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import stats

import jais
from experiments.tools import SEED, print_table
from jais import paths

STEPS, VOLATILITY, BATCH, COMPONENTS = 32, 0.2, 2048, 4


class Payoff(NamedTuple):
    """Of the log spot over 100: pays `at_end` if it has been outside `corridor`, which None does not ask."""

    at_end: Callable[[Any], Any]
    corridor: tuple[float, float] | None
    score: Callable[[Any], Any]

    def touched(self, low: Any, high: Any) -> Any:
        return True if self.corridor is None else (low <= self.corridor[0]) | (high >= self.corridor[1])

    def __call__(self, path: Any) -> Any:
        return self.at_end(path[-1]) * self.touched(path.min(), path.max())


PAYOFFS = {
    "strangle, 45 and 220": Payoff(
        lambda x: jnp.maximum(100 * jnp.exp(x) - 220, 0) + jnp.maximum(45 - 100 * jnp.exp(x), 0),
        None,
        lambda path: jnp.maximum(path[-1] - np.log(2.2), np.log(0.45) - path[-1]),
    ),
    "touch of 45 or 220": Payoff(
        jnp.ones_like,
        (np.log(0.45), np.log(2.2)),
        lambda path: jnp.maximum(path.max() - np.log(2.2), np.log(0.45) - path.min()),
    ),
    "call at 110, in at 70": Payoff(
        lambda x: jnp.maximum(100 * jnp.exp(x) - 110, 0),
        (np.log(0.7), np.inf),
        lambda path: jnp.minimum(np.log(0.7) - path.min(), path[-1] - np.log(1.1)),
    ),
}


def by_quadrature(payoff: Payoff) -> float:
    """Backwards on a grid, for paths that have touched and for those that have not."""
    x = np.linspace(-2, 2, 8001)
    variance, spacing = VOLATILITY**2 / STEPS, x[1] - x[0]
    kernel = stats.norm.pdf(np.arange(-600, 601) * spacing, variance / 2, variance**0.5) * spacing
    lower, upper = payoff.corridor or (np.inf, -np.inf)
    outside = np.clip(np.maximum(lower - x, x - upper) / spacing + 0.5, 0, 1)
    touched, untouched = np.asarray(payoff.at_end(x)), np.zeros_like(x)
    for _ in range(STEPS):
        untouched = np.convolve(outside * touched + (1 - outside) * untouched, kernel, "same")
        touched = np.convolve(touched, kernel, "same")
    return float(untouched[len(x) // 2])


def closed_loop(key: jax.Array, motion: paths.Diffusion, payoff: Payoff, num_steps: int) -> paths.Feedback:
    features = paths.tents(-0.9, 0.9, 13, switch=payoff.touched if payoff.corridor else None)
    # A feature that few paths have seen gets a huge natural step.
    optimizer = optax.chain(optax.clip(3.0), optax.sgd(jais.optimizers.robbins_monro(0.5, 40)))
    problem = motion.problem(payoff, score=payoff.score)
    sampler = jais.samplers.natural_gradient(problem, BATCH, adapt_steps=None, optimizer=optimizer, damping=0.1)
    return jais.run(key, sampler, sampler.init(paths.Feedback(motion, features)), num_steps)[0].proposal


def best_drifts(points: jax.Array, terms: jax.Array, start: jax.Array, num_steps: int) -> jax.Array:
    """The least second moment over mixtures of any open-loop drifts, on the closed loop's paths.

    `terms` are h² p/q there. Taking the moment from the paths that it was fitted to can only flatter the mixture.
    """

    def log_moment(parameters: Any) -> jax.Array:
        shifts, logits = parameters
        logs = points @ shifts.T - jnp.sum(shifts**2, axis=1) / 2 + jax.nn.log_softmax(logits)
        return jax.nn.logsumexp(-jax.nn.logsumexp(logs, axis=1), b=terms / len(terms))

    solver = optax.adam(optax.cosine_decay_schedule(0.1, num_steps))

    def step(_: int, carry: Any) -> Any:
        change, state = solver.update(jax.grad(log_moment)(carry[0]), carry[1])
        return optax.apply_updates(carry[0], change), state

    first = start, jnp.zeros(len(start))
    return jnp.exp(log_moment(jax.lax.fori_loop(0, num_steps, step, (first, solver.init(first)))[0]))


def rows(seeds: int, num_steps: int, size: int) -> Iterator[tuple[object, ...]]:
    motion = paths.Diffusion(
        lambda t, x: -(VOLATILITY**2) / 2, lambda t, x: VOLATILITY, 0.0, jnp.linspace(0, 1, STEPS + 1)
    )
    for name, payoff in PAYOFFS.items():
        truth, runs = by_quadrature(payoff), []
        for key in jax.random.split(jax.random.key(SEED), seeds):
            proposal = closed_loop(key, motion, payoff, num_steps)
            points = proposal.sample(jax.random.fold_in(key, 2**20), size)
            paid = jax.vmap(lambda noise, payoff=payoff: payoff(motion.path(noise)))(points)
            runs.append((points, paid, paid * jnp.exp(motion.target.log_prob(points) - proposal.log_prob(points))))
        points, paid, weighted = runs[0]
        paying = points[jax.random.choice(key, size, (COMPONENTS,), p=weighted / jnp.sum(weighted))]
        # A start on each side, since a mixture cannot find a side by descent.
        starts = jnp.zeros((1, STEPS)), paying.at[:2].set(jnp.stack([paying[0], -paying[0]]))
        one, mixture = (best_drifts(points, paid * weighted, start, 3 * num_steps) - truth**2 for start in starts)
        plain, variances = jnp.mean(paid * weighted) - truth**2, [jnp.var(run[2]) for run in runs]
        estimate = jais.estimators.plain(weighted, jnp.zeros(size))
        yield (
            name,
            f"{truth:.5g}",
            str(estimate),
            *(plain / v for v in (one, mixture, np.median(variances), max(variances))),
        )


def main(quick: bool = False) -> None:
    jax.config.update("jax_enable_x64", True)
    found = rows(*(1, 5, 2**10) if quick else (5, 150, 2**17))
    print_table(
        "Variance reduction factors over plain paths",
        (
            "payoff",
            "quadrature",
            "closed loop",
            "best drift",
            f"best {COMPONENTS} drifts",
            "closed loop, median",
            "worst",
        ),
        [next(found)] if quick else found,
    )


if __name__ == "__main__":
    main("--quick" in sys.argv)
