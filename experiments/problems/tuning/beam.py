"""The tapered cantilever of docs/for-engineers.md, whose deflection comes from a solver."""

from typing import Any

from scipy import integrate, stats

import jais

LAWS = {
    "load": stats.gumbel_r(9e3, 1.2e3),
    "span": stats.uniform(2.9, 0.2),
    "modulus": stats.lognorm(0.06, scale=2.1e11),
    "inertia": stats.weibull_min(14, scale=6e-5),
}
RANK_CORRELATIONS = {("span", "inertia"): -0.3, ("modulus", "inertia"): 0.4}


def inputs() -> jais.Marginals:
    return jais.Marginals(LAWS, RANK_CORRELATIONS, kind="spearman")


def margin(x: Any) -> float:
    moment = integrate.quad(lambda s: (x["span"] - s) ** 2 / (1 - 0.4 * s / x["span"]), 0, x["span"])[0]
    return 0.02 - x["load"] * moment / (x["modulus"] * x["inertia"])
