"""Chains on paths, and Greeks: `python -m experiments.benchmarks.chains [PATTERN]`."""

import functools
import json
import re
import sys
from typing import Any

import jax
import numpy as np

from experiments import release
from experiments.tools import SEED, for_device, print_table, rms, timed
from jais import finance as f

RTOL = 1e-3


def surface(kind: str) -> tuple[Any, Any]:
    """32 strikes by 4 expiries in one market, out of the money by up to two standard deviations."""
    maturity = np.repeat([0.25, 0.5, 1, 2], 32)
    deviation = 0.2 * np.sqrt(maturity / (3 if kind == "Asian" else 1))
    strike = 100 * np.exp(np.tile(np.linspace(-2, 2, 32), 4) * deviation)
    return priced(kind, strike, maturity, strike > 100, np.full(128, 0.2))


def unlike(kind: str, count: int) -> tuple[Any, Any]:
    """A month to two years, within two standard deviations of the spot, and each with its own volatility."""
    maturity, volatility, distance, side = np.random.default_rng(0).random((count, 4)).T
    maturity, volatility = 1 / 12 + 23 / 12 * maturity, 0.15 + 0.35 * volatility
    strike = 100 * np.exp((4 * distance - 2) * volatility * np.sqrt(maturity))
    return priced(kind, strike, maturity, side < 0.5, volatility)


def priced(kind: str, strike: Any, maturity: Any, is_call: Any, volatility: Any) -> tuple[Any, Any]:
    if kind == "Heston":
        return f.European(strike, maturity, is_call), f.Heston(100, 0.03, volatility**2, 2, volatility**2, 0.4, -0.7)
    model = f.BlackScholes(100, 0.03, volatility, 0.02 * (kind == "American"))
    if kind == "Asian":
        return f.Asian(strike, maturity, 12, is_call=is_call), model
    return (f.American if kind == "American" else f.European)(strike, maturity, is_call), model


CHAINS = {f"{kind}, 32 by 4": functools.partial(surface, kind) for kind in ("Heston", "Asian")}
CHAINS |= {
    f"{kind}, unlike rows": functools.partial(unlike, kind, for_device(count))
    for kind, count in (("Heston", 64), ("Asian", 128), ("American", 16), ("Greeks", 8000))
}


def measure(name: str) -> list[float]:
    """The first call, warm rows a second, paths a row, the RMS relative error and the coverage."""
    jax.config.update("jax_enable_x64", True)
    contracts, models = CHAINS[name]()

    def solve(seed: int) -> Any:
        if name.startswith("Greeks"):
            return f.greeks_chain(jax.random.key(seed), contracts, models).gamma
        return f.price_chain(jax.random.key(seed), contracts, models, rtol=RTOL).estimate

    first, *warm = (timed(lambda seed=seed: solve(seed)) for seed in range(SEED, SEED + 4))
    if name.startswith("Greeks"):
        one = jax.grad(
            jax.grad(lambda spot, *row: f.closed_form(f.European(*row[1:]), f.BlackScholes(spot, 0.03, row[0])))
        )
        truth = jax.vmap(one, (None, 0, 0, 0, 0))(
            100.0, models.volatility, contracts.strike, contracts.maturity, contracts.is_call
        )
    elif name.startswith("Asian"):
        truth = f.price_chain(jax.random.key(SEED + 99), contracts, models, budget=2**16).estimate.value
    else:
        truth = f.closed_form(contracts, models)
    found = [estimate for estimate, _ in (first, *warm)]
    covered = np.mean([(low <= truth) & (truth <= high) for low, high in (each.interval() for each in found)])
    rate, paths = len(truth) / np.median([took for _, took in warm]), np.mean(found[0].num_evaluations)
    return [first[1], *map(float, (rate, paths, rms([each.value / truth - 1 for each in found]), covered))]


def main(pattern: str = "", name: str | None = None) -> None:
    """With a name, this process measures that chain."""
    if name is None:
        header = "chain", "first call, s", "rows a second", "paths a row", "RMS error", "coverage"
        chosen = filter(re.compile(pattern).search, CHAINS)
        print_table(
            "Chains", header, ((each, *release.cells(release.measured(__spec__.name, "", each))) for each in chosen)
        )
    else:
        print(json.dumps(measure(name)))


if __name__ == "__main__":
    main(*sys.argv[1:])
