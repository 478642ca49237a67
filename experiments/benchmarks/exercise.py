"""Early exercise beside QuantLib's regression and finite differences: `python -m experiments.benchmarks.exercise`."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import QuantLib as ql

from experiments.benchmarks import quantlib as q
from experiments.tools import Runs, print_table
from jais import finance as f

REPLICATIONS, PEER_SECONDS = 5, 6
DATES = 9  # Of the max-call, over three years of 360 days so that they are whole days.


class Option(NamedTuple):
    """`regression(paths, seed)` and `grid(size)` are QuantLib's prices, where it has such an engine."""

    terms: tuple[Any, Any]
    truth: float
    budgets: tuple[int, int | None]
    regression: Callable[[int, int], float] | None
    grid: Callable[[int], float] | None
    sizes: tuple[int, int] = (100, 800)


def put(spot: float, strike: float, volatility: float) -> Option:
    process, option = (
        q.black_scholes(spot, 0.05, volatility),
        ql.VanillaOption(q.payoff(strike, False), q.american(365)),
    )

    def regression(paths: int, seed: int) -> float:
        choices = {"antitheticVariate": True, "controlVariate": True, "polynomOrder": 3, "seedCalibration": seed + 99}
        sizes = {"timeSteps": 64, "requiredSamples": paths // 2, "nCalibrationSamples": paths // 8}
        return q.value(option, ql.MCAmericanEngine(process, "pr", seed=seed + 1, **choices, **sizes))

    return Option(
        (f.American(strike, 1, False), f.BlackScholes(spot, 0.05, volatility)),
        q.value(option, ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())),
        (2**14, None),
        regression,
        lambda size: q.value(option, ql.FdBlackScholesVanillaEngine(process, size, size, 2)),
    )


def heston_put() -> Option:
    terms, option = (100, 0.03, 0.04, 2, 0.05, 0.5, -0.6), ql.VanillaOption(q.payoff(100, False), q.american(365))

    def grid(size: int) -> float:
        return q.value(option, ql.FdHestonVanillaEngine(ql.HestonModel(q.heston(*terms)), size, 2 * size, size // 2))

    return Option(
        (f.American(100, 1, False), f.Heston(*terms)), 2 * grid(400) - grid(200), (2**17, None), None, grid, (25, 100)
    )


def max_call(assets: int) -> Option:
    """For five assets, the truth is a published point estimate, good to about 0.02."""
    scale, days = 365 / 360, 120 * np.arange(1, DATES + 1)
    processes = [q.black_scholes(100, 0.05 * scale, 0.2 * scale**0.5, 0.1 * scale) for _ in range(assets)]
    option = ql.BasketOption(ql.MaxBasketPayoff(q.payoff(100)), ql.BermudanExercise(q.dates(days)))

    def regression(paths: int, seed: int) -> float:
        array = ql.StochasticProcessArray(processes, ql.Matrix(np.eye(assets).tolist()))
        sizes = {"timeSteps": DATES, "requiredSamples": paths // 2, "nCalibrationSamples": paths // 8}
        return q.value(option, ql.MCAmericanBasketEngine(array, "pr", antitheticVariate=True, seed=seed + 1, **sizes))

    def grid(size: int) -> float:
        return q.value(option, ql.Fd2dBlackScholesVanillaEngine(*processes, 0.0, size, size, size // 2))

    contract = f.EarlyExercise(lambda spots: jnp.maximum(jnp.max(spots) - 100, 0), days / 360)
    terms = contract, f.BlackScholes([100] * assets, 0.05, 0.2, 0.1, correlation=0)
    if assets > 2:
        return Option(terms, 26.159, (2**17, None), regression, None)
    return Option(terms, (4 * grid(720) - grid(360)) / 3, (2**17, None), regression, grid, (54, 216))


OPTIONS = {
    "put at the money": functools.partial(put, 52, 52, 0.25),
    "put worth 1e-6 of the spot": functools.partial(put, 100, 47.4, 0.2),
    "Heston put": heston_put,
    "max-call, 2 assets": functools.partial(max_call, 2),
    "max-call, 5 assets": functools.partial(max_call, 5),
}


def rows(name: str, option: Option) -> Iterator[tuple[object, ...]]:
    def runs(solve: Callable[[int], Any]) -> Runs:
        return Runs.of(lambda seed: float(solve(seed)) / option.truth - 1, REPLICATIONS, seconds=PEER_SECONDS)

    for budget, paths, size in zip(option.budgets, (2**13, 2**16), option.sizes, strict=True):
        widths = []

        def ours(seed: int, budget: int | None = budget, widths: list[float] = widths) -> Any:
            estimate = f.price(jax.random.key(seed), *option.terms, budget=budget)
            widths.append(estimate)
            return estimate.value

        found = runs(ours)
        yield (
            f"{name}, {option.truth:.6g}",
            budget or "default",
            found.first,
            found,
            f"{max(each.interval()[1] / each.value - 1 for each in widths):.2%}",
            (option.regression and f"{paths:,}: {runs(functools.partial(option.regression, paths))}") or "",
            (option.grid and f"{size}: {runs(lambda seed, size=size: option.grid(size))}") or "",
        )
    if np.isfinite(f.closed_form(*option.terms)):
        yield "its `closed_form`", "", "", runs(lambda seed: f.closed_form(*option.terms)), "", "", ""


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    header = "option", "budget", "first call, s", "jais", "widest half-width", "QuantLib, regression", "QuantLib, grid"
    print_table("Early exercise", header, (row for name, make in OPTIONS.items() for row in rows(name, make())))


if __name__ == "__main__":
    main()
