import io

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import jais
from jais import plot

CALL = jais.Problem(jais.Gaussian(0.0, 1.0).log_density, lambda z: jnp.maximum(z - 2, 0.0))
TRUTH = stats.norm.pdf(2) - 2 * stats.norm.sf(2)


def run(problem, start):
    sampler = jais.samplers.cross_entropy(problem, 512, keep_draws=True)
    return jais.run(jax.random.key(0), sampler, sampler.init(start), 12)[1]


@pytest.fixture(scope="module")
def infos():
    return run(CALL, jais.Gaussian(0.0, 1.0))


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="svg")


def test_proposals_move_to_the_payoff(infos, ax):
    assert plot.proposals(CALL, infos, ax=ax) is ax.figure
    peaks = [line.get_xdata()[np.argmax(line.get_ydata())] for line in ax.lines]
    np.testing.assert_allclose([peaks[0], peaks[1], peaks[-1]], [0, 0, infos.proposal.mean[-1]], atol=0.02)
    assert peaks[-1] > 2


def test_contours_hold_nine_tenths_of_a_proposal(ax):
    problem = jais.Problem(jais.Gaussian(jnp.array([1.0, -1.0]), 0.3).log_density)
    plot.proposals(problem, run(problem, jais.Gaussian.standard(2)), limits=(-5, 5), ax=ax)
    radii = np.linalg.norm(ax.collections[1].get_paths()[0].vertices, axis=1)
    np.testing.assert_allclose(radii, stats.chi(2).ppf(0.9), rtol=0.01)


def test_weights_count_draws_without_weight(infos, ax):
    assert plot.weights([900.0, 900.0, 100.0, -np.inf], ax=ax).axes[0].get_title() == "ESS 2 of 4"
    terms = infos.draws.values[-1] * np.exp(infos.draws.log_weights[-1])
    assert plot.weights(infos, ax=ax).axes[0].get_title() == f"ESS {terms.sum() ** 2 / (terms**2).sum():.0f} of 512"


def test_the_band_ends_at_the_interval(infos, ax):
    plot.convergence(infos, TRUTH, level=0.999, ax=ax)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    low, high = y[x == x.max()].min(), y[x == x.max()].max()
    assert 0.9 * TRUTH < low < TRUTH < high < 1.1 * TRUTH


def test_a_comparison_names_a_method_that_found_nothing(infos, ax):
    lost = infos.estimate.replace(relative_error=infos.estimate.relative_error * jnp.inf)
    plot.comparison({"adaptive": infos, "plain": lost}, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["adaptive", "plain (no error bar)"]


def test_the_loss_tail_follows_the_weights(ax):
    losses = 3 + stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    plot.loss_tail(losses, 4.5 - 3 * losses, level=0.999, ax=ax)
    x, tail = ax.lines[0].get_data()
    assert 100 < len(x) <= 400
    np.testing.assert_allclose(tail, stats.norm.sf(x), rtol=0.01)


def test_without_axes_it_makes_a_figure(infos):
    pyplot.switch_backend("agg")
    np.testing.assert_array_equal(plot.ess(infos).axes[0].lines[0].get_ydata(), infos.weight_ess)
    assert len(plot.drift([0.0, 0.5, 1.0], np.ones((3, 2))).axes[0].get_legend().get_texts()) == 2
    pyplot.close("all")


def test_mistakes_are_named(infos):
    with pytest.raises(ValueError, match="keep_draws"):
        plot.weights(infos.replace(draws=None))
    with pytest.raises(ValueError, match="shapes"):
        plot.drift([0.0, 1.0], np.ones((3, 2)))
    with pytest.raises(ValueError, match="each step"):
        plot.convergence(jax.tree.map(lambda leaf: leaf[-1], infos.estimate))
