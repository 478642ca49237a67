"""Posteriors with known evidence, from the examples of dynesty, nestle, inference-gym and posteriordb.

The two regressions need `radiata_pine.csv` and `pima.csv` in a folder that the caller names.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import cauchy, gamma, norm

import jais
from experiments.problems import Case

BUDGET = 500_000
LOG_TAU = math.log(2 * math.pi)
SCHOOL_EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
SCHOOL_ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


class Model(NamedTuple):
    name: str
    log_density: Callable[[Any], Any]
    initial: Callable[[], jais.Distribution]
    log_evidence: float


def bimodal(x: Any) -> Any:
    return jnp.logaddexp(math.log(0.4) + norm.logpdf(x, -5, 1), math.log(0.6) + norm.logpdf(x, 5, 1.5))


def _in_box(name: str, log_likelihood: Callable[[Any], Any], low: float, high: float, dim: int, truth: float) -> Model:
    def prior() -> jais.Uniform:
        return jais.Uniform(np.full(dim, low), np.full(dim, high))

    return Model(name, lambda x: log_likelihood(x) + prior().log_density(x), prior, truth)


def _shells(x: Any) -> Any:
    radii = jnp.sqrt((x[0] + jnp.array([3.5, -3.5])) ** 2 + jnp.sum(x[1:] ** 2))
    return jax.nn.logsumexp(norm.logpdf(radii, 2, 0.1))


def _banana(x: Any) -> Any:
    return norm.logpdf(x[0], 0, 10) + norm.logpdf(x[1], 0.03 * (x[0] ** 2 - 100))


def _funnel(x: Any) -> Any:
    return norm.logpdf(x[0], 0, 3) - jnp.exp(-x[0]) * jnp.sum(x[1:] ** 2) / 2 - (len(x) - 1) / 2 * (x[0] + LOG_TAU)


def eight_schools(x: Any, centred: bool) -> Any:
    """x is eight effects (or their standardised deviations), their mean, and the log of their spread."""
    mean, spread = x[8], jnp.exp(x[9])
    effects = x[:8] if centred else mean + spread * x[:8]
    prior = norm.logpdf(x[:8], mean, spread) if centred else norm.logpdf(x[:8])
    hyperprior = norm.logpdf(mean, 0, 5) + math.log(2) + cauchy.logpdf(spread, 0, 5) + x[9]
    return jnp.sum(prior + norm.logpdf(SCHOOL_EFFECTS, effects, SCHOOL_ERRORS)) + hyperprior


def _regressions(folder: Path) -> list[Model]:
    pine = np.genfromtxt(folder / "radiata_pine.csv", delimiter=",", names=True)
    pima = np.genfromtxt(folder / "pima.csv", delimiter=",", names=True)
    columns = np.column_stack([pima[name] for name in ("npreg", "glu", "bmi", "ped")])
    design = np.column_stack([np.ones(len(pima)), (columns - columns.mean(0)) / columns.std(0, ddof=1)])

    def radiata(x: Any) -> Any:
        sd = jnp.abs(x[2]) ** -0.5
        fit = jnp.sum(norm.logpdf(pine["y"], x[0] + x[1] * (pine["x"] - pine["x"].mean()), sd))
        prior = norm.logpdf(x[0], 3000, sd / 0.06**0.5) + norm.logpdf(x[1], 185, sd / 6**0.5)
        return jnp.where(x[2] > 0, fit + prior + gamma.logpdf(x[2] * 180_000, 3) + math.log(180_000), -jnp.inf)

    def logistic(x: Any) -> Any:
        return jnp.sum(jax.nn.log_sigmoid((design * (2 * pima["y"][:, None] - 1)) @ x)) + jnp.sum(norm.logpdf(x, 0, 10))

    return [
        Model("radiata pine", radiata, lambda: jais.Gaussian([3000, 185, 2e-5], [1.5e6, 1.5e4, 1e-10]), -310.1282855),
        Model("Pima", logistic, lambda: jais.Gaussian(np.zeros(5), 100.0), -257.2325924),
    ]


def models(data: Path | None = None) -> list[Model]:
    def schools(centred: bool) -> Model:
        variances = [100.0 if centred else 1.0] * 8 + [25.0, 4.0]
        name = f"eight schools{', centred' * centred}"
        return Model(name, lambda x: eight_schools(x, centred), lambda: jais.Gaussian(0.0, variances), -31.31134735)

    def eggbox(x: Any) -> Any:
        return (2 + jnp.prod(jnp.cos(x / 2))) ** 5

    return [
        Model("bimodal", bimodal, lambda: jais.Gaussian(0.0, 25.0), 0.0),
        _in_box("eggbox", eggbox, 0, 10 * math.pi, 2, 235.8559403),
        _in_box("shells, 2-d", _shells, -6, 6, 2, -1.745641872),
        _in_box("shells, 10-d", _shells, -6, 6, 10, -14.59049107),
        _in_box("shells, 20-d", _shells, -6, 6, 20, -36.08654764),
        Model("banana", _banana, lambda: jais.Gaussian(np.zeros(2), 100.0), 0.0),
        Model("funnel, 3-d", _funnel, lambda: jais.Gaussian(np.zeros(3), 9.0), 0.0),
        Model("funnel, 10-d", _funnel, lambda: jais.Gaussian(np.zeros(10), 9.0), 0.0),
        schools(False),
        schools(True),
        *([] if data is None else _regressions(data)),
    ]


def case(model: Model) -> Case:
    def solve(key: Any, **limits: Any) -> jais.Estimate:
        return jais.posterior(key, model.log_density, model.initial(), **limits).log_evidence

    return Case(model.name, solve, model.log_evidence, BUDGET, relative=False)


def cases(data: Path | None = None) -> list[Case]:
    return [case(model) for model in models(data)]
