"""The natural-gradient paper's tables and its optimisers' race: `python -m experiments.published.paper [--quick]`."""

import itertools
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import stats

import jais
from experiments.problems.tuning.options import paper_call
from experiments.tools import SEED, print_table
from jais import paths
from jais.finance import BlackScholes, European, Portfolio, closed_form, portfolio_risk, price
from jais.finance.models.variance import variance_path

STEPS, BATCH = 32, 1024
PLAIN_VARIANCE = 2.83231e-4  # Of one path, by Fourier inversion.
RULES = {"SGD": None, "natural gradient, Fisher": "fisher", "natural gradient, L²": "l2", "Newton": "newton"}
LEVEL = 0.999


def heston_problem() -> jais.Problem:
    """The call on the increments of both Brownian motions."""
    contract, model = paper_call()

    def final(noise: jax.Array) -> jax.Array:
        shocks, own = noise.reshape(STEPS, 2).T
        steps = variance_path(model, jnp.full(STEPS, 1 / STEPS), shocks)
        moves = steps.log_forward + jnp.sqrt(steps.unresolved) * own - steps.unresolved / 2
        return model.spot * jnp.exp(model.rate + jnp.sum(moves))

    target = jais.Gaussian.standard(2 * STEPS)
    return jais.Problem(
        target.log_density, lambda z: jnp.exp(-model.rate) * contract.payoff(final(z)), score=lambda z: final(z) - 200
    )


