"""Rare events. The RP problems are those of TNO's reliability challenge, as openturns/otbenchmark defines them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import integrate, stats

import jais
from experiments.problems import Case
from jais.distributions import Exponential, LogNormal, Marginals

BUDGET = 50_000
ROOT2 = math.sqrt(2)

Input = tuple[str, float, float]  # A family with its mean and standard deviation, or its bounds if uniform.
NORMAL: Input = ("normal", 0, 1)


class LimitState(NamedTuple):
    """P(g(x, xp) <= 0). `x[i]` is the i-th input, and `xp` is NumPy or `jax.numpy`."""

    name: str
    inputs: list[Input]
    g: Callable[[Any, Any], Any]
    truth: float


def _rp38(x: Any, xp: Any) -> Any:
    flange = x[5] * (1 + 2 * x[6])
    top = x[3] * (x[3] + 4 * x[4] + flange) - 4 * x[4] * x[5] * x[6] ** 2
    return 155900 - x[0] * (x[1] / x[2]) ** 3 * top / (2 * x[3] * x[4] * (x[3] + flange))


def _rp55(x: Any, xp: Any) -> Any:
    gap = xp.abs(x[0] - x[1])
    return xp.minimum(0.2 + 0.6 * gap**4 - gap / ROOT2, 5 / ROOT2 - 2.2 - gap)


def _rp60(x: Any, xp: Any) -> Any:
    three = xp.minimum(x[1], xp.minimum(x[2], x[3])) - x[4] / 2
    return xp.minimum(x[0] - x[4], xp.maximum(three, xp.maximum(x[3], xp.minimum(x[1], x[2])) - x[4]))


def _rp110(x: Any, xp: Any) -> Any:
    return xp.minimum(
        xp.where(x[0] <= 3.5, 0.85 - x[0] / 10, 4 - x[0]), xp.where(x[1] <= 2, 2.3 - x[1], 0.5 - x[1] / 10)
    )


def _four_branch(x: Any, xp: Any) -> Any:
    return xp.minimum(3 + (x[0] - x[1]) ** 2 / 10 - xp.abs(x[0] + x[1]) / ROOT2, 7 / ROOT2 - xp.abs(x[0] - x[1]))


def _rp77(x: Any, xp: Any) -> Any:
    return xp.where(x[2] <= 5, x[0] - x[1] - x[2], x[2] - x[1])


def _rp77_given_third(x: float) -> float:
    return stats.norm.pdf(x - 4) * stats.norm.sf((10 - x) / 1.25**0.5 if x <= 5 else x)


def _family(name: str, *pairs: tuple[float, float]) -> list[Input]:
    return [(name, *pair) for pair in pairs]


_PAIR = [NORMAL] * 2
CHALLENGE = [
    LimitState(
        "RP8",
        _family("lognormal", *[(120, 12)] * 4, (50, 10), (40, 8)),
        lambda x, xp: x[0] + x[3] + 2 * (x[1] + x[2]) - 5 * (x[4] + x[5]),
        7.8979134e-4,
    ),
    LimitState("RP22", _PAIR, lambda x, xp: 2.5 + (x[0] - x[1]) ** 2 / 10 - (x[0] + x[1]) / ROOT2, 4.2073055e-3),
    LimitState(
        "RP24",
        [("normal", 10, 3)] * 2,
        lambda x, xp: 2.5 + 0.00463 * (x[0] + x[1] - 20) ** 4 + 0.2357 * (x[1] - x[0]),
        2.8599457e-3,
    ),
    LimitState("RP25", _PAIR, lambda x, xp: xp.maximum(16 + x[0] ** 2 - 8 * x[1], 32 + x[1] - 16 * x[0]), 4.1485663e-5),
    LimitState("RP31", _PAIR, lambda x, xp: 2 + (4 * x[0]) ** 4 - x[1], 3.2266812e-3),
    LimitState("RP38", [("normal", m, m / 10) for m in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)], _rp38, 8.0505083e-3),
    LimitState(
        "RP53",
        _family("normal", (1.5, 1), (2.5, 1)),
        lambda x, xp: 2 + xp.sin(2.5 * x[0]) - (x[1] - 1) * (4 + x[0] ** 2) / 20,
        3.1320486e-2,
    ),
    LimitState("RP54", [("exponential", 1, 1)] * 20, lambda x, xp: xp.sum(x, axis=0) - 8.951, 9.9060307e-4),
    LimitState("RP55", [("uniform", -1, 1)] * 2, _rp55, 0.56001443),
    LimitState(
        "RP60",
        _family("lognormal", (2200, 220), (2100, 210), (2300, 230), (2000, 200), (1200, 480)),
        _rp60,
        4.483958e-2,
    ),
    LimitState("RP63", [NORMAL] * 100, lambda x, xp: xp.sum(x[1:] ** 2, axis=0) / 10 - x[0] - 4.5, 3.7694361e-4),
    LimitState("RP75", _PAIR, lambda x, xp: 3 - x[0] * x[1], 9.8192987e-3),
    LimitState(
        "RP77",
        _family("normal", (10, 0.5), (0, 1), (4, 1)),
        _rp77,
        integrate.quad(_rp77_given_third, -5, 12, points=[5], epsabs=0)[0],
    ),
    LimitState("RP107", [NORMAL] * 10, lambda x, xp: 5 * math.sqrt(10) - xp.sum(x, axis=0), 2.8665157e-7),
    LimitState("RP110", _PAIR, _rp110, 3.1957884e-5),
    LimitState("four-branch", _PAIR, _four_branch, 2.2227951e-3),
    LimitState("R-S", _family("normal", (4, 1), (2, 1)), lambda x, xp: x[0] - x[1], 7.8649604e-2),
    LimitState(
        "axial beam",
        [("lognormal", 300, 30), ("normal", 75_000, 5000)],
        lambda x, xp: x[0] - x[1] / (100 * math.pi),
        2.9198195e-2,
    ),
]


def log_parameters(mean: float, sd: float) -> tuple[float, float]:
    """Of a lognormal."""
    variance = math.log1p((sd / mean) ** 2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


def target_of(inputs: list[Input]) -> jais.Distribution:
    def family(name: str, first: Any, second: Any) -> jais.Distribution:
        if name == "lognormal":
            return LogNormal(*np.vectorize(log_parameters)(first, second))
        if name == "normal":
            return jais.Gaussian(first, np.square(second))
        return Exponential(1 / first) if name == "exponential" else jais.Uniform(first, second)

    names, first, second = map(np.array, zip(*inputs, strict=True))
    return family(names[0], first, second) if len(set(names)) == 1 else Marginals([family(*item) for item in inputs])


def case(problem: LimitState, budget: int = BUDGET) -> Case:
    target = target_of(problem.inputs)

    def solve(key: Any, **limits: Any) -> jais.Estimate:
        return jais.probability(key, lambda x: -problem.g(x, jnp), target, 0.0, **limits)

    return Case(problem.name, solve, problem.truth, budget, 0.03 if len(problem.inputs) > 5 else 0.01)


def _others() -> list[LimitState]:
    tail = stats.norm.sf

    def product_tail(size: float) -> float:
        return 4 * integrate.quad(lambda x: stats.norm.pdf(x) * tail(size / x), 0, 20, epsabs=0)[0]

    return [
        LimitState("Z > 4", [NORMAL], lambda x, xp: 4 - x[0], tail(4)),
        LimitState("max > 6", _PAIR, lambda x, xp: 6 - xp.max(x, axis=0), 1.9731754e-9),
        LimitState("min > 6", _PAIR, lambda x, xp: 6 - xp.min(x, axis=0), 9.7335518e-19),
        LimitState("four corners", _PAIR, lambda x, xp: 12.5 - xp.abs(x[0] * x[1]), product_tail(12.5)),
        LimitState("paraboloid, 5-d", [NORMAL] * 5, lambda x, xp: 3.5 + xp.sum(x[:4] ** 2, axis=0) - x[4], 2.81017e-6),
        LimitState(
            "thin band, 5-d",
            [NORMAL] * 5,
            lambda x, xp: xp.abs(x[4] - xp.sum(x[:4] ** 2, axis=0) - 3.51) - 0.01,
            2.24025e-7,
        ),
        LimitState("sphere, 10-d", [NORMAL] * 10, lambda x, xp: 45 - xp.sum(x**2, axis=0), stats.chi2.sf(45, 10)),
        LimitState("series of 12", [NORMAL] * 12, lambda x, xp: 4.5 - xp.max(x, axis=0), 1 - (1 - tail(4.5)) ** 12),
        LimitState(
            "two sides, 50-d", [NORMAL] * 50, lambda x, xp: 4 - xp.abs(xp.sum(x, axis=0)) / 50**0.5, 2 * tail(4)
        ),
        linear(100),
    ]


def linear(dim: int) -> LimitState:
    return LimitState(
        f"linear, {dim}-d", [NORMAL] * dim, lambda x, xp: 5 - xp.sum(x, axis=0) / dim**0.5, stats.norm.sf(5)
    )


OTHERS = _others()


def cases() -> list[Case]:
    return [case(problem) for problem in CHALLENGE + OTHERS]
