import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import gamma, norm
from jax.tree_util import Partial

import jais
from experiments.problems.evidence import bimodal
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")


def _banana(x):
    return norm.logpdf(x[0], 0, 10) + norm.logpdf(x[1], 0.03 * (x[0] ** 2 - 100))


def _grid_of_modes(x):
    centres = jnp.array([-12.0, -4.0, 4.0, 12.0])[:, None]
    return jnp.sum(jax.nn.logsumexp(norm.logpdf(x, centres, 0.2), axis=0) - math.log(4))


# Name: a normalised log density, its mean, and its standard deviations. They share one compiled program.
TARGETS = {
    "two modes": (lambda x: bimodal(x[0]) + norm.logpdf(x[1], 2), [1, 2], [5, 1]),
    "sixteen modes": (_grid_of_modes, [0, 0], [9, 9]),
    "banana": (_banana, [0, 0], [10, 4.4]),
    "bounded support": (lambda x: jnp.sum(gamma.logpdf(x, 2.0)), [2, 2], [1.4, 1.4]),
    "far start": (lambda x: jnp.sum(norm.logpdf(x, jnp.array([3000.0, -500.0]))), [3000, -500], [1, 1]),
    "scales 1 and 1e-8": (lambda x: jnp.sum(norm.logpdf(x, 1, jnp.array([1, 1e-8]))), [1, 1], [1, 1e-8]),
    "correlation near 1": (lambda x: norm.logpdf(x[0]) + norm.logpdf(x[1], x[0], 2e-10**0.5), [0, 0], [1, 1]),
    "nowhere": (lambda x: -jnp.inf * jnp.ones(()), None, None),
    "NaN in part": (lambda x: jnp.log(x[0]) - x @ x, None, None),
}


def log_density(index, shift, x):
    return jax.lax.switch(index, [entry[0] for entry in TARGETS.values()], x) + shift


def identity(x):
    return x


def solve(key, name, shift=0.0):
    target = Partial(log_density, list(TARGETS).index(name), shift)
    return jais.posterior(key, target, jais.Gaussian(np.zeros(2), 100.0), budget=100_000)


@pytest.mark.parametrize("name", [name for name, entry in TARGETS.items() if entry[1]])
def test_evidence_and_mean(key, name):
    result, (_, mean, spread) = solve(key, name), TARGETS[name]
    assert_agrees(result.log_evidence, 0.0, 5e-3, relative=False)
    assert_agrees(result.expectation(identity), np.array(mean), 0.01 * np.array(spread), relative=False)
    assert result.log_evidence.num_evaluations <= 100_000


@pytest.mark.parametrize("shift", [-1500.0, 800.0])
def test_a_shifted_target_shifts_only_the_evidence(key, shift):
    plain, shifted = solve(key, "two modes"), solve(key, "two modes", shift)
    np.testing.assert_allclose(shifted.log_evidence.value - plain.log_evidence.value, shift, atol=1e-7, rtol=0)
    np.testing.assert_allclose(shifted.expectation(identity).value, plain.expectation(identity).value, rtol=1e-6)


def test_resampling_gives_each_mode_its_share(key):
    draws = solve(key, "two modes").resample(jax.random.key(1), 10_000)
    assert draws.shape == (10_000, 2)
    for part in (draws, draws[:1000]):
        assert abs(np.mean(part[:, 0] > 0) - 0.6) < 4 * 0.49 / len(part) ** 0.5


def test_a_bad_density_flags_every_result(key):
    assert solve(key, "nowhere").log_evidence.status == jais.Status.NO_HITS
    assert (solve(key, "NaN in part").expectation(identity).status == jais.Status.NON_FINITE).all()