def option_rows(budget: int, replications: int) -> Iterator[tuple[object, ...]]:
    key = jax.random.key(SEED)
    plain = price(key, *paper_call(), budget=budget, method="plain")
    yield "plain Monte Carlo", str(plain), 1, 1
    for name, metric in RULES.items():
        # The L² metric shortens a step along the drift θ by 1 + 9 |θ|², so it needs many steps that do not shrink.
        size, steps, optimizer = (256, 100, optax.sgd(0.3)) if metric == "l2" else (BATCH, 30, None)
        sampler = jais.samplers.natural_gradient(
            heston_problem(), size, metric=metric, adapt_steps=steps, optimizer=optimizer
        )
        start = sampler.init(paths.Drift(paths.cosine(3), STEPS, 2))
        _, estimate = jais.run_until(key, sampler, start, max_steps=budget // size)
        # Its scheme has a bias, which one run cannot measure.
        ratio = PLAIN_VARIANCE / float(estimate.std_error**2 * estimate.num_evaluations)
        yield name, str(estimate), ratio if estimate.ok else "flagged", ""
    truth = float(closed_form(*paper_call()))
    for name, sobol in (("`price`: drift and conditioning", False), ("`price`: and Sobol points, the default", True)):
        runs = [price(k, *paper_call(), budget=budget, sobol=sobol) for k in jax.random.split(key, replications)]
        values, total = np.array([run.value for run in runs]), int(runs[0].num_evaluations)
        ratios = PLAIN_VARIANCE / np.array([np.var(values, ddof=1), np.mean((values - truth) ** 2)]) / total
        yield name, str(runs[0]), *ratios


def book() -> tuple[Portfolio, BlackScholes]:
    """One of each call, sold. The spot, the rate and the volatility follow the Heston call."""
    calls = Portfolio(quantity=-1.0, strike=np.linspace(180, 220, 100), maturity=np.linspace(0.5, 1.5, 100))
    return calls, BlackScholes(100.0, 0.05, 0.2)


def book_loss(z: Any) -> jax.Array:
    """Of the seller, for whom a rise of the spot is the risk; rising in z."""
    (calls, model), horizon = book(), 10 / 365
    later = model.replace(spot=100 * jnp.exp(0.03 * horizon + 0.2 * math.sqrt(horizon) * z))
    today = closed_form(European(calls.strike, calls.maturity), model)
    return jnp.sum(closed_form(European(calls.strike, calls.maturity - horizon), later) - today)


def portfolio_rows(budget: int, replications: int) -> Iterator[tuple[object, ...]]:
    """The loss rises with one normal number, so quadrature gives the truth and the variances of plain draws."""
    edge, tail = stats.norm.ppf(LEVEL), 1 - LEVEL
    nodes, weights = np.polynomial.legendre.leggauss(60)
    z = edge + 3 * (nodes + 1)
    value, slope = jax.value_and_grad(book_loss)(edge)
    excess, weights = jax.vmap(book_loss)(z) - value, 3 * weights * stats.norm.pdf(z)
    truth = np.array([value, value + weights @ excess / tail])
    plain = np.array(
        [LEVEL * tail * (slope / stats.norm.pdf(edge)) ** 2, (weights @ excess**2 - (weights @ excess) ** 2) / tail**2]
    )
    yield "quadrature; plain Monte Carlo", f"{truth[0]:.6f}", f"{truth[1]:.6f}", 1, 1

    def by_descent(metric: Any) -> Callable[[jax.Array], Any]:
        # As in the paper, the threshold of the event is given.
        problem = jais.Problem(
            jais.Gaussian.standard(1).log_density, lambda x: x[0] > edge, score=lambda x: x[0] - edge
        )
        sampler = jais.samplers.natural_gradient(problem, 256, metric=metric)

        def solve(key: jax.Array) -> Any:
            drift = jais.run(key, sampler, sampler.init(paths.Drift(paths.constant(), 1)), 16)[0].proposal
            x = drift.sample(jax.random.fold_in(key, 99), budget - 4096)
            losses = jnp.interp(x[:, 0], grid, on_grid)
            return jais.estimators.tail_risk(
                losses, jais.Gaussian.standard(1).log_prob(x) - drift.log_prob(x), level=LEVEL
            )

        return solve

    grid = jnp.linspace(-3, 9, 4001)
    on_grid = jax.vmap(book_loss)(grid)
    methods = {name: by_descent(RULES[name]) for name in list(RULES)[:2]}
    methods["`portfolio_risk`, the default"] = lambda key: portfolio_risk(key, *book(), horizon=10 / 365, budget=budget)
    for name, solve in methods.items():
        runs = jais.replicate(jax.random.key(SEED + 1), solve, replications, chunk_size=1)
        values = np.column_stack([runs.value_at_risk.value, runs.expected_shortfall.value])
        yield (
            name,
            *(f"{mean:.6f}" for mean in values.mean(axis=0)),
            *(plain / budget / np.mean((values - truth) ** 2, axis=0)),
        )


def race_rows(seeds: int, limit: int) -> Iterator[tuple[object, ...]]:
    """P(mean of a Brownian path > 4 standard deviations), whose variance under any drift has a closed form."""
    direction = np.arange(STEPS, 0, -1) / np.linalg.norm(np.arange(STEPS, 0, -1))
    target = jais.Gaussian.standard(STEPS)
    problem = jais.Problem(target.log_density, lambda z: direction @ z > 4, score=lambda z: direction @ z - 4)

    def variance(shift: Any) -> Any:
        return jnp.exp(shift @ shift + jax.scipy.special.log_ndtr(-4 - direction @ shift)) - stats.norm.sf(4) ** 2

    best = jnp.min(jax.vmap(variance)(np.linspace(4, 4.3, 100)[:, None] * direction))
    rates = 2.0 ** np.arange(-6, 3, 0.5)
    for name, make, metric in (
        ("natural gradient", optax.sgd, "fisher"),
        ("Newton", optax.sgd, "newton"),
        ("SGD", optax.sgd, None),
        ("Adam", optax.adam, None),
    ):

        def steps_needed(rate: jax.Array, key: jax.Array, make: Any = make, metric: Any = metric) -> jax.Array:
            sampler = jais.samplers.natural_gradient(
                problem, 512, optimizer=make(rate), metric=metric, adapt_steps=None
            )
            start = sampler.init(paths.Drift(paths.polynomial(4), STEPS))
            return jais.run_until(
                key, sampler, start, max_steps=limit, stop=lambda s: variance(s.proposal.shift) < 1.1 * best
            )[0].num_steps

        counts = jais.replicate(
            jax.random.key(SEED + 2),
            lambda key, f=steps_needed: jax.lax.map(lambda rate: f(rate, key), rates),
            seeds,
            chunk_size=1,
        )
        winner = np.argmin(np.mean(counts, axis=0))
        yield name, rates[winner], *np.quantile(counts[:, winner], [0.5, 0.1, 0.9])


def main(quick: bool = False) -> None:
    jax.config.update("jax_enable_x64", True)
    tables = {
        "The Heston call, whose price is 2.1648597e-5": (
            ("method", "price", "VRF", "by mean squared error"),
            option_rows(*(2**14, 2) if quick else (2**18, 20)),
        ),
        "The portfolio at 99.9%, adaptation included": (
            ("method", "VaR", "ES", "VRF of VaR", "VRF of ES"),
            portfolio_rows(*(2**15, 4) if quick else (2**17, 100)),
        ),
        "Steps to within 10% of the least variance, on 1, s, s², s³": (
            ("optimiser", "best step size", "median steps", "10%", "90%"),
            race_rows(*(1, 20) if quick else (20, 150)),
        ),
    }
    for title, (header, rows) in tables.items():
        # Each row compiles a program of its own, so the quick mode stops after two.
        print_table(title, header, itertools.islice(rows, 2 if quick else None))


if __name__ == "__main__":
    main("--quick" in sys.argv)
