"""European rows beside FinancePy and QuantLib: `python -m experiments.benchmarks.european [FILE]`."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import QuantLib as ql
from financepy.models.black_scholes_mc import value_mc_numba_only, value_mc_numba_parallel
from financepy.utils.global_types import OptionTypes

from experiments.benchmarks import quantlib
from experiments.problems.chains import made_up_options, read_options
from experiments.tools import print_table, rms, timed
from jais.finance import closed_form, price_chain

SAMPLE = 128  # Rows that the peers price; a whole file would take them an hour.
EXPONENTIALS_PER_DRAW = 2  # The weight and the payoff.

Peer = Callable[[Sequence[float], int], float]


def financepy(engine: Callable[..., float]) -> Peer:
    def price(row: Sequence[float], paths: int) -> float:
        strike, maturity, is_call, spot, rate, volatility, dividend_yield = row
        kind = OptionTypes.EUROPEAN_CALL if is_call else OptionTypes.EUROPEAN_PUT
        return engine(spot, maturity, strike, rate, dividend_yield, volatility, kind.value, paths, 1, 1)

    return price


def quantlib_sobol(row: Sequence[float], paths: int) -> float:
    strike, maturity, is_call, spot, rate, volatility, dividend_yield = row
    # Its dates are whole days, so stretch time to one year.
    process = quantlib.black_scholes(spot, rate * maturity, volatility * maturity**0.5, dividend_yield * maturity)
    option = ql.VanillaOption(quantlib.payoff(strike, is_call), ql.EuropeanExercise(quantlib.TODAY + 365))
    option.setPricingEngine(ql.MCEuropeanEngine(process, "ld", timeSteps=1, requiredSamples=paths - 1))
    return option.NPV()


def time_to_error(peer: Peer, rows: np.ndarray, truth: np.ndarray, goal: float) -> tuple[float, float, int]:
    """Seconds a row, error and paths at the last doubling that is still less accurate than `goal`."""
    peer(rows[0], 2**10)
    best = (np.nan, np.nan, 0)
    for paths in (2**power for power in range(12, 24)):
        prices, seconds = timed(lambda paths=paths: np.array([peer(row, paths) for row in rows]))
        error = rms(prices / truth - 1)
        if error < goal:
            break
        best = (seconds / len(rows), error, paths)
        # Sobol errors at best halve with a doubling, so the next would pass the goal, or take minutes.
        if error < 2 * goal or seconds > 20:
            break
    if best[1] > 0.01:
        sys.exit(f"A peer is off by {best[1]:.0%}, so it was not given the same options.")
    return best


def exponentials_per_second() -> float:
    """The machine's limit: a bare jitted sum of exponentials, at its best size."""
    total = jax.jit(lambda x: jnp.sum(jnp.exp(x)))
    sizes = [2**power for power in (16, 18, 20, 22)]
    return max(size / timed(lambda x=jnp.linspace(-1, 1, size): total(x), 100)[1] for size in sizes)  # noqa: B008


def main(file: str | None = None) -> None:
    jax.config.update("jax_enable_x64", True)
    terms = read_options(Path(file)) if file else made_up_options(8192)
    truth, exact_time = timed(lambda: np.asarray(closed_form(*terms)), 5)
    count = len(truth)

    def run() -> object:
        return price_chain(jax.random.key(0), *terms, rtol=1e-4).estimate

    _, first = timed(run)
    estimate, warm = timed(run, 7)
    errors = np.asarray(estimate.value) / truth - 1
    sample = np.random.default_rng(0).permutation(count)[:SAMPLE]
    option, model = terms
    columns = [option.strike, option.maturity, option.is_call, model.spot, model.rate, model.volatility]
    rows = np.column_stack([*columns, model.dividend_yield])[sample]
    table = [("jais", count / warm, rms(errors[sample]), int(np.mean(estimate.num_evaluations)), 1.0)]
    peers = {
        "FinancePy, Numba, Sobol": financepy(value_mc_numba_only),
        "FinancePy, parallel Numba, Sobol": financepy(value_mc_numba_parallel),
        "QuantLib, Sobol": quantlib_sobol,
    }
    for name, peer in peers.items():
        seconds, error, paths = time_to_error(peer, rows, truth[sample], rms(errors[sample]))
        table.append((name, 1 / seconds, error, paths, seconds * count / warm))
    table.append(("closed form", count / exact_time, 0.0, 0, exact_time / warm))
    header = ("engine", "rows a second", "RMS relative error", "paths a row", "time over jais's")
    print_table(f"European options, {count:,} rows", header, table)
    draws, limit = np.sum(estimate.num_evaluations) / warm, exponentials_per_second() / EXPONENTIALS_PER_DRAW
    print(f"\nFirst call {first:.1f} s, warm {warm:.2f} s, RMS error of all rows {rms(errors):.2g}.")
    print(f"{draws / 1e6:.0f}M draws a second: {draws / limit:.0%} of the machine's limit of {limit / 1e6:.0f}M.")


if __name__ == "__main__":
    main(*sys.argv[1:])
