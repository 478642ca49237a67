import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr
from scipy import stats

import jais
from experiments.calibration.summary import Summary
from experiments.problems.tuning import reliability, risk
from jais import Status
from jais.distributions import Gumbel, LogNormal, Marginals
from tests.checks import assert_agrees

PROBLEMS = {problem.name: problem for problem in reliability.CHALLENGE + reliability.OTHERS}
SCORES = {
    "first": lambda x: x[0],
    "uniform": lambda x: ndtr(x[0]),
    "flat": lambda x: 1.0 * (x[0] > 40),
    "flat, then rising": lambda x: jnp.maximum(x[0], 4.0),
    "NaN in part": lambda x: jnp.sqrt(x[0] - 1),
    **{name: lambda x, name=name: -PROBLEMS[name].g(x, jnp) for name in ("max > 6", "min > 6", "RP110", "four-branch")},
}


def probability(key, name, threshold=0.0):
    return jais.probability(key, SCORES[name], jais.Gaussian.standard(2), threshold, budget=50_000)


@pytest.mark.representative
@pytest.mark.parametrize("name", ["max > 6", "min > 6", "RP110", "four-branch"])
def test_every_region_is_found(key, name):
    estimate = probability(key, name)
    assert_agrees(estimate, PROBLEMS[name].truth, 0.007)
    assert estimate.num_evaluations <= 50_000


@pytest.mark.representative
def test_a_probability_that_underflows_float32(key):
    estimate = probability(key, "first", 15.0)
    assert estimate.ok
    assert abs(estimate.log_value - stats.norm.logsf(15)) < 4 * estimate.relative_error < 0.02


def test_likely_events(key):
    certain = probability(key, "first", -5000.0)
    assert (certain.value, certain.ok) == (1, True)
    assert_agrees(probability(key, "first", -4.0), stats.norm.cdf(4), 1e-6)
    for threshold in (0.01, 0.3, 0.5, 0.99):
        assert_agrees(probability(key, "uniform", threshold), 1 - threshold, 2e-3)


def test_scores_that_show_no_way(key):
    assert_agrees(probability(key, "flat, then rising", 4.5), stats.norm.sf(4.5), 0.01)
    impossible = probability(key, "uniform", 2.0)
    assert (impossible.value, impossible.status) == (0, Status.NO_HITS)
    assert impossible.num_evaluations <= 50_000
    flat = probability(key, "flat", 0.5)
    assert not flat.ok or abs(flat.log_value - stats.norm.logsf(40)) < 4 * flat.relative_error
    assert probability(key, "NaN in part", 2.0).status == Status.NON_FINITE


def test_a_yes_or_no_on_marginals_needs_a_threshold_between_them(key):
    strength, load = stats.lognorm(0.1, scale=150), stats.gumbel_r(100, 12)
    target = Marginals([LogNormal(np.log(150), 0.1), Gumbel(100.0, 12.0)])

    def fails(x):
        return x[1] > x[0]

    assert jais.probability(key, fails, target, 0.0, budget=5000).status == Status.INVALID_INPUT
    assert_agrees(jais.probability(key, fails, target, 0.5, budget=5000), strength.expect(load.sf), 0.05)


@pytest.mark.long
def test_a_loose_tolerance_is_met_cheaply_and_covers():
    keys, normal = jax.random.split(jax.random.key(0), 200), jais.Gaussian(0.0, 1.0)
    runs = [jais.probability(key, lambda z: -1.1 * z, normal, 2.0, rtol=1e-2) for key in keys]
    runs = jax.tree.map(lambda *leaves: np.stack(leaves), *runs)
    assert Summary.of(runs, 0.0345182).calibrated
    assert np.median(runs.num_evaluations) < 5000


@pytest.mark.long
def test_a_slice_of_the_calibration_study_passes_and_fails_with_halved_errors():
    names = ["max > 6", "RP110", "four-branch"] * 40
    runs = jais.Estimate.stack([probability(jax.random.key(seed), name) for seed, name in enumerate(names)])
    truth = np.array([PROBLEMS[name].truth for name in names])
    assert Summary.of(runs, truth).calibrated
    assert not Summary.of(runs.replace(std_error=runs.std_error / 2), truth).calibrated


@pytest.mark.parametrize("name", ["paraboloid, 5-d", "linear, 100-d"])
def test_more_dimensions(key, name):
    case = reliability.case(PROBLEMS[name])
    assert_agrees(case.solve(key, budget=50_000), case.truth, 0.02)


LOSSES = [
    risk.LOSSES[0].loss,
    risk.LOSSES[1].loss,
    lambda z: jnp.floor(z[0]),
    lambda z: jnp.minimum(z[0], 2.0),
    lambda z: -jnp.abs(z[0]),
]


def tail_risk(key, index):
    result = jais.tail_risk(key, LOSSES[index], jais.Gaussian.standard(1), 0.999, budget=131_072)
    return jais.Estimate.stack([result.value_at_risk, result.expected_shortfall])


@pytest.mark.representative
def test_one_tail_and_two(key, x64):
    assert_agrees(tail_risk(key, 0), np.array([3.6885162, 4.4340805]), 1e-4, truth_error=1e-7)
    assert_agrees(tail_risk(key, 1), np.array(risk.LOSSES[1].truth()), 1e-4)


def test_atoms(key, x64):
    steps = tail_risk(key, 2)
    assert steps.value[0] == 3
    assert_agrees(steps, np.array([3, 3 + stats.norm.sf([4, 5, 6, 7]).sum() / 0.001]), 1e-3)
    assert_agrees(tail_risk(key, 3), np.array([2, 2]), 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_a_worst_loss_in_the_middle(seed, x64):
    """As for a long straddle: the tail is a thin band, which the climb often overshoots."""
    edge = stats.norm.ppf(0.5005)
    truth = -np.array([edge, 2 * (stats.norm.pdf(0) - stats.norm.pdf(edge)) / 0.001])
    assert_agrees(tail_risk(jax.random.key(seed), 4), truth, 1e-3)


def test_fifty_factors(key):
    case = risk.case(risk.LOSSES[2])
    assert_agrees(case.solve(key, budget=case.budget), case.truth, 2e-3)


def test_draws_from_elsewhere():
    few = jais.estimators.tail_risk([0, 1, 2, 3, 4], level=0.75)
    np.testing.assert_allclose([few.value_at_risk.value, few.expected_shortfall.value], [3, 3.8], rtol=1e-6)
    short = jais.estimators.tail_risk(np.arange(50), level=0.99).expected_shortfall
    assert (short.value, short.status) == (49, Status.LOW_ESS)
    z = np.random.default_rng(0).normal(3, 1, 20_000)
    shifted = jais.estimators.tail_risk(z, 4.5 - 3 * z, level=0.999)
    assert_agrees(shifted.value_at_risk, 3.0902323, 2e-3)
    assert_agrees(shifted.expected_shortfall, 3.3670901, 2e-3)
