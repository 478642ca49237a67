"""Newton's method by itself, and posteriors whose proposal begins with it."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.polynomial.hermite_e import hermegauss
from scipy import integrate, stats

import jais
from experiments.calibration.summary import Summary
from experiments.problems.tuning import evidence, hierarchies
from jais.adapt.explore.newton.curvature import Curvature, design
from jais.adapt.explore.newton.gaussian import VariationalFit
from jais.adapt.explore.newton.leads import LeadSearch
from jais.adapt.guide import Guide
from jais.core.backend import on_numpy, to_host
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


@pytest.mark.parametrize("centred", [True, False])
def test_two_scales_against_quadrature(key, centred):
    model = hierarchies.crossed(centred=centred)
    found = jais.posterior(key, model.log_density, model.initial(), budget=BUDGET).log_evidence
    assert_agrees(found, model.log_evidence, 5e-3, relative=False)


def test_the_leads_are_the_coordinates_that_scale_others():
    def gradient(x):
        """Coordinate 2 scales those from 5 to 14, and coordinate 0 those from 15 on."""
        found = -x
        for lead, scaled in ((2, slice(5, 15)), (0, slice(15, None))):
            precisions = np.exp(-0.5 * x[:, [lead]])
            found[:, scaled] = -x[:, scaled] * precisions
            found[:, lead] += 0.25 * np.sum(x[:, scaled] ** 2 * precisions - 1, axis=1)
        return found

    search, key, start = LeadSearch(256, 3), np.array([0, 1], np.uint32), to_host(jais.Gaussian.standard(20))
    with on_numpy(float):
        state = search.begun(key, search.init(VariationalFit(True).init(start).replace(root=np.eye(20))), 1)
        state = search.update(key, state, None, Guide(None, 0.0, scores=gradient(search.propose(state).points)))
    assert state.order[: state.count].tolist() == [2, 0]


def test_the_knots_stay_near_the_mass_of_a_long_tail(key):
    """Far beyond it a knot's height is mostly rounding. The evidence is by quadrature."""
    signs, (nodes, weights) = np.where(np.random.default_rng(0).random((12, 6)) < 0.6, 1, -1), hermegauss(80)

    def log_density(x):
        probits = signs * jnp.exp(x[0] / 2) * x[1:, None]
        return x[0] - 2 * jnp.logaddexp(0, x[0]) + jnp.sum(norm.logpdf(x[1:])) + jnp.sum(norm.logcdf(probits))

    def marginal(log_variance):
        likelihoods = stats.norm.cdf(signs[..., None] * math.exp(log_variance / 2) * nodes).prod(axis=1)
        return stats.logistic.pdf(log_variance) * np.prod(likelihoods @ weights / weights.sum())

    found = jais.posterior(key, log_density, np.zeros(13), budget=BUDGET).log_evidence
    assert_agrees(found, math.log(integrate.quad(marginal, -30, 4, epsabs=0)[0]), 2e-3, relative=False)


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
def test_the_mixture_gets_its_rounds_after_gradients_that_gave_nothing():
    """About one run in 40 is flagged at this budget, and a processor's rounding decides which."""
    model = next(model for model in evidence.models() if model.name == "shells, 20-d")
    keys = map(jax.random.key, range(4))
    results = [jais.posterior(key, model.log_density, model.initial(), budget=2**16) for key in keys]
    trusted = [result for result in results if result.log_evidence.ok]
    assert len(trusted) >= 3
    for result in trusted:
        assert_agrees(result.log_evidence, model.log_evidence, 0.05, relative=False)
        mean = result.expectation(lambda x: x[1])
        assert_agrees(mean, 0.0, 0.05, relative=False)
        # Rounds leave some groups empty, and those must not count. A bridge, which some runs end with, fills them all.
        filled = np.any(np.isfinite(result.log_weights).reshape(result.num_groups, -1), axis=1)
        assert mean.degrees_of_freedom == pytest.approx(filled.sum() - 1, abs=0.01)
        assert result.log_evidence.num_evaluations <= 2**16


@pytest.mark.parametrize("has_gradient", [True, False])
def test_the_curvature_of_a_gaussian_is_exact(has_gradient):
    root, mean = np.array([[1.0, 0, 0], [0.5, 0.3, 0], [-1, 0.2, 2]]), np.array([3.0, -1, 2])
    precision = np.linalg.inv(root @ root.T)
    with on_numpy(float):
        offsets = design(3, has_gradient) - mean
        heights = -np.sum(offsets @ precision * offsets, axis=1) / 2
        found = Curvature.of(-offsets @ precision) if has_gradient else Curvature.of_values(heights, 3, 1.0)[0]
        np.testing.assert_allclose(found.shift, mean, rtol=1e-9)
        np.testing.assert_allclose(found.root() @ found.root(), root @ root.T, rtol=1e-9)


def test_a_far_and_narrow_valley_without_a_gradient_in_float32(key):
    def valley(x):
        return jax.lax.stop_gradient(norm.logpdf(x[0] + x[1], 3000, 1.0) + norm.logpdf(x[0] - x[1], 3000, 0.01))

    with jax.enable_x64(False):
        found = jais.posterior(key, valley, jais.Gaussian.standard(2), budget=2**13).log_evidence
        assert_agrees(found, -math.log(2), 5e-3, relative=False)


@pytest.mark.parametrize(("dim", "width"), [(26, 0.9), (70, 1.0)])
@pytest.mark.long
def test_a_second_mode_in_many_dimensions(key, dim, width):
    """From far away, every gradient points to the wider one. Beyond 64 dimensions the modes share a covariance."""
    random = np.random.default_rng(0)
    whitening = np.linalg.qr(random.standard_normal((dim, dim)))[0] / random.uniform(0.2, 1.5, dim)
    centres, widths = np.outer([0, 8], np.eye(dim)[0]), np.array([[1.0], [width]])

    def log_density(x):
        return jax.nn.logsumexp(jnp.sum(norm.logpdf(x @ whitening, centres, widths), axis=1))

    found = jais.posterior(key, log_density, np.zeros(dim), budget=BUDGET).log_evidence
    assert_agrees(found, math.log(2) - np.linalg.slogdet(whitening)[1], 5e-3, relative=False)
