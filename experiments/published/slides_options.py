"""The slides' option pricer against fixed and payoff-weighted sampling: `[FILE] [--quick]`.

Prices are judged against the closed form. Where a file gives no volatility it is implied from the market price, so
agreement with that price checks the sampler, and says nothing of the market.
"""

import functools
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Array

import jais
from experiments.problems.chains import EXAMPLE, read_options
from experiments.published.figures import panels, save
from experiments.tools import SEED, print_table
from jais import plot, samplers
from jais.finance import BlackScholes, European, closed_form
from jais.finance.pricing.comparison import payoff_problem
from jais.finance.reference.black_scholes import log_moneyness

METHODS = {
    "fixed": samplers.fixed,
    "Algorithm 1": samplers.algorithm1_as_printed,
    "payoff-weighted": samplers.cross_entropy,
}
MAX_ROWS = 10
Options = tuple[European, BlackScholes]


@functools.cache
def pricer(method: str, size: int) -> Any:
    """`(options, start, key) ->` an estimate for each: Algorithm 1 to its own stop, and the others for 10 steps."""

    def price(option: Options, start: Array, key: Array) -> jais.Estimate:
        sampler = METHODS[method](payoff_problem(*option), size)
        limits = (
            {"max_steps": 50, "stop": samplers.algorithm1_stopped} if method == "Algorithm 1" else {"max_steps": 10}
        )
        return jais.run_until(key, sampler, sampler.init(jais.Gaussian(start, 1.0)), **limits)[1]

    def price_all(options: Options, start: Array, key: Array) -> jais.Estimate:
        keys = jax.random.split(key, len(options[0].strike))
        return jax.lax.map(lambda row: price(row[0], start, row[1]), (options, keys))

    return price_all


def measure(options: Options, method: str, size: int, start: float, count: int) -> tuple[np.ndarray, ...]:
    """Each option's relative RMSE, coverage, share of flagged runs and mean evaluations."""
    function = jax.tree_util.Partial(pricer(method, size), options, start)
    found, truth = (
        jais.replicate(jax.random.key(SEED), function, count, chunk_size=1),
        np.asarray(closed_form(*options)),
    )
    low, high = map(np.asarray, found.interval())
    errors = np.sqrt(np.mean((np.asarray(found.value, float) / truth - 1) ** 2, axis=0))
    return errors, *(np.mean(x, axis=0) for x in ((low <= truth) & (truth <= high), ~found.ok, found.num_evaluations))


def sample_sizes_and_starts(options: Options, sizes: tuple[int, ...], count: int) -> None:
    rows = []
    for method in METHODS:
        for size in sizes:
            for start in (0.5, 3.0):
                errors, covered, flagged, cost = measure(options, method, size, start, count)
                rows.append(
                    (method, size, start, np.median(errors), errors.max(), covered.mean(), flagged.mean(), cost.mean())
                )
    header = ("method", "N", "μ", "median relative RMSE", "worst", "coverage", "flagged", "evaluations")
    print_table(f"{len(options[0].strike)} options from the file", header, rows)


def out_of_the_money(count: int) -> None:
    strikes, ones = np.array([110.0, 160.0, 200.0, 300.0]), np.ones(4)
    options = European(strikes, ones, ones > 0), BlackScholes(100 * ones, 0.05 * ones, 0.2 * ones, 0 * ones)
    rows = [
        (method, *row)
        for method in METHODS
        for row in zip(strikes, *measure(options, method, 2000, 0.5, count), strict=True)
    ]
    header = ("method", "K", "relative RMSE", "coverage", "flagged", "evaluations")
    print_table("Calls with S = 100, r = 0.05, σ = 0.2, T = 1; N = 2,000", header, rows)


def evolution(options: Options, size: int) -> None:
    """For the option that is nearest to two standard deviations out of the money."""
    contract, model = options
    distance = -contract.sign * log_moneyness(contract, model) / (model.volatility * contract.maturity**0.5)
    row = int(np.argmin(np.abs(distance - 2)))
    problem = payoff_problem(*jax.tree.map(lambda leaf: leaf[row], options))
    figure, axes = panels(2, 2)
    for column, method in enumerate(["Algorithm 1", "payoff-weighted"]):
        sampler = METHODS[method](problem, size)
        _, infos = jais.run(jax.random.key(SEED), sampler, sampler.init(jais.Gaussian(0.5, 1.0)), 10)
        plot.proposals(problem, infos, limits=(-5, 5), ax=axes[column])
        plot.convergence(infos, float(closed_form(*options)[row]), ax=axes[column + 2])
        axes[column].set_title(method)
    axes[3].sharey(axes[2])
    save(figure, "slides-evolution")


def main(quick: bool = False, path: Path = EXAMPLE) -> None:
    options = read_options(path)
    # A relative error needs a price that float32 can hold.
    usable = np.flatnonzero(np.asarray(closed_form(*options)) > 1e-30)
    if not usable.size:
        sys.exit(f"{path} has no option that can be priced")
    rows = usable[np.linspace(0, len(usable) - 1, min(len(usable), MAX_ROWS)).astype(int)]
    print(f"{len(rows)} of the file's {len(usable):,} usable rows, evenly spaced.")
    options = jax.tree.map(lambda leaf: leaf[rows], options)
    sample_sizes_and_starts(options, (500,) if quick else (500, 20_000), 2 if quick else 20)
    if not quick:
        out_of_the_money(200)
        evolution(options, 2000)


if __name__ == "__main__":
    main("--quick" in sys.argv, *(Path(argument) for argument in sys.argv[1:] if argument != "--quick"))
