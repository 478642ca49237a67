"""Large files, long runs and large books: `python -m experiments.benchmarks.scale`."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl

import jais
from experiments.problems.chains import made_up_options
from experiments.tools import print_table, timed
from jais.finance import BlackScholes, Portfolio, portfolio_risk


def process(*arguments: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a new Python process."""
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen([sys.executable, *arguments], stderr=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def command_rows(folder: Path) -> Iterator[tuple[object, ...]]:
    os.environ["XDG_CACHE_HOME"] = str(folder)
    yield "starting JAX", *process("-c", "import jax; jax.numpy.zeros(1).block_until_ready()")
    for count, note in ((8000, ", empty cache"), (8000, ""), (100_000, "")):
        contracts, model = jax.device_get(made_up_options(count))
        columns = {"type": np.where(contracts.is_call, "call", "put"), "strike": contracts.strike}
        columns |= {"spot": model.spot, "maturity": contracts.maturity, "volatility": model.volatility}
        pl.DataFrame(columns).write_csv(folder / "in.csv")
        yield (
            f"{count:,} rows{note}",
            *process("-m", "jais", "price", str(folder / "in.csv"), "-o", str(folder / "out.csv")),
        )


def long_run_rows() -> Iterator[tuple[object, ...]]:
    target = jais.Gaussian(0.0, 1.0)
    sampler = jais.samplers.fixed(jais.Problem(target.log_prob, jnp.exp), 2**16, check_tails=False)
    for steps in (153, 15_259):
        start = sampler.init(jais.Gaussian(0.7, 1.0))
        state, seconds = timed(lambda n=steps, s=start: jais.run_sharded(jax.random.key(0), sampler, s, n))
        estimate, peak = sampler.estimate(state), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        yield int(estimate.num_evaluations), str(estimate), float(estimate.value) - np.exp(0.5), seconds, peak


def large_book() -> tuple[object, ...]:
    random = np.random.default_rng(0)
    book = Portfolio(
        underlying=np.arange(1000) % 50,
        quantity=random.integers(-10, 10, 1000) * 100,
        strike=random.uniform(70, 130, 1000),
        maturity=random.uniform(0.1, 2, 1000),
        is_call=random.random(1000) < 0.5,
    )
    model = BlackScholes(100.0, 0.03, random.uniform(0.15, 0.6, 50))
    risk, seconds = timed(lambda: portfolio_risk(jax.random.key(0), book, model, horizon=10 / 365, correlation=0.4))
    return str(risk.expected_shortfall), risk.expected_shortfall.relative_error, seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table("jais price", ("run", "seconds", "peak MB"), command_rows(Path(folder)))
    print_table("E[exp(Z)] in float32", ("draws", "estimate", "error", "seconds", "peak MB"), long_run_rows())
    print_table("1,000 options on 50 underlyings", ("ES", "relative error", "first call, s"), [large_book()])


if __name__ == "__main__":
    main()
