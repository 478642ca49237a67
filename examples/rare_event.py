"""A steel tie fails if its loads, which tend to be high together, exceed its strength. Units are N and mm."""

import math

import jax
from scipy import stats

import jais

inputs = jais.Marginals(
    {
        "yield stress": stats.lognorm(0.07, scale=355),
        "diameter": stats.norm(40, 0.5),
        "snow": stats.gamma(25, scale=4e3),
        "wind": stats.gumbel_r(60e3, 12e3),
    },
    correlation={("snow", "wind"): 0.3},
)


def margin(x):
    return x["yield stress"] * math.pi * x["diameter"] ** 2 / 4 - x["snow"] - x["wind"]


print(jais.reliability(jax.random.key(0), margin, inputs))
