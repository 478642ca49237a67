"""Random contracts and models. The references are closed forms and Fourier integrals, which no estimate uses."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from experiments.problems import Case
from experiments.problems.check.members import generator, log_uniform
from jais.finance import Asian, Barrier, BlackScholes, Digital, European, Heston, PathPayoff, closed_form, price

BUDGET = 2**15
FAMILIES = ("European", "digital", "barrier", "geometric Asian", "Heston", "geometric basket")


def _geometric_call(strike: Any, spots: Any) -> Any:
    return jnp.maximum(jnp.exp(jnp.mean(jnp.log(spots[-1]))) - strike, 0.0)


def _terms(family: str, random: np.random.Generator, size: int) -> tuple[Any, Any]:
    """A function that builds the contract and the model, and one that builds a pair with the same closed form."""
    spot, maturity, volatility = log_uniform(random, 5, 500), log_uniform(random, 0.05, 3), random.uniform(0.1, 0.6)
    rate, dividend_yield, is_call = random.uniform(-0.01, 0.07), random.uniform(0, 0.04), bool(random.integers(2))
    deviation = volatility * math.sqrt(maturity)
    reach = random.uniform(-1, 3.5) * deviation * (0.55 if "geometric" in family else 1)
    strike = spot * math.exp(reach if is_call or "basket" in family else -reach)
    barrier, rebate = spot * math.exp(-random.uniform(0.2, 1.5) * deviation), random.choice([0, spot / 100])
    variance = volatility**2 * random.uniform(0.6, 1.6), random.uniform(0.5, 4), volatility**2
    variance += random.uniform(0.1, 0.8), random.uniform(-0.85, 0.2)
    volatilities, correlation = volatility * random.uniform(0.7, 1.3, size), random.uniform(0.1, 0.8)
    correlations = correlation + (1 - correlation) * np.eye(size)

    def build() -> tuple[Any, Any]:
        if family == "Heston":
            return European(strike, maturity, is_call), Heston(spot, rate, *variance, dividend_yield)
        if family == "geometric basket":
            model = BlackScholes(np.full(size, spot), rate, volatilities, dividend_yield, correlation=correlations)
            return PathPayoff(Partial(_geometric_call, strike), maturity), model
        contracts = {
            "European": lambda: European(strike, maturity, is_call),
            "digital": lambda: Digital(strike, maturity, is_call),
            "barrier": lambda: Barrier(strike, maturity, barrier, "down-in", rebate, is_call),
            "geometric Asian": lambda: Asian(strike, maturity, 10 * size, is_call=is_call, geometric=True),
        }
        return contracts[family](), BlackScholes(spot, rate, volatility, dividend_yield)

    def as_one_asset() -> tuple[Any, Any]:
        joint = volatilities @ correlations @ volatilities / size**2
        drag = dividend_yield + (np.mean(volatilities**2) - joint) / 2
        return European(strike, maturity), BlackScholes(spot, rate, math.sqrt(joint), drag)

    return build, as_one_asset if family == "geometric basket" else build


def cases(seed: int, count: int) -> Iterator[Case]:
    """Four times `count` of each family, since prices have no bands of dimensions."""
    for family in FAMILIES:
        random = generator(seed, "price", family)
        size = int(random.integers(2, 11))
        for _ in range(4 * count):
            build, reference = _terms(family, random, size)
            with jax.enable_x64(True):
                truth = float(closed_form(*reference()))
            yield Case(family, lambda key, terms=build(), **limits: price(key, *terms, **limits), truth, BUDGET, 3e-3)  # noqa: B008
