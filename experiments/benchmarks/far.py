"""Options far from the money: `python -m experiments.benchmarks.far`."""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np

from experiments import release
from experiments.tools import SEED, print_table, timed
from jais import finance as f

RUNS, BUDGET = 12, 2**17


def strangle(spots: jax.Array) -> jax.Array:
    return jnp.maximum(jnp.mean(spots) - 170, 0) + jnp.maximum(60 - jnp.mean(spots), 0)


def measure() -> dict[str, list[float]]:
    """The first call, a warm one, the root mean square of the stated relative errors, and time × error²."""
    jax.config.update("jax_enable_x64", True)
    market, found = f.BlackScholes(100, 0.03, 0.2), {}
    for name, terms in {
        "Asian call at 170": (f.Asian(170, 1, 12), market),
        "down-and-in put, barrier 45": (f.Barrier(100, 1, 45, "down-in", is_call=False, num_fixings=12), market),
        "Heston call at 200": (f.European(200, 1), f.Heston(100, 0.03, 0.04, 2, 0.04, 0.4, -0.7)),
        "Asian strangle, as a function": (f.PathPayoff(strangle, 1, 12), market),
    }.items():
        runs = [
            timed(lambda i=i, terms=terms: f.price(jax.random.key(SEED + i), *terms, budget=BUDGET))
            for i in range(RUNS)
        ]
        errors, times = [each.relative_error**2 for each, _ in runs], [took for _, took in runs]
        warm, variance = float(np.median(times[1:])), float(np.mean(errors))
        found[name] = [times[0], warm, variance**0.5, warm * variance]
    return found


def main() -> None:
    found = release.measured(__spec__.name, "measure")
    rows = ((name, *release.cells(each[name] for each in found)) for name in found[0])
    print_table("Far options", ("option", "first call, s", "warm, s", "relative error", "time × error²"), rows)


if __name__ == "__main__":
    print(json.dumps(measure())) if sys.argv[1:] else main()
