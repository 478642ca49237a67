"""A mast with two stays fails if the mast gives way, or both stays do."""

import jax
from scipy import stats

import jais

inputs = {
    "load": stats.gumbel_r(100, 8),
    "mast": stats.norm(260, 15),
    "left": stats.norm(230, 25),
    "right": stats.norm(230, 25),
}


def margins(x):
    return [x[part] - x["load"] for part in ("mast", "left", "right")]


print(jais.reliability(jax.random.key(0), margins, inputs, system=[[0], [1, 2]]))
