"""Posteriors of five dimensions or more, whose proposal is fitted to the gradients. Most share ten, to compile once."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import jais
from experiments.calibration.summary import Summary
from experiments.problems.tuning import evidence, hierarchies
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")

BUDGET, START = 2**17, {"mean": np.zeros(10), "covariance": 25.0}


def first(x):
    return x[0]


def solve(key, log_density, **keywords):
    return jais.posterior(key, log_density, jais.Gaussian(**START), budget=BUDGET, **keywords)


def funnel(x):
    return norm.logpdf(x[3], 0, 3) + jnp.sum(norm.logpdf(jnp.delete(x, 3), 1.0, jnp.exp(x[3] / 2)))


@pytest.mark.long
def test_a_funnels_intervals_cover_and_would_not_if_halved():
    runs = jais.Estimate.stack([solve(jax.random.key(seed), funnel).log_evidence for seed in range(50)])
    assert Summary.of(runs, 0.0, relative=False).calibrated
    assert not Summary.of(runs.replace(std_error=runs.std_error / 2), 0.0, relative=False).calibrated
    assert np.max(runs.std_error) < 1e-3


@pytest.mark.parametrize("name", ["eight schools", "eight schools, centred"])
def test_eight_schools_against_quadrature(key, name):
    model, mean = next(pair for pair in hierarchies.small_models() if pair[0].name == name)
    result = solve(key, model.log_density)
    assert_agrees(result.log_evidence, model.log_evidence, 1e-3, relative=False)
    assert_agrees(result.expectation(first), mean, 0.02)
    assert result.log_evidence.num_evaluations <= BUDGET


def test_several_modes_are_found(key):
    centres, widths = np.random.default_rng(0).normal(0, 2, (3, 10)), np.array([[1.0], [0.8], [1.2]])
    result = solve(key, lambda x: jax.nn.logsumexp(jnp.sum(norm.logpdf(x, centres, widths), axis=1)))
    assert_agrees(result.log_evidence, math.log(3), 2e-3, relative=False)
    assert_agrees(result.expectation(first), centres[:, 0].mean(), 0.01, relative=False)


def test_a_banana_across_the_axes(key):
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((10, 10)))[0]
    result = solve(key, lambda x: jnp.sum(norm.logpdf((y := x @ turn).at[1].add(-0.4 * y[0] ** 2))))
    assert_agrees(result.log_evidence, 0.0, 5e-3, relative=False)


def test_a_huge_negative_number_is_a_density_of_zero(key):
    result = solve(key, lambda x: jnp.where(jnp.max(jnp.abs(x)) < 1, -50 * x @ x, -1e300))
    assert_agrees(result.log_evidence, 5 * math.log(math.pi / 50), 1e-3, relative=False)


def test_the_mixture_takes_over_where_the_gradients_mislead(key):
    result = solve(key, lambda x: jnp.sum(jnp.where(x > 0, norm.logpdf(x), -jnp.inf)[:2]) + jnp.sum(norm.logpdf(x[2:])))
    assert_agrees(result.log_evidence, math.log(1 / 4), 0.01, relative=False)


def test_a_run_resumes_from_a_gradient_stage(key, tmp_path):
    def stop(spent, result):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(key, funnel, checkpoint=tmp_path / "run", progress=stop)
    assert solve(key, funnel, checkpoint=tmp_path / "run").log_evidence.value == solve(key, funnel).log_evidence.value


@pytest.mark.long
def test_a_hundred_correlated_coefficients_in_float32(key):
    model, mean = hierarchies.regression(100)
    with jax.enable_x64(False):
        result = jais.posterior(key, model.log_density, np.zeros(100), budget=2**15)
        assert_agrees(result.log_evidence, model.log_evidence, 2e-3, relative=False)
        assert_agrees(result.expectation(first), mean, 0.01, relative=False)


@pytest.mark.parametrize("centre", [5.0, 1e4])
@pytest.mark.long
def test_a_neck_finer_than_rounding_is_cut_off_or_flagged(key, centre):
    def log_density(x):
        scale = jnp.exp(x[0])
        return x[0] + jnp.log(2) + norm.logpdf(scale) + jnp.sum(norm.logpdf(x[1:], centre, scale))

    with jax.enable_x64(False):
        found = jais.posterior(key, log_density, np.append(0.0, np.full(9, centre)), budget=BUDGET).log_evidence
    if centre == 5:
        assert_agrees(found, 0.0, 1e-3, relative=False)
    else:  # A fiftieth of the mass lies where float32 cannot tell the points apart.
        assert not found.ok


@pytest.mark.long
def test_the_mixture_gets_its_rounds_after_gradients_that_gave_nothing(key):
    model = next(model for model in evidence.models() if model.name == "shells, 20-d")
    result = jais.posterior(key, model.log_density, model.initial(), budget=2**16)
    assert_agrees(result.log_evidence, model.log_evidence, 0.05, relative=False)
    mean = result.expectation(lambda x: x[1])
    assert_agrees(mean, 0.0, 0.05, relative=False)
    assert mean.degrees_of_freedom < result.num_groups - 1
    assert result.log_evidence.num_evaluations <= 2**16
