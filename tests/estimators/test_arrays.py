import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax.diagnostics import psis_weights
from scipy import stats

from jais import Status, estimators
from jais.estimators.accumulator import RatioAccumulator
from tests.checks import assert_agrees

SIZE = 4000
POINTS = np.random.default_rng(0).normal(0.5, 1.5, SIZE)
LOGS = stats.norm.logpdf(POINTS) - stats.norm.logpdf(POINTS, 0.5, 1.5)
WEIGHTS, VALUES = np.exp(LOGS), POINTS + 10
DIAGNOSTICS = (estimators.effective_sample_size, estimators.max_weight, estimators.perplexity, estimators.pareto_k)


def test_estimates_and_errors_are_the_textbook_formulas():
    plain, ratio = estimators.plain(VALUES, LOGS), estimators.self_normalized(VALUES, LOGS)
    np.testing.assert_allclose(
        [plain.value, plain.std_error], [np.mean(VALUES * WEIGHTS), stats.sem(VALUES * WEIGHTS)], 1e-5
    )
    mean = np.average(VALUES, weights=WEIGHTS)
    delta = stats.sem((VALUES - mean) * WEIGHTS) / WEIGHTS.mean()
    np.testing.assert_allclose([ratio.value, ratio.std_error], [mean, delta], 1e-5)
    assert_agrees(ratio, 10.0, 0.002)


def test_a_ratio_fed_in_batches_equals_one_fed_at_once():
    @jax.jit
    def streamed(values, logs):
        def add(total, batch):
            return total.add(*batch, SIZE // 4), None

        return jax.lax.scan(add, RatioAccumulator.empty((), 0), (values, logs))[0].estimate(SIZE)

    order = np.argsort(LOGS)
    parts, whole = (
        streamed(VALUES[order].reshape(4, -1), LOGS[order].reshape(4, -1)),
        estimators.self_normalized(VALUES, LOGS),
    )
    np.testing.assert_allclose(
        [parts.value, parts.std_error, parts.ess], [whole.value, whole.std_error, whole.ess], 1e-4
    )


@pytest.mark.parametrize("shift", [-1500.0, 800.0])
def test_a_shifted_target_moves_only_the_evidence(shift):
    ratios = [estimators.self_normalized(VALUES, LOGS + c).value for c in (0, shift)]
    np.testing.assert_allclose(*ratios, rtol=1e-5)
    evidence = estimators.log_evidence(LOGS + shift)
    np.testing.assert_allclose(evidence.value, np.log(WEIGHTS.mean()) + shift, rtol=2e-7)
    assert_agrees(evidence, shift, 0.02, relative=False)


def test_each_fault_has_its_own_status():
    assert estimators.plain(0 * VALUES, LOGS).status == Status.NO_HITS
    assert estimators.plain(np.where(POINTS > 1, np.nan, 1), LOGS).status == Status.NON_FINITE
    assert estimators.self_normalized(VALUES, 30 * POINTS).status == Status.LOW_ESS
    pareto = -0.8 * np.log((np.arange(SIZE) + 0.5) / SIZE)
    assert estimators.plain(np.ones(SIZE), pareto).status == Status.HEAVY_TAILS


def test_control_variates_remove_what_they_explain():
    weight_only = estimators.control_variates(VALUES, LOGS)
    assert_agrees(weight_only, 10.0, float(estimators.plain(VALUES, LOGS).std_error) / 50)
    assert_agrees(estimators.control_variates(VALUES + 0.01 * np.sin(POINTS), LOGS, POINTS, 0.0), 10.0, 1e-5)
    constant = estimators.control_variates(VALUES, 1e-7 * (1 + (POINTS > 0)))
    np.testing.assert_allclose(constant.value, VALUES.mean(), rtol=1e-5)


def test_diagnostics_are_their_definitions():
    shares = WEIGHTS / WEIGHTS.sum()
    expected = [1 / np.sum(shares**2), shares.max(), np.exp(stats.entropy(shares)) / SIZE]
    np.testing.assert_allclose([diagnostic(LOGS) for diagnostic in DIAGNOSTICS[:3]], expected, rtol=1e-4)


def test_diagnostics_of_degenerate_and_of_equal_weights():
    every = jax.jit(lambda logs: [diagnostic(logs) for diagnostic in DIAGNOSTICS])
    np.testing.assert_allclose(every(np.array([0, -800, -np.inf])), [1, 1, 1 / 3, np.inf], rtol=1e-6)
    np.testing.assert_allclose(every(np.zeros(1000)), [1000, 1e-3, 1, -np.inf], rtol=1e-4)
    assert np.isnan(every(np.array([0, np.nan, 1]))).all()


def test_pareto_smoothing_matches_blackjax(x64):
    reference = jax.jit(psis_weights)
    # BlackJAX rounds the tail's length 3√n down, and loo rounds it up, so n is a square.
    # It smooths only where k >= 1/3, so both tails are heavy.
    for logs in (0.2 * POINTS[:3600] ** 2, 0.4 * POINTS[:3600] ** 2):
        smoothed, k = estimators.pareto_smooth(logs)
        expected, expected_k = reference(logs)
        assert expected_k > 1 / 3
        np.testing.assert_allclose(k, expected_k, atol=1e-6)
        np.testing.assert_allclose(smoothed - jax.nn.logsumexp(smoothed), expected, atol=1e-6)


def test_both_mixture_weights_are_unbiased_and_the_whole_one_is_steadier():
    picks = np.arange(SIZE) % 2
    points = np.random.default_rng(1).normal(2.0 * picks - 1, 1.5)
    target, components = stats.norm.logpdf(points), stats.norm.logpdf(points[:, None], [-1, 1], 1.5)
    whole = estimators.log_evidence(estimators.whole_mixture_log_weights(target, components, [5, 5]))
    single = estimators.log_evidence(estimators.per_component_log_weights(target, components, picks))
    assert_agrees(single, 0.0, 0.02, relative=False)
    assert_agrees(whole, 0.0, 0.9 * float(single.std_error), relative=False)


def test_resampling_gives_each_draw_its_share(key):
    counts = np.bincount(estimators.systematic_resample(key, LOGS, 10_000), minlength=SIZE)
    assert np.abs(counts - 10_000 * WEIGHTS / WEIGHTS.sum()).max() < 1.01


def test_float32_resampling_never_picks_a_zero_weight(key):
    picks = np.asarray(estimators.systematic_resample(key, jnp.zeros(7_000_000).at[5_000_000:].set(-jnp.inf)))
    assert 4_999_000 < picks.max() < 5_000_000
