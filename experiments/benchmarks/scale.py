"""Large files, long runs and large books: `python -m experiments.benchmarks.scale [FILE]`."""

import functools
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl

import jais
from experiments import release
from experiments.problems.chains import made_up_options
from experiments.tools import ROOT, SEED, print_table, timed
from jais.io import read_positions, read_quotes
from jais.io.books.history import History
from jais.io.messages import Notes
from jais.io.roles.hints import Hints

ENTRY = "import _jais_command; _jais_command.main()"


def process(*arguments: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a new process."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen(arguments, **quiet).pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def options_file(path: Path, count: int) -> str:
    contracts, model = jax.device_get(made_up_options(count))
    columns = {"type": np.where(contracts.is_call, "call", "put"), "strike": contracts.strike}
    pl.DataFrame(
        columns | {"spot": model.spot, "maturity": contracts.maturity, "volatility": model.volatility}
    ).write_csv(path)
    return str(path)


def book_file(path: Path) -> str:
    random, names = np.random.default_rng(0), np.arange(1000) % 50
    columns = {"underlying": [f"N{name}" for name in names], "type": random.choice(["call", "put"], 1000)}
    columns |= {"quantity": random.integers(-10, 10, 1000), "multiplier": 100, "spot": 100 + names / 10}
    columns |= {"strike": random.uniform(70, 130, 1000), "maturity": random.uniform(0.1, 2, 1000)}
    pl.DataFrame(columns | {"volatility": random.uniform(0.15, 0.6, 50)[names]}).write_csv(path)
    return str(path)


def command_rows(folder: Path, file: str | None) -> Iterator[tuple[object, ...]]:
    """Each command takes turns with a bare start of JAX."""
    # An installed package has its bytecode.
    os.environ |= {"XDG_CACHE_HOME": str(folder), "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder)}
    rest = "--rate", "0.01", "-o", str(folder / "out.csv")
    for name, arguments, turns in (
        (
            "`jais price`, " + (Path(file).name if file else "8,000 rows"),
            ("price", file or options_file(folder / "a.csv", 8000)),
            8,
        ),
        ("`jais price`, 100,000 rows", ("price", options_file(folder / "b.csv", 100_000)), 2),
        ("`jais risk`, 1,000 options on 50 names", ("risk", book_file(folder / "c.csv"), "--correlation", "0.4"), 4),
    ):
        start = f"import sys; sys.path.insert(0, {{!r}}); {ENTRY}"
        trees = [release.checkout(commit) if commit else ROOT for commit in release.COMMITS]
        lines = [("-c", start.format(str(tree)), *arguments, *rest) for tree in trees]
        lines.append(("-c", "import jax; jax.numpy.zeros(1).block_until_ready()"))
        first, *later = ([process(sys.executable, *line) for line in lines] for _ in range(turns))
        *warm, (bare, _) = np.median(later, axis=0)
        pairs = zip(first[:-1], warm, strict=True)
        yield name, *release.cells((cold, seconds, seconds / bare, peak) for (cold, _), (seconds, peak) in pairs)


def reading_rows(folder: Path) -> Iterator[tuple[object, ...]]:
    """Seconds for a file of each kind, and for one with ten times its rows."""

    def chain(count: int) -> Callable[[], object]:
        return functools.partial(read_quotes, options_file(folder / "chain.csv", count), rate=0.01)

    def book(count: int) -> Callable[[], object]:
        """A name for each 20 rows, with one mark in ten missing."""
        rows = [
            f"N{row // 20}X,100,50,5000"
            if not row % 20
            else f"N{row // 20}X 19JUN26 {40 + row % 20} C,2,{'' if row % 10 == 5 else 12},"
            for row in range(count)
        ]
        (path := folder / "book.csv").write_text("\n".join(["Symbol,Quantity,Mark,Market Value", *rows]))
        return functools.partial(read_positions, path, date="2026-03-20", multiplier=100)

    def history(count: int) -> Callable[[], object]:
        names, days = [f"N{at}" for at in range(10)], np.datetime64("1900-01-01") + np.arange(count // 10)
        columns = {"date": np.repeat(days, 10), "symbol": names * len(days)}
        pl.DataFrame(columns | {"close": np.random.default_rng(0).uniform(9, 11, count)}).write_csv(
            path := folder / "past.csv"
        )
        return lambda: History([path], Hints(), Notes()).volatilities_for(names)

    warnings.simplefilter("ignore")
    jax.config.update("jax_enable_x64", True)
    for kind, count in ((chain, 50_000), (book, 5000), (history, 20_000)):
        few, many = (timed(kind(size), 3)[1] for size in (count, 10 * count))
        yield kind.__name__, count, few, many, many / few
    jax.config.update("jax_enable_x64", False)


def long_run_rows() -> Iterator[tuple[object, ...]]:
    target = jais.Gaussian(0.0, 1.0)
    sampler = jais.samplers.fixed(jais.Problem(target.log_prob, jnp.exp), 2**16, check_tails=False)
    for steps in (153, 45_777):
        start = sampler.init(jais.Gaussian(0.7, 1.0))
        state, seconds = timed(lambda n=steps, s=start: jais.run_sharded(jax.random.key(SEED), sampler, s, n))
        estimate, peak = sampler.estimate(state), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        yield steps * 2**16, str(estimate), float(estimate.value) - np.exp(0.5), seconds, peak


def main(file: str | None = None) -> None:
    header = "command", "first run, s", "cache warm, s", "times the start of JAX", "peak MB"
    with tempfile.TemporaryDirectory() as folder:
        print_table("Commands", header, command_rows(Path(folder), file))
        # Before the reading, whose peak of memory would count for it.
        print_table("E[exp(Z)] in float32", ("draws", "estimate", "error", "seconds", "peak MB"), long_run_rows())
        print_table(
            "Reading", ("file", "rows", "seconds", "for ten times as many", "ratio"), reading_rows(Path(folder))
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
