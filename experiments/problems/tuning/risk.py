"""Losses whose tail is known in closed form or by quadrature."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import integrate, optimize, stats

import jais
from experiments.problems import Case

BUDGET = 131_072
LEVEL = 0.999


class Loss(NamedTuple):
    """A function of `dim` standard normal factors, with P(loss > x)."""

    name: str
    dim: int
    loss: Callable[[Any], Any]
    survival: Callable[[float], float]

    def truth(self) -> tuple[float, float]:
        """VaR and ES."""
        value = optimize.brentq(lambda x: self.survival(x) - (1 - LEVEL), 1e-6, 200, xtol=1e-12)
        return value, value + integrate.quad(self.survival, value, math.inf, epsabs=1e-13)[0] / (1 - LEVEL)


def _straddle_survival(x: float) -> float:
    return stats.norm.sf(math.log1p(x) / 0.1) + (stats.norm.cdf(math.log1p(-x / 1.4) / 0.1) if x < 1.4 else 0)


def _quadratic(z: Any) -> Any:
    """A delta along one direction, and a gamma on all that are across it."""
    along = jnp.sum(z) / math.sqrt(len(z))
    return along + (z @ z - along**2) / 10


def _quadratic_survival(x: float) -> float:
    squares = np.linspace(0, 400, 2001)
    return float(np.trapezoid(stats.chi2.pdf(squares, 49) * stats.norm.sf(x - squares / 10), squares))


LOSSES = [
    Loss("lognormal", 1, lambda z: jnp.exp(z[0] / 2) - 1, lambda x: stats.norm.sf(2 * math.log1p(x))),
    Loss("two tails", 1, lambda z: jnp.max(jnp.expm1(z / 10) * jnp.array([1, -1.4])), _straddle_survival),
    Loss("quadratic, 50-d", 50, _quadratic, _quadratic_survival),
]


def case(loss: Loss) -> Case:
    def solve(key: Any, **limits: Any) -> jais.Estimate:
        risk = jais.tail_risk(key, loss.loss, jais.Gaussian.standard(loss.dim), LEVEL, **limits)
        return jais.Estimate.stack([risk.value_at_risk, risk.expected_shortfall])

    return Case(f"VaR and ES, {loss.name}", solve, np.array(loss.truth()), BUDGET)


def cases() -> list[Case]:
    return [case(loss) for loss in LOSSES]
