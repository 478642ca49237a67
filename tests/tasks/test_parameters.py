"""Posteriors of pytrees, and from draws."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats

import jais
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")

BUDGET = 2**15


def test_draws_show_a_narrow_mode_that_no_search_would_find(key):
    centres, widths = np.array([[0.0, 0, 0], [40, -30, 20]]), np.array([[1.0], [1e-3]])

    def log_density(x):
        return jax.nn.logsumexp(jnp.sum(norm.logpdf(x, centres, widths), axis=1))

    draws = np.random.default_rng(0).normal(centres, widths, (100, 2, 3)).reshape(-1, 3)
    assert_agrees(
        jais.posterior(key, log_density, draws=draws, budget=BUDGET).log_evidence, math.log(2), 0.01, relative=False
    )


def test_a_numpy_function_of_a_pytree(key):
    def log_density(point):
        return stats.norm.logpdf(point["a"], 3) + stats.norm.logpdf(point["b"]).sum(axis=(-1, -2))

    result = jais.posterior(key, jais.black_box(log_density, batched=True), {"a": 0, "b": [[1.0, 1.0]]}, budget=BUDGET)
    assert_agrees(result.log_evidence, 0.0, 5e-3, relative=False)
    assert result.resample(key, 5)["b"].shape == (5, 1, 2)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "unless there are draws"),
        ({"initial": {"a": "x"}}, "pytree of numbers"),
        ({"initial": [0.0, np.nan]}, "finite"),
        ({"initial": np.zeros(2), "draws": np.zeros((50, 3))}, "shapes of a point"),
        ({"draws": np.zeros((3, 2))}, "at least 10"),
    ],
)
def test_mistakes_are_named(key, keywords, words):
    with pytest.raises(ValueError, match=words):
        jais.posterior(key, jnp.sum, **keywords)
