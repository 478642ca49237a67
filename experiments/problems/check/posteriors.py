"""Posteriors whose evidence, and the mean of whose first coordinate, are known."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from scipy import integrate

import jais
from experiments.problems import Case
from experiments.problems.check.members import Family, log_uniform, members, rotation

BUDGET = 2**17
_LOG_TAU = math.log(2 * math.pi)
_MODES = 4
_MEAN_SCALE = 5.0  # Of the prior on the mean of a hierarchy's groups.


def _numbers(random: np.random.Generator, dim: int) -> dict[str, Any]:
    """x = centre + turn @ (scales × y), with a constant that is the log evidence."""
    numbers = {"centre": random.uniform(-3, 3, dim), "turn": rotation(random, dim), "constant": random.uniform(-50, 50)}
    numbers |= {"scales": log_uniform(random, 0.15, 1.5, dim), "bend": 0.0, "skews": np.zeros(dim)}
    numbers |= {"modes": np.zeros((_MODES, dim)), "widths": np.ones(_MODES), "shares": np.eye(_MODES)[0]}
    return numbers | {"data": np.zeros(dim), "errors": np.ones(dim)}


def _log_normal(x: Any, scale: Any, xp: Any) -> Any:
    return -((x / scale) ** 2) / 2 - xp.log(scale) - _LOG_TAU / 2


def _placed(name: str, draw: Callable[..., Any], log_density: Callable[..., Any], min_dim: int = 1) -> Family:
    """`draw(random, dim)` gives the numbers that it changes, and the mean of y."""

    def draw_all(random: np.random.Generator, dim: int) -> tuple[dict[str, Any], np.ndarray]:
        numbers = _numbers(random, dim)
        changes, mean = draw(random, dim)
        first = numbers["centre"][0] + numbers["turn"][0] @ (numbers["scales"] * mean)
        return numbers | changes, np.array([numbers["constant"], first])

    def function(numbers: dict[str, Any], x: Any, xp: Any) -> Any:
        y = (x - numbers["centre"]) @ numbers["turn"] / numbers["scales"]
        return log_density(numbers, y, xp) - xp.sum(xp.log(numbers["scales"])) + numbers["constant"]

    return Family(name, draw_all, function, min_dim)


def _draw_mixture(random: np.random.Generator, dim: int) -> tuple[dict[str, Any], np.ndarray]:
    count = int(random.integers(2, _MODES + 1))
    shares = np.pad(random.dirichlet(np.full(count, 3.0)), (0, _MODES - count))
    modes = random.standard_normal((_MODES, dim)) * random.uniform(3, 7) / math.sqrt(dim)
    widths = log_uniform(random, 0.5, 2, _MODES) ** (1 / math.sqrt(dim))
    return {"modes": modes, "widths": widths, "shares": shares}, shares @ modes


def _mixture(numbers: dict[str, Any], y: Any, xp: Any) -> Any:
    each = xp.sum(_log_normal(y - numbers["modes"], numbers["widths"][:, None], xp), axis=1)
    return jax.nn.logsumexp(each + xp.log(numbers["shares"]))


def _draw_warped(random: np.random.Generator, dim: int) -> tuple[dict[str, Any], np.ndarray]:
    """Up to three axes are sinh(asinh z + skew). The last, if there are two or more, is bent by the first."""
    skews = random.uniform(-0.7, 0.7, dim) * (np.arange(dim) < 3)
    terms = lambda z: math.hypot(1, z) * math.exp(-(z**2 + _LOG_TAU) / 2)  # noqa: E731
    mean = np.sinh(skews) * integrate.quad(terms, -12, 12, epsrel=1e-12)[0]
    return {"skews": skews, "bend": random.uniform(0.2, 0.8) * (dim > 1)}, mean


def _warped(numbers: dict[str, Any], y: Any, xp: Any) -> Any:
    first = xp.sinh(xp.arcsinh(y[0]) - numbers["skews"][0])
    y = y - numbers["bend"] * (first**2 - 1) * (np.arange(len(y)) == len(y) - 1)
    z = xp.sinh(xp.arcsinh(y) - numbers["skews"])
    return xp.sum(_log_normal(z, 1.0, xp) + (xp.log1p(z**2) - xp.log1p(y**2)) / 2)


def _draw_hierarchy(random: np.random.Generator, dim: int) -> tuple[dict[str, Any], np.ndarray]:
    """x is a mean, the log of a spread, and the groups. Given the spread all is normal, so quadrature does the rest."""
    errors = random.uniform(0.5, 2, dim)
    data = random.normal(random.normal(0, 2), np.hypot(log_uniform(random, 0.5, 3), errors))
    logs = np.linspace(-10, 10, 4001)
    variances = np.exp(2 * logs)[:, None] + errors[2:] ** 2
    precision, pull = np.sum(1 / variances, axis=1) + _MEAN_SCALE**-2, np.sum(data[2:] / variances, axis=1)
    heights = np.sum(_log_normal(data[2:], np.sqrt(variances), np), axis=1) + _log_normal(logs, 1.0, np)
    heights += pull**2 / precision / 2 - np.log(precision * _MEAN_SCALE**2) / 2
    weights = np.exp(heights - heights.max())
    truth = [heights.max() + math.log(np.trapezoid(weights, logs)), weights @ (pull / precision) / weights.sum()]
    return _numbers(random, dim) | {"data": data, "errors": errors}, np.array(truth)


def _hierarchy(centred: bool) -> Callable[..., Any]:
    def log_density(numbers: dict[str, Any], x: Any, xp: Any) -> Any:
        if len(x) < 3:  # All families are traced in every dimension.
            return x[0]
        mean, spread = x[0], xp.exp(xp.clip(x[1], -40, 40))
        groups = x[2:] if centred else mean + spread * x[2:]
        prior = _log_normal(x[2:] - mean, spread, xp) if centred else _log_normal(x[2:], 1.0, xp)
        fit = _log_normal(numbers["data"][2:] - groups, numbers["errors"][2:], xp)
        return xp.sum(prior + fit) + _log_normal(mean, _MEAN_SCALE, xp) + _log_normal(x[1], 1.0, xp)

    return log_density


def _draw_regression(random: np.random.Generator, dim: int) -> tuple[dict[str, Any], np.ndarray]:
    """Flat priors on the coefficients and on the log of the noise, so the evidence is a gamma integral."""
    count = int(log_uniform(random, 300, 5000))
    design = random.normal(random.uniform(0, 3), 1, (count, dim - 1))
    observed = design @ random.normal(0, 5, dim - 1) + random.normal(0, log_uniform(random, 0.5, 10), count)
    best, (squares,), *_ = np.linalg.lstsq(design, observed)
    root, half = np.linalg.cholesky(design.T @ design), (count - dim + 1) / 2
    truth = math.lgamma(half) - half * math.log(squares / 2) - np.log(np.diagonal(root)).sum() - math.log(2)
    changes = {"centre": np.append(best, 0), "turn": np.pad(root, (0, 1)), "constant": squares, "bend": count}
    return _numbers(random, dim) | changes, np.array([truth + (dim - 1) * _LOG_TAU / 2, best[0]])


def _regression(numbers: dict[str, Any], x: Any, xp: Any) -> Any:
    squares = numbers["constant"] + xp.sum(((x - numbers["centre"]) @ numbers["turn"]) ** 2)
    return -numbers["bend"] * x[-1] - squares / 2 * xp.exp(-2 * x[-1])


FAMILIES = [
    _placed("Gaussian", lambda random, dim: ({}, np.zeros(dim)), lambda n, y, xp: xp.sum(_log_normal(y, 1.0, xp))),
    _placed("mixture", _draw_mixture, _mixture),
    _placed("warped", _draw_warped, _warped),
    Family("hierarchical", _draw_hierarchy, _hierarchy(centred=False), min_dim=3),
    Family("centred hierarchical", _draw_hierarchy, _hierarchy(centred=True), min_dim=3),
    Family("vague regression", _draw_regression, _regression, min_dim=2),
]


def _first(x: Any) -> Any:
    return x[0]


def cases(seed: int, count: int) -> Iterator[Case]:
    """Each run gives the log evidence and the mean."""
    for member in members(seed, "posterior", FAMILIES, count):
        vague = member.family == "vague regression"
        initial = jais.Gaussian(0.0, [1e5] * (member.dim - 1) + [4.0] if vague else [25.0] * member.dim)

        def solve(key: Any, f: Any = member.traceable, initial: Any = initial, **limits: Any) -> jais.Estimate:
            result = jais.posterior(key, f, initial, **limits)
            return jais.Estimate.stack([result.log_evidence, result.expectation(_first)])

        yield Case(member.name, solve, member.truth, BUDGET, relative=False)
