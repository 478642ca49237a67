"""Integrals and expectations."""

import cmath
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jais
from experiments.problems import Case

BUDGET = 100_000


class CubeIntegral(NamedTuple):
    """`f(x, xp)` over the unit cube. It works on the last axis, with NumPy or `jax.numpy` as `xp`."""

    name: str
    dim: int
    f: Callable[[Any, Any], Any]
    truth: float


def _peaks(dim: int, *centres: float) -> CubeIntegral:
    def f(x: Any, xp: Any) -> Any:
        return sum(xp.exp(-100 * xp.sum((x - centre) ** 2, axis=-1)) for centre in centres)

    truth = sum((math.sqrt(math.pi) / 20 * (math.erf(10 * c) + math.erf(10 - 10 * c))) ** dim for c in centres)
    return CubeIntegral(f"{len(centres)} peak{'s' * (len(centres) > 1)}, {dim}-d", dim, f, truth)


CUBE_INTEGRALS = [
    _peaks(4, 1 / 2),
    _peaks(9, 1 / 2),
    _peaks(4, 1 / 4, 1 / 2, 3 / 4),
    _peaks(8, 1 / 3, 2 / 3),
    CubeIntegral(
        "product peak, 6-d",
        6,
        lambda x, xp: xp.prod(1 / (0.04 + (x - 0.4) ** 2), axis=-1),
        (5 * (math.atan(3) + math.atan(2))) ** 6,
    ),
    CubeIntegral(
        "oscillatory, 5-d",
        5,
        lambda x, xp: xp.cos(1 + 1.8 * xp.sum(x, axis=-1)),
        (cmath.exp(1j) * ((cmath.exp(1.8j) - 1) / 1.8j) ** 5).real,
    ),
]


def wavy(x: Any) -> Any:
    return jnp.exp(-(x**2)) * (2 + jnp.sin(5 * x))


def integral(name: str, f: Callable[[Any], Any], lower: Any, upper: Any, truth: float, rtol: float = 1e-3) -> Case:
    return Case(name, lambda key, **limits: jais.integrate(key, f, lower, upper, **limits), truth, BUDGET, rtol)


def cube_case(cube: CubeIntegral) -> Case:
    return integral(cube.name, lambda x: cube.f(x, jnp), np.zeros(cube.dim), np.ones(cube.dim), cube.truth, 2e-3)


def mean(name: str, f: Callable[[Any], Any], target: Callable[[], jais.Distribution], truth: float) -> Case:
    return Case(name, lambda key, **limits: jais.expectation(key, f, target(), **limits), truth, BUDGET, 1e-3)


def cases() -> list[Case]:
    inf = math.inf
    return [
        *map(cube_case, CUBE_INTEGRALS),
        integral("wavy", wavy, -inf, inf, 2 * math.sqrt(math.pi)),
        integral("narrow and far", lambda x: jnp.exp(-((x - 300) ** 2) / 8), -inf, inf, math.sqrt(8 * math.pi)),
        integral("Cauchy tails", lambda x: 1 / (1 + x**2), -inf, inf, math.pi),
        integral("gamma(1/2)", lambda x: jnp.exp(-x) / jnp.sqrt(x), 0, inf, math.sqrt(math.pi)),
        integral("step", lambda x: x > 0.99, 0, 1, 0.01),
        integral("ball, 3-d", lambda x: x @ x < 1, -np.ones(3), np.ones(3), 4 * math.pi / 3, 3e-3),
        mean("E[θ²]", jnp.square, lambda: jais.Gaussian(3.0, 1.0), 10.0),
        mean("E[exp(2X)]", lambda x: jnp.exp(2 * x), lambda: jais.Gaussian(0.0, 1.0), math.exp(2)),
        mean(
            "E[exp(Σx/5)], 100-d", lambda x: jnp.exp(jnp.sum(x) / 5), lambda: jais.Gaussian.standard(100), math.exp(2)
        ),
    ]
