"""The first passages, written in JAX so that they have gradients: `python -m experiments.outside.gradients`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jais
from experiments.outside.cases import Answer
from experiments.outside.records import Record
from experiments.outside.report import print_report
from experiments.problems.outside.limit_states import first_passages
from experiments.tools import SEED, timed

BUDGET, REPLICATIONS = 30_000, 5


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    problems, records = first_passages.problems(), []
    for problem in problems:
        margin, inputs = first_passages.TRACEABLE[problem.name], jais.Gaussian.standard(problem.dim)
        point = np.random.default_rng(0).standard_normal(problem.dim)
        np.testing.assert_allclose(margin(jnp.asarray(point)), problem.margin(point[None])[0], rtol=1e-6)

        def run(seed: int, margin: Any = margin, inputs: Any = inputs) -> Answer:
            return Answer.of(jais.reliability(jax.random.key(seed), margin, inputs, budget=BUDGET).probability)

        for seed in range(SEED, SEED + REPLICATIONS):
            answer, seconds = timed(lambda seed=seed, run=run: run(seed))
            records.append(Record(problem.name, "jais", BUDGET, seed, seconds, answer))
    print_report("First passages, with gradients", problems, records, relative=True)


if __name__ == "__main__":
    main()
