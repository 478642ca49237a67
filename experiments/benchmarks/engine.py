"""The wait for an answer: `python -m experiments.benchmarks.engine [PATTERN]`.

Each job runs in a new process with no cache, and is timed from its inputs to its printed result.
"""

import functools
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jais
from experiments import release
from experiments.tools import ROOT, SEED, print_table, timed

WARM_CALLS, BATCH = 5, 4


def bent(x: Any, xp: Any) -> Any:
    """Of a point, or of a batch."""
    return xp.sum(x, axis=-1) * (3 / x.shape[-1]) ** 0.5 + 0.3 * xp.sin(x[..., 0] * x[..., 1])


def general(task: str, xp: Any, key: Any, dim: int = 3, **options: Any) -> Any:
    def f(x: Any) -> Any:
        peak = bent(x, xp) - xp.sum(x * x, axis=-1)
        return xp.exp(peak) if task == "integrate" else peak if task == "posterior" else bent(x, xp)

    normal = jais.Gaussian.standard(dim)
    arguments = {"integrate": (np.full(dim, -2.0), 2.0), "probability": (normal, 6.0), "tail_risk": (normal, 0.999)}
    function = f if xp is jnp else jais.black_box(f, batched=True)
    return getattr(jais, task)(key, function, *arguments.get(task, (normal,)), **options)


def beam(key: Any, budget: int = 2000) -> Any:
    """Five inputs, and a NumPy function of one point."""
    inputs = {"modulus": stats.lognorm(0.1, scale=2e11), "load": stats.gumbel_r(3e4, 4e3), "span": stats.norm(5, 0.05)}
    inputs |= {"width": stats.uniform(0.095, 0.01), "height": stats.norm(0.2, 0.004)}

    def margin(x: Any) -> Any:
        return 0.02 - x["load"] * np.power(x["span"], 3) / (4 * x["modulus"] * x["width"] * np.power(x["height"], 3))

    return jais.reliability(key, margin, inputs, budget=budget)


def asian(call: str, key: Any) -> Any:
    from jais import finance

    contract = finance.Asian(strike=100.0, maturity=1.0, num_fixings=12)
    return getattr(finance, call)(key, contract, finance.BlackScholes(100.0, 0.03, 0.25))


def note(call: str, key: Any) -> Any:
    """A worst-of autocallable on three names, with twelve quarterly dates."""
    from experiments.problems.outside.products.with_jais import Autocallable
    from jais import finance

    contract = Autocallable(np.arange(1, 13) / 4, coupon=2.5, coupon_barrier=70.0, trigger=100.0, floor=60.0)
    model = finance.BlackScholes(np.full(3, 100.0), 0.04, np.array([0.25, 0.3, 0.35]), 0.02, correlation=0.5)
    return getattr(finance, call)(key, contract, model)


def book(key: Any) -> Any:
    """A hundred options on ten names."""
    from jais.finance import BlackScholes, Portfolio, portfolio_risk

    random = np.random.default_rng(0)
    terms = {"strike": random.uniform(80, 120, 100), "maturity": random.uniform(0.2, 1, 100)}
    positions = Portfolio(quantity=random.normal(size=100), underlying=np.arange(100) % 10, is_call=True, **terms)
    model = BlackScholes(np.full(10, 100.0), 0.03, 0.25)
    return portfolio_risk(key, positions, model, horizon=0.04, correlation=0.3).expected_shortfall


TASKS = ("integrate", "expectation", "probability", "posterior", "tail_risk")
JOBS: dict[str, Callable[..., Any]] = {"reliability, NumPy, 2,000 calls": beam}
JOBS |= {f"{task}, NumPy": functools.partial(general, task, np) for task in TASKS}
JOBS |= {f"{task}, JAX": functools.partial(general, task, jnp) for task in TASKS}
JOBS |= {"posterior, JAX, 10-d": functools.partial(general, "posterior", jnp, dim=10)}
PRICES = {
    f"{call} of {name}": functools.partial(job, call)
    for call in ("price", "greeks")
    for name, job in (("an Asian", asian), ("a structured note", note))
}
JOBS |= PRICES | {"portfolio_risk": book}
COMMANDS = {"jais risk": "risk examples/statement.csv --history examples/history.csv --rate 0.04 --exercise american"}


def waits(name: str) -> list[float]:
    """The first call, and a warm one."""
    keys = list(jax.random.split(jax.random.key(SEED), 1 + WARM_CALLS))
    first, *warm = (timed(lambda key=key: str(JOBS[name](key)))[1] for key in keys)
    return [first, float(np.median(warm))]


def commands(name: str) -> list[float]:
    """The whole process, with an empty cache and then with a full one."""
    line = [sys.executable, "-P", "-m", "jais", *COMMANDS[name].split()]
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"JAIS_CACHE_DIR": cache, "PYTHONPATH": str(Path(jais.__file__).parents[1])}
        run = functools.partial(subprocess.run, line, cwd=ROOT, env=settings, capture_output=True, check=True)
        return [timed(run)[1] for _ in range(2)]


def compiled(name: str) -> list[float]:
    """To compile a batch of runs, and to run it."""
    keys, job = jax.random.split(jax.random.key(SEED), BATCH), PRICES.get(name, functools.partial(general, name, jnp))
    mapped = jax.jit(jax.vmap(lambda key: jax.tree.leaves(job(key))[0]))
    program, seconds = timed(lambda: mapped.lower(keys).compile())
    return [seconds, timed(lambda: program(keys), 4)[1]]


def growth(task: str) -> list[float]:
    """The warm time's factor for ten times the budget, and for ten times the dimension."""

    def warm(dim: int, budget: int) -> float:
        call = functools.partial(general, task, jnp, jax.random.key(SEED), dim, budget=budget)
        return min(timed(lambda: str(call()))[1] for _ in range(3))

    base = warm(10, 10**5)
    return [warm(10, 10**6) / base, warm(100, 10**5) / base]


def large(task: str) -> list[float]:
    """Seconds and the peak of memory, in MB, in 500 dimensions."""
    seconds = timed(lambda: str(general(task, jnp, jax.random.key(SEED), 500)))[1]
    return [
        seconds,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
    ]


TABLES = {
    waits: ("Seconds", ("first call", "warm"), JOBS),
    commands: ("Seconds of a command", ("empty cache", "full cache"), COMMANDS),
    compiled: (f"Seconds under `jit(vmap(...))`, for {BATCH} runs", ("compiling", "running"), [*TASKS, *PRICES]),
    growth: ("Factors of the time, from 100,000 evaluations in 10-d", ("budget × 10", "dimension × 10"), TASKS[1:]),
    large: ("In 500 dimensions", ("seconds", "MB"), ["posterior"]),
}


def main(pattern: str = "", job: str | None = None) -> None:
    """With a job, `pattern` names the one measure that this process takes."""
    for measure, (title, columns, names) in TABLES.items():
        if job is None and (chosen := [name for name in names if re.search(pattern, f"{measure.__name__} {name}")]):
            rows = ((name, *release.cells(release.measured(__spec__.name, measure.__name__, name))) for name in chosen)
            print_table(title, ("job", *columns), rows)
        elif job is not None and measure.__name__ == pattern:
            print(json.dumps(measure(job)))


if __name__ == "__main__":
    main(*sys.argv[1:])
