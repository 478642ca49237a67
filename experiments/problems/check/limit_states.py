"""Rare events of rotated normals, seen through random marginals and a random rising function of the margin.

The probabilities run from 1e-2 down to about 1e-7.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from scipy import integrate, optimize, special, stats

import jais
from experiments.problems import Case
from experiments.problems.check.members import Family, Member, generator, log_uniform, members, rotation
from jais.distributions import Gumbel, LogNormal, Weibull

BUDGET = 50_000
_FAR = 1e3  # A branch with this offset never fails.


def _marginal_numbers(seed: int, dim: int) -> dict[str, np.ndarray]:
    """The kinds are normal, lognormal, Gumbel and Weibull, in that order."""
    random = generator(seed, "marginals", dim)
    kind = np.sort(random.integers(0, 4, dim))
    return {"kind": kind, "size": log_uniform(random, 1, 300, dim), "spread": random.uniform(0.08, 0.4, dim)}


def marginals(seed: int, dim: int) -> list[tuple[int, float, float]]:
    """Each input's kind, size and relative spread."""
    return list(zip(*_marginal_numbers(seed, dim).values(), strict=True))


def target(seed: int, dim: int) -> jais.Distribution:
    kind, size, spread = _marginal_numbers(seed, dim).values()
    makers = (
        lambda size, spread: jais.Gaussian(size, (size * spread) ** 2),
        lambda size, spread: LogNormal(np.log(size), spread),
        lambda size, spread: Gumbel(size, size * spread),
        lambda size, spread: Weibull(1 / spread, size),
    )
    return jais.Marginals([makers[index](size[kind == index], spread[kind == index]) for index in np.unique(kind)])


def _normals(numbers: dict[str, Any], x: Any, xp: Any) -> Any:
    """The standard normal scores of the inputs."""
    kind, spread, ratio = numbers["kind"], numbers["spread"], x / numbers["size"]
    linear, logarithmic = (ratio - 1) / spread, xp.log(xp.maximum(ratio, 1e-30)) / spread
    # Both extreme-value laws are functions of a standard exponential variable.
    exponential = xp.exp(xp.clip(xp.where(kind == 2, -linear, logarithmic), -80, 4.3))
    small = exponential < math.log(2)
    quantile = special.ndtri if xp is np else jax.scipy.special.ndtri
    extreme = quantile(xp.where(small, -xp.expm1(-exponential), xp.exp(-exponential))) * xp.where(small, 1, -1)
    return xp.where(kind == 0, linear, xp.where(kind == 1, logarithmic, xp.where(kind == 2, -extreme, extreme)))


def _family(name: str, draw: Callable[..., Any], margin: Callable[..., Any], min_dim: int = 1) -> Family:
    """`draw(random, dim, chance)` gives the numbers that it changes, and the truth. A margin of 0 or more fails."""

    def draw_all(random: np.random.Generator, dim: int) -> tuple[dict[str, Any], float]:
        numbers = {"turn": rotation(random, dim), "warp": random.uniform(-0.4, 0.4), "width": 0.0}
        numbers |= {"offsets": np.full((2, dim), _FAR), "bends": np.zeros(dim)}
        changes, truth = draw(random, dim, log_uniform(random, 1e-6, 1e-2))
        return numbers | changes, float(truth)

    def score(numbers: dict[str, Any], x: Any, xp: Any) -> Any:
        value = margin(numbers, numbers["turn"] @ _normals(numbers, x, xp), xp)
        return xp.expm1(numbers["warp"] * value) / numbers["warp"]

    return Family(name, draw_all, score, min_dim)


def _surface(random: np.random.Generator, dim: int, chance: float, bend: float) -> tuple[dict[str, Any], Callable]:
    """y₀ + bend × (a sum of up to five other squares) at the offset that has this chance; and its survival function."""
    count = int(random.integers(1, min(dim, 6))) if dim > 1 and bend else 0

    def survival(offset: float) -> float:
        if not count:
            return stats.norm.sf(offset)
        terms = lambda r: r ** (count - 1) * math.exp(-(r**2) / 2) * special.ndtr(bend * r**2 - offset)  # noqa: E731
        return integrate.quad(terms, 0, 14, epsabs=0, epsrel=1e-10)[0] * 2 ** (1 - count / 2) / math.gamma(count / 2)

    offset = optimize.brentq(lambda offset: survival(offset) - chance, -5, 20)
    bends = bend * ((np.arange(dim) >= 1) & (np.arange(dim) <= count))
    return {"offsets": np.full((2, dim), offset), "bends": bends}, lambda extra: survival(offset + extra)


def _linear(random: np.random.Generator, dim: int, chance: float) -> tuple[dict[str, Any], float]:
    return _surface(random, dim, chance, 0.0)[0], chance


def _quadratic(random: np.random.Generator, dim: int, chance: float) -> tuple[dict[str, Any], float]:
    numbers, survival = _surface(random, dim, chance, random.uniform(-0.4, 0.12))
    return numbers, survival(0)


def _banded(random: np.random.Generator, dim: int, chance: float) -> tuple[dict[str, Any], float]:
    numbers, survival = _surface(random, dim, chance, random.uniform(-0.15, 0.05))
    width = log_uniform(random, 0.05, 0.5)
    return numbers | {"width": width}, survival(0) - survival(width)


def _series(random: np.random.Generator, dim: int, chance: float) -> tuple[dict[str, Any], float]:
    """Two to four half-spaces, opposite or at right angles."""
    count = int(random.integers(2, min(2 * dim, 4) + 1))
    chances = np.zeros((2, dim))
    sides = random.permutation(2 * min(dim, 4))[:count]
    chances[sides % 2, sides // 2] = chance * random.dirichlet(np.full(count, 2.0))
    return {"offsets": np.minimum(stats.norm.isf(chances), _FAR)}, -np.expm1(np.log1p(-chances.sum(axis=0)).sum())


def _parallel(random: np.random.Generator, dim: int, chance: float) -> tuple[dict[str, Any], float]:
    """Two or three half-spaces that must all fail."""
    count = int(random.integers(2, min(dim, 3) + 1))
    offsets = np.full((2, dim), -_FAR)
    offsets[0, :count] = stats.norm.isf(chance ** random.dirichlet(np.full(count, 4.0)))
    return {"offsets": offsets}, chance


def _beyond(numbers: dict[str, Any], y: Any, xp: Any) -> Any:
    return y[0] + numbers["bends"] @ y**2 - numbers["offsets"][0, 0]


FAMILIES = [
    _family("linear", _linear, _beyond),
    _family("quadratic", _quadratic, _beyond, min_dim=2),
    _family("series", _series, lambda n, y, xp: xp.max(xp.stack([y, -y]) - n["offsets"])),
    _family("parallel", _parallel, lambda n, y, xp: xp.min(y - n["offsets"][0]), min_dim=2),
    _family("banded", _banded, lambda n, y, xp: n["width"] / 2 - xp.abs(_beyond(n, y, xp) - n["width"] / 2)),
]


def limit_states(seed: int, count: int) -> Iterator[Member]:
    return members(seed, "probability", FAMILIES, count, lambda dim: _marginal_numbers(seed, dim))


def cases(seed: int, count: int) -> Iterator[Case]:
    for member in limit_states(seed, count):

        def solve(key: Any, f: Any = member.traceable, inputs: Any = target(seed, member.dim), **limits: Any) -> Any:  # noqa: B008
            return jais.probability(key, f, inputs, 0.0, **limits)

        yield Case(member.name, solve, member.truth, BUDGET, 0.02)
