"""Genz's six integrands on the unit cube, and functions of normal variables."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import integrate, special, stats

import jais
from experiments.problems import Case
from experiments.problems.check.members import Family, log_uniform, members, rotation

BUDGET = 2**16


def _genz(name: str, difficulty: float, function: Callable[..., Any], truth: Callable[..., float]) -> Family:
    """The steepnesses `a` sum to between one and three times `difficulty`, and `u` is a random place."""

    def draw(random: np.random.Generator, dim: int) -> tuple[dict[str, Any], float]:
        a, u = random.uniform(0.1, 1, dim), random.uniform(0.05, 0.95, dim)
        a *= difficulty * log_uniform(random, 1, 3) / a.sum()
        return {"a": a, "u": u}, float(truth(a, u))

    return Family(name, draw, lambda numbers, x, xp: function(numbers["a"], numbers["u"], x, xp))


def _corner_peak(a: np.ndarray, u: np.ndarray) -> float:
    """(1 + s)^−(d + 1) is the mean of exp(−t s) over a gamma distribution of t."""
    law = stats.gamma(len(a) + 1)
    terms = lambda t: law.pdf(t) * np.prod(special.exprel(-t * a))  # noqa: E731
    return integrate.quad(terms, 0, law.isf(1e-18), epsabs=0, epsrel=1e-12, limit=200)[0]


GENZ = [
    _genz(
        "oscillatory",
        4.5,
        lambda a, u, x, xp: xp.cos(2 * math.pi * u[0] + a @ x),
        lambda a, u: math.cos(2 * math.pi * u[0] + a.sum() / 2) * np.prod(np.sinc(a / (2 * math.pi))),
    ),
    _genz(
        "product peak",
        14.5,
        lambda a, u, x, xp: xp.prod(1 / (1 + (a * (x - u)) ** 2)),
        lambda a, u: np.prod((np.arctan(a * u) + np.arctan(a * (1 - u))) / a),
    ),
    _genz("corner peak", 1.85, lambda a, u, x, xp: (1 + a @ x) ** -(len(a) + 1), _corner_peak),
    _genz(
        "Gaussian",
        14.0,
        lambda a, u, x, xp: xp.exp(-xp.sum((a * (x - u)) ** 2)),
        lambda a, u: np.prod(math.sqrt(math.pi) / 2 * (special.erf(a * u) + special.erf(a * (1 - u))) / a),
    ),
    _genz(
        "continuous",
        20.4,
        lambda a, u, x, xp: xp.exp(-a @ xp.abs(x - u)),
        lambda a, u: np.prod(-(np.expm1(-a * u) + np.expm1(-a * (1 - u))) / a),
    ),
    _genz(
        "discontinuous",
        4.3,
        lambda a, u, x, xp: xp.exp(a @ x) * xp.all(x[:2] <= u[:2]),
        lambda a, u: np.prod(np.expm1(a * np.where(np.arange(len(a)) < 2, u, 1)) / a),
    ),
]


def _of_normals(
    name: str, span: tuple[float, float], function: Callable[..., Any], truth: Callable[..., Any]
) -> Family:
    """A function of rotated normals `y`, of a number `c` from `span`, and of curvatures `k` along three axes."""

    def draw(random: np.random.Generator, dim: int) -> tuple[dict[str, Any], float]:
        c, k = random.uniform(*span), random.uniform(-2, 0.4, dim) * (np.arange(dim) < 3)
        return {"turn": rotation(random, dim), "c": c, "k": k}, float(truth(c, k))

    return Family(name, draw, lambda numbers, x, xp: function(numbers["c"], numbers["k"], numbers["turn"] @ x, xp))


def _excess(c: float) -> float:
    return stats.norm.pdf(c) - c * stats.norm.sf(c)


OF_NORMALS = [
    _of_normals(
        "exponential",
        (0.5, 3),
        lambda c, k, y, xp: xp.exp(c * y[0] + k @ y**2 / 2),
        lambda c, k: math.exp(c**2 / (2 - 2 * k[0])) / math.sqrt(np.prod(1 - k)),
    ),
    _of_normals("excess", (0, 3.5), lambda c, k, y, xp: xp.maximum(y[0] - c, 0.0), lambda c, k: _excess(c)),
    _of_normals(
        "two-sided", (0, 3), lambda c, k, y, xp: xp.maximum(xp.abs(y[0]) - c, 0.0), lambda c, k: 2 * _excess(c)
    ),
    _of_normals("wave", (0.3, 2), lambda c, k, y, xp: xp.cos(c * y[0]), lambda c, k: math.exp(-(c**2) / 2)),
]


def cube_cases(seed: int, count: int) -> Iterator[Case]:
    for member in members(seed, "integrate", GENZ, count):

        def solve(key: Any, f: Any = member.traceable, dim: int = member.dim, **limits: Any) -> jais.Estimate:
            return jais.integrate(key, f, np.zeros(dim), np.ones(dim), **limits)

        yield Case(member.name, solve, member.truth, BUDGET, 3e-3)


def expectation_cases(seed: int, count: int) -> Iterator[Case]:
    for member in members(seed, "expectation", OF_NORMALS, count):
        target = jais.Gaussian.standard(member.dim)

        def solve(key: Any, f: Any = member.traceable, target: Any = target, **limits: Any) -> jais.Estimate:
            return jais.expectation(key, f, target, **limits)

        yield Case(member.name, solve, member.truth, BUDGET, 1e-2)
