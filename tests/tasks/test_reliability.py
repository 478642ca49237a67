import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jais
from experiments.problems.tuning import beam
from experiments.problems.tuning.reliability import log_parameters
from jais import plot
from tests.checks import assert_agrees, coverage

BUDGET, PAIR, TAIL = 20_000, jais.Gaussian.standard(2), stats.norm.sf


def lognormal(mean, deviation):
    centre, spread = log_parameters(mean, deviation)
    return stats.lognorm(spread, scale=math.exp(centre))


def differences(probability, moments):
    """Of a function of the means and deviations, in each of them."""
    steps = np.eye(len(moments)) * 1e-4 * np.abs(moments)
    return np.array(
        [(probability(*moments + step) - probability(*moments - step)) / (2 * step.sum()) for step in steps]
    )


def assert_derivatives(result, exact, max_error):
    found = [
        part[name] for name in result.inputs.names for part in (result.mean_derivatives, result.spread_derivatives)
    ]
    assert_agrees(jais.Estimate.stack(found), exact, max_error, truth_error=2e-3 * np.abs(exact))


def test_the_axial_beam_from_scipy(key):
    inputs = {"R": lognormal(300, 30), "F": stats.norm(75_000, 5000)}
    result = jais.reliability(key, lambda x: x["R"] - x["F"] / (100 * math.pi), inputs, budget=BUDGET)
    assert_agrees(result.probability, 0.0291982, 2e-3)
    assert_agrees(result.index, stats.norm.isf(0.0291982), 1e-3)
    assert all(word in str(result) for word in ("design point 1 (100.0%)", "importance", "dP / d mean"))


@pytest.mark.long
def test_correlated_lognormals_have_their_closed_forms(key):
    def probability(*moments):
        (high, first), (low, second) = log_parameters(*moments[:2]), log_parameters(*moments[2:])
        return TAIL((high - low) / math.sqrt(first**2 + second**2 - 0.8 * first * second))

    moments = np.array([300.0, 30, 120, 30])
    inputs = jais.Marginals({"R": lognormal(*moments[:2]), "F": lognormal(*moments[2:])}, 0.4)
    result = jais.reliability(key, lambda x: x["R"] - x["F"], inputs, budget=BUDGET)
    assert_agrees(result.probability, probability(*moments), 2e-3)
    assert_derivatives(result, differences(probability, moments), 0.1)
    (high, first), (low, second) = log_parameters(*moments[:2]), log_parameters(*moments[2:])
    pulls = np.array([[1, 0.4], [0.4, 1]]) @ [-first, second]
    scores = pulls * (high - low) / (pulls @ [-first, second])
    assert result.design_points == [pytest.approx(dict.fromkeys("RF", math.exp(high + first * scores[0])), 2e-3)]
    assert list(result.importance.values()) == pytest.approx(scores**2 / np.sum(scores**2), abs=3e-3)


class Flat(jais.Distribution):
    shape = ()

    def transform(self, noise):
        return 4 + 2 * jax.scipy.special.ndtr(noise[0])

    def log_density(self, point):
        return jnp.where(abs(point - 5) < 1, -math.log(2), -jnp.inf)


@pytest.mark.long
def test_a_normal_that_is_cut_off_far_out_has_a_normal_s_derivatives(key):
    def probability(mean, deviation, load, spread):
        return TAIL((mean - load) / math.hypot(deviation, spread))

    inputs = {"R": stats.truncnorm(-6, np.inf, 12, 2), "F": stats.norm(5, 1)}
    result = jais.reliability(key, lambda x: x["R"] - x["F"], inputs, budget=BUDGET)
    assert_derivatives(result, differences(probability, np.array([12.0, 2, 5, 1])), 0.1)


@pytest.mark.parametrize("uniform", [stats.uniform(4, 2), Flat()])
@pytest.mark.long
def test_derivatives_count_what_flows_through_the_end_of_a_uniform(key, uniform):
    def probability(mean, deviation, load, spread):
        low, width = mean - 3**0.5 * deviation, 12**0.5 * deviation
        return integrate.quad(lambda r: TAIL((r - load) / spread), low, low + width, epsabs=0)[0] / width

    inputs = {"R": uniform, "F": stats.norm(1, 1)}
    result = jais.reliability(key, lambda x: x["R"] - x["F"], inputs, budget=BUDGET)
    assert_derivatives(result, differences(probability, np.array([5, 3**-0.5, 1, 1])), 0.1)


@pytest.fixture(scope="module")
def series():
    components = [lambda x: 1e8 * (3 - x[0]), lambda x: 1e-3 * (3.2 + x[1]), lambda x: 4 - x[1]]
    return jais.reliability(jax.random.key(0), components, PAIR, budget=BUDGET)


def test_a_series_system_has_a_design_point_for_each_component_whatever_its_units(series):
    assert_agrees(series.probability, 1 - (1 - TAIL(3)) * (1 - TAIL(3.2) - TAIL(4)), 2e-3)
    np.testing.assert_allclose(series.design_points, [[3, 0], [0, -3.2], [0, 4]], atol=0.01)
    shares = TAIL([3, 3.2, 4]) / TAIL([3, 3.2, 4]).sum()
    assert_agrees(series.shares, shares, 0.03, truth_error=1e-3)
    assert series.importance == pytest.approx([shares[0], 1 - shares[0]], abs=5e-3)


