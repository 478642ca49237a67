"""JAX's default device beside its host's CPU: `python -m experiments.benchmarks.accelerator [PATTERN]`.

It needs no peer and no git history. Each cell is a new process. A chain is also run with other sizes of its chunks.
"""

import functools
import json
import os
import re
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import jax

from experiments.benchmarks import chains, engine
from experiments.problems.chains import made_up_options
from experiments.tools import SEED, print_table, timed
from jais.finance import price_chain
from jais.finance.pricing import chain

SCALES = (16, 256)  # Of a chunk, over a CPU's.
EAGER = ("integrate, JAX", "probability, JAX", "posterior, JAX", "price of a structured note", "portfolio_risk")
CHAINS: dict[str, tuple[Callable[[], Any], float]] = {
    "a chain of 1,048,576 Europeans": (functools.partial(made_up_options, 2**20), 1e-4),
    "a chain of 1,024 Asians": (functools.partial(chains.unlike, "Asian", 1024), 1e-3),
    "a chain of 512 Heston options": (functools.partial(chains.unlike, "Heston", 512), 1e-3),
    "a chain of 16 Americans": (functools.partial(chains.unlike, "American", 16), 1e-3),
}


def measure(name: str, scale: int) -> str:
    job = engine.JOBS.get(name)
    if job is None:
        jax.config.update("jax_enable_x64", True)
        chain.ACCELERATOR_SCALE, (terms, rtol) = scale, CHAINS[name]
        job = functools.partial(lambda terms, key: price_chain(key, *terms, rtol=rtol), terms())
    first, *warm = (timed(functools.partial(job, jax.random.key(seed)))[1] for seed in range(SEED, SEED + 3))
    return f"{first:.3g}, {min(warm):.3g}"


def row(name: str) -> tuple[str, ...]:
    def cell(scale: int, **settings: str) -> str:
        command = [sys.executable, "-m", __spec__.name, name, str(scale)]
        return json.loads(subprocess.check_output(command, env=os.environ | settings))

    on_device = [cell(scale) if name in CHAINS or scale == SCALES[0] else "" for scale in SCALES]
    return name, cell(1, JAX_PLATFORMS="cpu"), *on_device


def main(pattern: str = "", scale: str | None = None) -> None:
    """With a scale, this process measures the job that `pattern` names."""
    if scale is not None:
        print(json.dumps(measure(pattern, int(scale))))
        return
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # This process would otherwise hold most of the device.
    header = "job", "CPU", *(f"device, chunks × {each}" for each in SCALES)
    rows = (row(name) for name in (*EAGER, *CHAINS) if re.search(pattern, name))
    print_table(f"Seconds of the first call and of a warm one, on {jax.devices()[0].device_kind}", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
