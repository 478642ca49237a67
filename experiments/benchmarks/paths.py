"""Asian and Heston calls beside QuantLib: `python -m experiments.benchmarks.paths`."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
import QuantLib as ql

from experiments.benchmarks import quantlib
from experiments.problems import Case
from experiments.tools import SEED, Runs, print_table
from jais.finance import Asian, BlackScholes, European, Heston, closed_form, price

BUDGETS = (2**14, 2**17)
REPLICATIONS, PEER_REPLICATIONS = 10, 4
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
    """Andersen's scheme on 16 steps, half of jais's. Pseudo-random paths come in antithetic pairs."""
    option = ql.VanillaOption(quantlib.payoff(strike), ql.EuropeanExercise(quantlib.TODAY + 365))
    engine = ql.MCEuropeanHestonEngine(
        quantlib.heston(*HESTON),
        generator,
        timeSteps=16,
        antitheticVariate=generator == "pr",
        requiredSamples=paths // 2 if generator == "pr" else paths,
        seed=seed,
    )
    option.setPricingEngine(engine)
    return option


def peer_runs(make: Callable[..., Any], strike: float, truth: float, generator: str, paths: int) -> Runs:
    """Its Sobol points are not randomised, so their errors are taken at sample sizes within a tenth of `paths`."""
    return Runs.of(
        lambda seed: make(strike, generator, paths - 1 - paths // 32 * (seed - SEED), seed + 1).NPV() / truth - 1,
        PEER_REPLICATIONS,
    )


def rows(name: str, strike: float) -> Iterator[tuple[object, ...]]:
    if name == "Asian":
        make, terms = asian, (Asian(strike, 1.0, FIXINGS), BlackScholes(100.0, 0.05, 0.2))
        # With no closed form, the truth is the mean of longer runs, whose error counts against jais.
        truth = np.mean([price(jax.random.key(SEED + 100 + run), *terms, budget=2**20).value for run in range(4)])
    else:
        make, terms = heston, (European(strike, 1.0), Heston(*HESTON))
        truth = closed_form(*terms)
    case = Case(
        f"{name} call, strike {strike:g}", lambda key, budget: price(key, *terms, budget=budget), float(truth), 0
    )
    for paths in BUDGETS:
        ours = Runs.of_case(case, REPLICATIONS, paths)
        yield (
            case.name,
            paths,
            ours.first,
            ours,
            *(peer_runs(make, strike, case.truth, kind, paths) for kind in ("ld", "pr")),
        )


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    options = (("Asian", 100.0), ("Asian", 170.0), ("Heston", 100.0), ("Heston", 200.0))
    print_table(
        f"Options on paths, {REPLICATIONS} runs of jais and {PEER_REPLICATIONS} of QuantLib",
        ("option", "paths", "first call, s", "jais", "QuantLib, Sobol", "QuantLib, pseudo-random"),
        itertools.chain.from_iterable(itertools.starmap(rows, options)),
    )


if __name__ == "__main__":
    main()
