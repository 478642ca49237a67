"""Losses that are quadratic in rotated normal factors, as those of a book with deltas and gammas are."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

import jais
from experiments.problems import Case
from experiments.problems.check.members import Family, log_uniform, members, rotation

BUDGET = 2**16


def tail_moment(deltas: np.ndarray, gammas: np.ndarray, loss: float, power: int) -> float:
    """P(L > loss) for a power of 1, and E max(L − loss, 0) for 2, where L = Σ delta y + gamma y² / 2."""
    if len(deltas) == 1:
        (delta,), (gamma,) = deltas, gammas
        if (square := delta**2 + 2 * gamma * loss) < 0:
            return 0.0
        ends = np.sort((-delta + np.array([-1, 1]) * math.sqrt(square)) / gamma)
        mass, pdf = stats.norm.cdf(ends[0]) + stats.norm.sf(ends[1]), stats.norm.pdf(ends)
        moments = np.array([mass, pdf[1] - pdf[0], mass + ends[1] * pdf[1] - ends[0] * pdf[0]])
        moments = moments if gamma > 0 else np.array([1, 0, 1]) - moments
        return float(moments[0] if power == 1 else moments @ [-loss, delta, gamma / 2])

    def exponent(s: complex) -> complex:
        return (
            np.sum((deltas * s) ** 2 / (2 - 2 * gammas * s) - np.log(1 - gammas * s) / 2) - s * loss - power * np.log(s)
        )

    # Laplace inversion along a line through the saddle point, where the integrand does not oscillate.
    saddle = optimize.minimize_scalar(exponent, bounds=(1e-3, 0.999 / max(gammas.max(), 1e-2)), method="bounded").x
    terms = lambda t: np.exp(exponent(saddle + 1j * t)).real  # noqa: E731
    return integrate.quad(terms, 0, 9 / abs(deltas[0]), epsabs=1e-16, epsrel=1e-10, limit=2000)[0] / math.pi


def _family(name: str, low: float, high: float) -> Family:
    """Gammas run from `low` to `high`. Among several factors the first has none, which ends the inversion's range."""

    def draw(random: np.random.Generator, dim: int) -> tuple[dict[str, Any], np.ndarray]:
        deltas = np.append(random.uniform(0.4, 1), random.normal(0, 0.7 / math.sqrt(dim), dim - 1))
        gammas = random.uniform(low, high, dim) / np.sqrt(np.maximum(np.arange(dim), 1)) * (np.arange(dim) >= (dim > 1))
        tail = log_uniform(random, 1e-4, 1e-2)
        mean, spread = gammas.sum() / 2, math.sqrt(deltas @ deltas + gammas @ gammas / 2)
        value = optimize.brentq(
            lambda x: tail_moment(deltas, gammas, x, 1) - tail, mean, mean + 12 * spread, xtol=1e-13
        )
        truth = np.array([value, value + tail_moment(deltas, gammas, value, 2) / tail, tail])
        return {"turn": rotation(random, dim), "deltas": deltas, "gammas": gammas}, truth

    def loss(numbers: dict[str, Any], x: Any, xp: Any) -> Any:
        y = numbers["turn"] @ x
        return numbers["deltas"] @ y + numbers["gammas"] @ y**2 / 2

    return Family(name, draw, loss)


FAMILIES = [_family("short gamma", 0.05, 0.8), _family("long gamma", -0.3, -0.02), _family("mixed gamma", -0.5, 0.5)]


def cases(seed: int, count: int) -> Iterator[Case]:
    """Each run gives the VaR and the ES."""
    for member in members(seed, "tail_risk", FAMILIES, count):
        terms = member.traceable, jais.Gaussian.standard(member.dim), 1 - member.truth[2]

        def solve(key: Any, terms: Any = terms, **limits: Any) -> jais.Estimate:
            risk = jais.tail_risk(key, *terms, **limits)
            return jais.Estimate.stack([risk.value_at_risk, risk.expected_shortfall])

        yield Case(member.name, solve, member.truth[:2], BUDGET)
