import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jais.finance import BlackScholes, European, Heston, Portfolio, closed_form, portfolio_risk
from jais.finance.risk.revaluation import heston_revaluation
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")


def test_a_short_straddle_and_shares_against_a_grid(key):
    """With a correlation of 1 there is one factor, and a fine grid gives every figure."""
    book = Portfolio(
        underlying=[0, 0, 1], quantity=[-10, -10, -1], strike=100, maturity=0.5, is_call=[1, 0, 1], is_share=[0, 0, 1]
    )
    model = BlackScholes([100, 50], 0.02, [0.3, 0.2])
    risk = portfolio_risk(key, book, model, horizon=0.04, level=0.99, correlation=1.0)

    z = np.linspace(-8, 8, 1_000_001)
    spots = np.array([[100], [50]]) * np.exp(0.0008 - np.array([[0.0018], [0.0008]]) + np.array([[0.06], [0.04]]) * z)
    sides = np.array([[True], [False]])
    today = np.append(closed_form(European(100, 0.5, sides), BlackScholes(100, 0.02, 0.3)), 50)
    later = np.vstack([closed_form(European(100, 0.46, sides), BlackScholes(spots[0], 0.02, 0.3)), spots[1]])
    parts = np.array([[-10], [-10], [-1]]) * (today[:, None] - later)
    order = np.argsort(-parts.sum(axis=0))
    weights = (np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum())[order]
    count = np.searchsorted(np.cumsum(weights), 0.01)
    contributions = parts[:, order[:count]] @ weights[:count] / weights[:count].sum()

    assert risk.value == pytest.approx(today @ [-10, -10, -1])
    assert_agrees(risk.value_at_risk, parts[:, order[count]].sum(), 1e-3, truth_error=2e-3)
    assert_agrees(risk.expected_shortfall, contributions.sum(), 1e-3, truth_error=2e-3)
    assert_agrees(risk.contributions, contributions, 0.01, truth_error=2e-3)
    np.testing.assert_allclose(risk.contributions.value.sum(), risk.expected_shortfall.value, rtol=1e-4)


def test_heston_revaluation_matches_the_fourier_price():
    book = Portfolio(
        quantity=1, strike=[70, 100, 130, 100, 95], maturity=[1, 0.06, 0.5, 5, 0.01], is_call=[0, 1, 1, 1, 1]
    )
    model = Heston(100, 0.03, 0.04, 2, 0.04, 0.5, -0.7)
    shares = Portfolio(quantity=1, is_share=True)
    noise = jnp.array([-3.0, 1.5, 0.0])

    @jax.jit
    def values(book):
        revaluation = heston_revaluation(book, jax.tree.map(jnp.atleast_1d, model), jnp.eye(1), 0.04, 2)
        return revaluation.today, revaluation.at_horizon(noise)

    today, later = values(book)
    np.testing.assert_allclose(today, closed_form(European(book.strike, book.maturity, book.is_call), model), atol=1e-4)

    from jais.finance.models.variance import variance_path
    from jais.paths.grid import smooth_first

    variance = variance_path(model, jnp.full(2, 0.02), smooth_first(noise[1:])).variance[-1]
    moved = model.replace(spot=values(shares)[1][0], v0=variance)
    expected = closed_form(European(book.strike, np.maximum(book.maturity - 0.04, 0), book.is_call), moved)
    np.testing.assert_allclose(later, expected, atol=1e-4)


def test_heston_shares_against_the_fourier_digital(key):
    from jais.finance import Digital

    model = Heston(100, 0.0, 0.04, 2, 0.04, 0.5, -0.7)
    risk = portfolio_risk(key, Portfolio(quantity=1, is_share=True), model, horizon=0.04, budget=2**15, num_steps=4)
    ends = 100 - np.array(risk.value_at_risk.interval(0.9999))
    chances = closed_form(Digital(ends, 0.04, False), model)
    assert 0.9e-3 < chances[1] < 1e-3 < chances[0] < 1.1e-3


@pytest.mark.parametrize("term", [{"is_call": ["put"]}, {"underlying": 0.5}, {"volatility": np.inf}])
def test_a_bad_position_is_named(term):
    with pytest.raises(ValueError, match=next(iter(term))):
        Portfolio(quantity=1, strike=1, maturity=1, **term)


@pytest.mark.parametrize(
    ("correlation", "words"),
    [([[1, 0.5], [0.4, 1]], "symmetric"), ([[0.9, 0], [0, 1]], "diagonal"), (1.5, "between"), (np.eye(3), "2 by 2")],
)
def test_a_bad_correlation_is_named(key, correlation, words):
    with pytest.raises(ValueError, match=words):
        portfolio_risk(
            key, Portfolio(quantity=1, is_share=True), BlackScholes([1, 1], 0, 0.2), horizon=1, correlation=correlation
        )
