"""European rows beside NumPy, FinancePy and QuantLib: `python -m experiments.benchmarks.european [FILE]`."""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import QuantLib as ql
from financepy.models.black_scholes_mc import value_mc_numba_only, value_mc_numba_parallel
from financepy.utils.global_types import OptionTypes
from scipy.special import ndtri

from experiments.benchmarks import quantlib
from experiments.problems.chains import made_up_options, read_options
from experiments.tools import SEED, Runs, for_device, print_table, rms, timed
from jais.finance import closed_form, price, price_chain

SAMPLE = 128  # Rows that the libraries price; a whole file would take them an hour.
EXPONENTIALS_PER_DRAW = 2  # The weight and the payoff.

Peer = Callable[[Sequence[float], int], float]


def financepy(engine: Callable[..., float]) -> Peer:
    def value(row: Sequence[float], paths: int) -> float:
        strike, maturity, is_call, spot, rate, volatility, dividend_yield = row
        kind = OptionTypes.EUROPEAN_CALL if is_call else OptionTypes.EUROPEAN_PUT
        return engine(spot, maturity, strike, rate, dividend_yield, volatility, kind.value, paths, 1, 1)

    return value


def quantlib_sobol(row: Sequence[float], paths: int) -> float:
    strike, maturity, is_call, spot, rate, volatility, dividend_yield = row
    # Its dates are whole days, so stretch time to one year.
    process = quantlib.black_scholes(spot, rate * maturity, volatility * maturity**0.5, dividend_yield * maturity)
    option = ql.VanillaOption(quantlib.payoff(strike, is_call), ql.EuropeanExercise(quantlib.TODAY + 365))
    option.setPricingEngine(ql.MCEuropeanEngine(process, "ld", timeSteps=1, requiredSamples=paths - 1))
    return option.NPV()


PEERS = {
    "FinancePy, Numba, Sobol": (financepy(value_mc_numba_only), (2**14, 2**20)),
    "FinancePy, parallel Numba, Sobol": (financepy(value_mc_numba_parallel), (2**14, 2**20)),
    "QuantLib, Sobol": (quantlib_sobol, (2**14, 2**18)),
}


def by_hand(columns: np.ndarray, points: int, seed: int) -> np.ndarray:
    """An expert's NumPy: one shifted lattice, 1.3 times as wide, about each payoff's mode. No error bar."""
    strike, maturity, is_call, spot, rate, volatility, dividend_yield = columns
    u = 1.3 * ndtri((np.arange(points) + np.random.default_rng(seed).random()) / points)
    weights = 1.3 * np.exp((1 / 1.3**2 - 1) * u**2 / 2) / points
    sign, deviation = 2 * is_call - 1, volatility * np.sqrt(maturity)
    centre = np.log(spot / strike) + (rate - dividend_yield) * maturity - deviation**2 / 2
    gap = -sign * (centre / deviation + deviation / 2)
    mode = -centre / deviation + sign * (np.sqrt(gap**2 + 4) - gap) / 2
    # The weighted payoff is a difference of two exponentials that are linear in u. Blocks stay in the cache.
    lines = np.array([[centre + deviation * mode, deviation - mode], [0 * mode, -mode]]).transpose(0, 2, 1).copy()
    basis, sums, block = np.stack([np.ones(points), u]), np.empty(len(mode)), 2**14 // points
    for start in range(0, len(mode), block):
        first, second = np.exp(lines[:, start : start + block] @ basis)
        first -= second
        first *= sign[start : start + block, None]
        sums[start : start + block] = np.maximum(first, 0, out=first) @ weights
    return sums * strike * np.exp(-rate * maturity - mode**2 / 2)


def exponentials_per_second() -> float:
    """The machine's limit: a bare jitted sum of exponentials, at its best size."""
    total = jax.jit(lambda x: jnp.sum(jnp.exp(x)))
    sizes = [for_device(2**power) for power in (16, 18, 20, 22)]
    return max(size / timed(lambda x=jnp.linspace(-1, 1, size): total(x), 100)[1] for size in sizes)  # noqa: B008


def main(file: str | None = None) -> None:
    jax.config.update("jax_enable_x64", True)
    terms = read_options(Path(file)) if file else made_up_options(for_device(8192))
    truth, exact_time = timed(lambda: np.asarray(closed_form(*terms)), 5)
    count = len(truth)

    option, model = terms
    parts = option.strike, option.maturity, option.is_call, model.spot, model.rate, model.volatility
    columns = np.array([*parts, model.dividend_yield], float)
    sample = np.random.default_rng(0).permutation(count)[:SAMPLE]
    draws = {}

    def ours(seed: int, **limits: float) -> np.ndarray:
        estimate = price_chain(jax.random.key(seed), *terms, **limits).estimate
        draws[str(limits)] = int(np.mean(estimate.num_evaluations))
        return np.asarray(estimate.value)

    def rows() -> Iterator[tuple[object, ...]]:
        for limits in ({"rtol": 1e-4}, {"budget": 2**11}):
            runs = Runs.of(lambda seed, limits=limits: rms(ours(seed, **limits) / truth - 1), 20, seconds=3)
            name = "jais, `{}={:g}`".format(*next(iter(limits.items())))
            yield name, draws[str(limits)], runs.rmse, count / runs.warm, runs.first
            if "rtol" in limits:
                draws["rate"] = count * draws[str(limits)] / runs.warm
        mapped = jax.jit(
            lambda key, terms: jax.vmap(functools.partial(price, rtol=1e-4))(jax.random.split(key, count), *terms)
        )
        runs = Runs.of(lambda seed: rms(np.asarray(mapped(jax.random.key(seed), terms).value) / truth - 1), 20)
        yield "jais, `jit(vmap(price))`", draws[str({"rtol": 1e-4})], runs.rmse, count / runs.warm, runs.first
        for points in (128, 256, 512):
            runs = Runs.of(lambda seed, points=points: rms(by_hand(columns, points, seed) / truth - 1), 20)
            yield "NumPy, by hand", points, runs.rmse, count / runs.warm, runs.first
        for name, (peer, sizes) in PEERS.items():
            first = timed(lambda peer=peer: peer(columns[:, 0], 2**10))[1]
            for paths in sizes:
                prices, seconds = timed(lambda p=peer, n=paths: np.array([p(row, n) for row in columns.T[sample]]))
                if (error := rms(prices / truth[sample] - 1)) > 0.05:
                    sys.exit(f"{name} is off by {error:.0%}, so it was not given the same options.")
                yield name, paths, error, SAMPLE / seconds, first
        yield "the closed form", "", "", count / exact_time, ""

    header = ("engine", "paths a row", "RMS relative error", "rows a second, warm", "first call, s")
    print_table(f"European options, {count:,} rows", header, rows())
    low, high = price_chain(jax.random.key(SEED), *terms, rtol=1e-4).estimate.interval()
    print(f"\nAt `rtol=1e-4`, {np.mean((low <= truth) & (truth <= high)):.1%} of the intervals cover.")
    limit = exponentials_per_second() / EXPONENTIALS_PER_DRAW
    print(
        f"\n{draws['rate'] / 1e6:.0f}M draws a second: {draws['rate'] / limit:.0%} of the limit of {limit / 1e6:.0f}M."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
