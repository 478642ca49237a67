"""Greeks that a closed form gives."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jais
from experiments.problems import Case
from jais.finance import Asian, Barrier, BlackScholes, Digital, European, Heston, closed_form, greeks

BUDGET = 2**15
TERMS: dict[str, Callable[[], tuple[Any, Any]]] = {
    "European": lambda: (European(160, 1), BlackScholes(100, 0.08, 0.25, 0.04)),
    "digital": lambda: (Digital(110, 1), BlackScholes(100, 0.08, 0.25, 0.04)),
    "barrier": lambda: (Barrier(100, 0.5, 95, rebate=3), BlackScholes(100, 0.08, 0.25, 0.04)),
    "geometric Asian": lambda: (Asian(100, 1, 10, geometric=True), BlackScholes(100, 0.06, 0.2, 0.03)),
    "Heston": lambda: (European(110, 1), Heston(100, 0.05, 0.04, 1.5, 0.04, 0.3, -0.7)),
}


def _later(contract: Any, time: float) -> Any:
    names = [
        name
        for name in ("maturity", "first_fixing", "fixing_times", "exercise_times")
        if vars(contract).get(name) is not None
    ]
    return contract.replace(**{name: getattr(contract, name) - time for name in names})


def exact_greeks(contract: Any, model: Any) -> np.ndarray:
    """Delta, gamma, vega, rho and theta, by small differences of the closed form. It needs float64."""
    name = "volatility" if isinstance(model, BlackScholes) else "v0"

    def value(spot: float = 0.0, volatility: float = 0.0, rate: float = 0.0, time: float = 0.0) -> Any:
        moved = model.volatility + volatility if name == "volatility" else (model.v0**0.5 + volatility) ** 2
        return closed_form(
            _later(contract, time), model.replace(spot=model.spot + spot, rate=model.rate + rate, **{name: moved})
        )

    slopes = [
        (value(**{term: 1e-5}) - value(**{term: -1e-5})) / 2e-5 for term in ("spot", "volatility", "rate", "time")
    ]
    return np.array([slopes[0], (value(spot=0.01) - 2 * value() + value(spot=-0.01)) / 1e-4, *slopes[1:]])


def case(name: str) -> Case:
    def solve(key: Any, **limits: Any) -> jais.Estimate:
        return jais.Estimate.stack(list(vars(greeks(key, *TERMS[name](), num_steps=32, **limits)).values()))

    with jax.enable_x64(True):
        return Case(name, solve, exact_greeks(*TERMS[name]()), BUDGET)


def cases() -> list[Case]:
    return [case(name) for name in TERMS]
