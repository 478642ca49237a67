"""Asian and Heston calls beside QuantLib: `python -m experiments.benchmarks.paths`."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import QuantLib as ql

from experiments.benchmarks import quantlib
from experiments.tools import Runs, print_table, timed
from jais.finance import Asian, BlackScholes, European, Heston, closed_form, price

BUDGET = 2**18
PEER_PATHS = 2**15
REPLICATIONS = 6
FIXINGS = 73  # Every fifth day, so that QuantLib's whole days are exact.
HESTON = (100.0, 0.05, 0.04, 2.0, 0.04, 0.3, -0.7)


def asian(strike: float, generator: str, paths: int, seed: int) -> Any:
    """With the geometric control variate and the Brownian bridge."""
    dates = [quantlib.TODAY + 5 * (index + 1) for index in range(FIXINGS)]
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, dates, quantlib.payoff(strike), ql.EuropeanExercise(dates[-1])
    )
    process = quantlib.black_scholes(100.0, 0.05, 0.2)
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPEngine(
            process, generator, brownianBridge=True, controlVariate=True, requiredSamples=paths, seed=seed
        )
    )
    return option


def heston(strike: float, generator: str, paths: int, seed: int) -> Any:
    """Andersen's scheme on 16 steps, half of jais's, whose bias a sample of this size does not show."""
    option = ql.VanillaOption(quantlib.payoff(strike), ql.EuropeanExercise(quantlib.TODAY + 365))
    engine = ql.MCEuropeanHestonEngine(
        quantlib.heston(*HESTON),
        generator,
        timeSteps=16,
        antitheticVariate=generator == "pr",
        requiredSamples=paths,
        seed=seed,
    )
    option.setPricingEngine(engine)
    return option


def best_peer(make: Callable[..., Any], strike: float, truth: float) -> tuple[str, Runs]:
    """Its Sobol points are not randomised, so their errors are taken at several sample sizes near one."""
    found = {
        name: Runs.of(
            lambda seed, g=generator: make(strike, g, PEER_PATHS + 4096 * (seed - 3) - 1, seed + 1).NPV() / truth - 1,
            REPLICATIONS,
        )
        for name, generator in (("Sobol", "ld"), ("pseudo-random", "pr"))
    }
    return min(found.items(), key=lambda item: item[1].rmse ** 2 * item[1].warm)


def row(name: str, strike: float) -> tuple[object, ...]:
    if name == "Asian":
        make, terms = asian, (Asian(strike, 1.0, FIXINGS), BlackScholes(100.0, 0.05, 0.2))
    else:
        make, terms = heston, (European(strike, 1.0), Heston(*HESTON))

    def value(seed: int) -> float:
        return float(price(jax.random.key(seed), *terms, budget=BUDGET).value)

    _, first = timed(lambda: value(0))
    # With no closed form, the truth is the mean of other runs, whose error counts against jais.
    truth = np.mean([value(100 + seed) for seed in range(8)]) if name == "Asian" else float(closed_form(*terms))
    ours = Runs.of(lambda seed: value(seed) / truth - 1, REPLICATIONS)
    setup, theirs = best_peer(make, strike, truth)
    # A peer that sees no paying path has an error of 100%, so its lead is then a lower bound.
    lead = f"{'over ' * math.isclose(theirs.rmse, 1, rel_tol=0.05)}{ours.lead_over(theirs):.2g}"
    return f"{name} call, strike {strike:g}", ours.rmse, first, ours.warm, setup, theirs.rmse, theirs.warm, lead


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print_table(
        f"Options on paths, {REPLICATIONS} runs",
        ("option", "jais RMSE", "first call, s", "warm, s", "QuantLib's best", "RMSE", "s", "lead at equal error"),
        itertools.starmap(row, (("Asian", 100.0), ("Asian", 170.0), ("Heston", 100.0), ("Heston", 200.0))),
    )


if __name__ == "__main__":
    main()