def test_the_figures_show_each_region_and_the_curve(series):
    assert len(plot.regions(series).axes[0].get_legend().get_texts()) == 5
    x, y = plot.exceedance(series).axes[0].lines[0].get_data()
    assert np.interp(0, x, y) == pytest.approx(float(series.probability.value), 0.05)
    with pytest.raises(ValueError, match="one or two of"):
        plot.regions(series, ["load"])


@pytest.mark.parametrize(
    ("system", "exact"), [("parallel", TAIL(2) * TAIL(3)), ([[0, 1], [2]], TAIL(2) * TAIL(3) + TAIL(4) * (1 - TAIL(3)))]
)
@pytest.mark.long
def test_other_systems(key, system, exact):
    def margins(x):
        return jnp.array([2 - x[0], 3 - x[1], 4 + x[0]])[: 2 + (system != "parallel")]

    result = jais.reliability(key, margins, PAIR, system=system, budget=BUDGET)
    assert_agrees(result.probability, exact + (system != "parallel") * TAIL(4) * TAIL(3), 5e-3)
    assert np.min(np.linalg.norm(np.array(result.design_points) - [2, 3], axis=1)) < 0.03


@pytest.mark.long
def test_one_run_gives_the_whole_curve(key):
    results = [jais.reliability(key, lambda x: 5 - x[0], PAIR, budget=BUDGET) for key in jax.random.split(key, 30)]
    levels = np.arange(-0.5, 5.1, 0.5)
    curves, exact = jais.Estimate.stack([result.exceedance(levels) for result in results]), TAIL(5 - levels)
    assert np.all(curves.ok)
    assert np.max(curves.relative_error) < 0.06
    assert coverage(curves, exact) > 0.9 > coverage(curves.replace(std_error=curves.std_error / 2), exact)
    assert not results[0].exceedance(-100.0).ok


@pytest.mark.long
def test_a_likely_failure_has_the_derivatives_of_its_complement(key):
    result = jais.reliability(key, lambda x: -6 - x[0], PAIR, budget=BUDGET)
    assert_agrees(result.index, -6.0, 1e-3)
    assert_agrees(jax.tree.map(lambda leaf: leaf[0], result.mean_derivatives), stats.norm.pdf(6), 0.01)


@pytest.mark.long
def test_a_structure_that_cannot_fail_gives_a_status_and_no_region(key):
    result = jais.reliability(key, lambda x: 1 + x[0] ** 2, PAIR, budget=BUDGET)
    assert result.probability.status == jais.Status.NO_HITS
    assert result.design_points == []
    assert "no_hits" in str(result)
    assert not np.any(result.mean_derivatives.ok)


@pytest.mark.long
def test_it_runs_under_jit_to_a_tolerance_and_as_a_study(key):
    def margin(x):
        return 9 - x["load"] - x["cars"]

    laws = {"load": stats.norm(1, 1), "cars": stats.poisson(0.5)}
    exact = stats.poisson.pmf(np.arange(30), 0.5) @ TAIL(8 - np.arange(30))
    result = jax.jit(lambda key: jais.reliability(key, margin, laws, budget=3e9, rtol=0.02))(key)
    assert_agrees(result.probability, exact, 0.02)
    assert np.isnan(result.mean_derivatives["cars"].value)
    study = jais.Study.reliability(key, laws, budget=BUDGET)
    while not study.done:
        study = study.tell(margin(study.ask()))
    assert_agrees(study.estimate().probability, exact, 0.02)


@pytest.mark.long
def test_the_beam_agrees_with_openturns(key):
    """Its FORM's figures, as `python -m experiments.benchmarks.beam` prints them."""
    result = jais.reliability(key, beam.margin, beam.inputs(), budget=5000)
    assert list(result.design_points[0].values()) == pytest.approx([14521, 3.0737, 1.9152e11, 4.1107e-5], 5e-3)
    assert list(result.importance.values()) == pytest.approx([0.3458, 0.0799, 0.1506, 0.4237], abs=0.01)


@pytest.mark.parametrize(
    ("limit_state", "system", "message"),
    [
        (lambda x: x[0] > 3, "series", "not a yes or no"),
        (lambda x: x, "serial", "system must be"),
        (lambda x: x, [[0, 2]], "component 2"),
        (lambda x: jnp.outer(x, x), "series", "numbers"),
    ],
)
def test_mistakes_are_named(key, limit_state, system, message):
    with pytest.raises(ValueError, match=message):
        jais.reliability(key, limit_state, PAIR, system=system, budget=BUDGET)


@pytest.mark.long
def test_inputs_that_are_joined_by_no_copula_have_no_importances(key):
    inputs = jais.StudentT(np.zeros(2), np.array([[1, 0.5], [0.5, 1]]), df=8)
    result = jais.reliability(key, lambda x: 15 - x[0] - x[1], inputs, budget=BUDGET)
    assert_agrees(result.probability, stats.t.sf(15 / 3**0.5, 8), 0.01)
    np.testing.assert_allclose(result.design_points, [[7.5, 7.5]], rtol=0.02)
    assert np.isnan(result.importance).all()
    assert not result.mean_derivatives.ok.any()
    assert "design point 1" in str(result)
