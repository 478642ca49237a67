import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jais.finance import (
    American,
    BlackScholes,
    European,
    Heston,
    Portfolio,
    closed_form,
    portfolio_greeks,
    portfolio_risk,
)
from jais.finance.risk.factors import Factors
from jais.finance.risk.revaluation import UnderHeston
from tests.checks import assert_agrees, compilations
from tests.finance.risk import brute_force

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
    @jax.vmap
    def values(terms):
        position = UnderHeston(terms, model, Factors(0.04), None, 2).valued()
        return position.today, position.at_horizon(noise)

    today, later = values(book)
    np.testing.assert_allclose(today, closed_form(European(book.strike, book.maturity, book.is_call), model), atol=1e-4)

    from jais.finance.models.variance import variance_path
    from jais.paths.grid import smooth_first

    variance = variance_path(model, jnp.full(2, 0.02), smooth_first(noise[1:])).variance[-1]
    moved = model.replace(spot=values(shares)[1][0], v0=variance)
    expected = closed_form(European(book.strike, np.maximum(book.maturity - 0.04, 0), book.is_call), moved)
    np.testing.assert_allclose(later, expected, atol=1e-4)


@pytest.mark.long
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


DESK = {
    "underlying": [0, 0, 1, 1, 1],
    "quantity": [-10, 4, -6, 3, -2],
    "strike": [105, 95, 45, 1, 1],
    "maturity": [1.0, 0.3, 0.5, 1, 1],
    "is_call": [0, 1, 1, 1, 1],
    "is_american": [1, 0, 1, 0, 0],
    "is_share": [0, 0, 0, 1, 0],
    "is_future": [0, 0, 0, 0, 1],
    "volatility": [0.3, 0.25, 0.4, 1, 1],
}
MARKET = {"spot": [100.0, 50.0], "rate": 0.08, "volatility": [0.25, 0.4], "dividend_yield": [0.0, 0.1]}


@pytest.mark.parametrize("risks", [{}, {"vol_of_vol": 1.0, "spot_vol_correlation": -0.6, "tails": 4}])
@pytest.mark.long
def test_a_desks_book_against_a_simulation_in_numpy(key, risks):
    terms = {"horizon": 0.04, "level": 0.99, "correlation": 0.5} | risks
    risk = portfolio_risk(key, Portfolio(**DESK), BlackScholes(**MARKET), with_scenario=True, **terms)
    value, truths, errors = brute_force.risk(DESK, MARKET, **terms)
    assert risk.value == pytest.approx(value, abs=0.03)  # The tree is good to 0.002 on each of 16 options.
    for estimate, truth, error in zip((risk.value_at_risk, risk.expected_shortfall), truths, errors, strict=True):
        assert error < 0.004 * truth
        assert_agrees(estimate, truth, 0.004, truth_error=error)
    assert risk.scenario.loss == pytest.approx(float(risk.value_at_risk.value), rel=1e-3)
    # The check can tell: without early exercise the answer is another.
    others = brute_force.risk(DESK | {"is_american": [0] * 5}, MARKET, **terms, batches=8)[1]
    assert abs(others[0] - risk.value_at_risk.value) > 8 * errors[0]


@pytest.mark.long
def test_the_likeliest_scenario_is_on_the_nearer_side_of_a_straddle(key):
    book = Portfolio(underlying=[0, 0, 1], quantity=[-1, -1, 0], strike=100, maturity=0.02, is_call=[1, 0, 1])
    model = BlackScholes([100, 50], 0.0, 0.3)
    risk = portfolio_risk(key, book, model, horizon=0.04, correlation=0.5, budget=2**14, with_scenario=True)
    spot = 100 + risk.value_at_risk.value - risk.value
    distance = (np.log(spot / 100) + 0.0018) / 0.06
    np.testing.assert_allclose(risk.scenario.spot, [spot, 50 * np.exp(0.03 * distance - 0.0018)], rtol=1e-4)
    assert risk.scenario.distance == pytest.approx(distance, rel=1e-3)


def test_a_books_greeks_against_differences_of_the_closed_form():
    book = Portfolio(quantity=[2, 3], strike=105, maturity=0.7, is_call=False, is_share=[0, 1], is_american=True)
    found = portfolio_greeks(book, BlackScholes(100.0, 0.08, 0.3))
    spot, volatility, time = np.array([[0, 0.5, -0.5, 0, 0, 0, 0], [0, 0, 0, 1, -1, 0, 0], [0, 0, 0, 0, 0, 1, -1]])
    v = 2 * closed_form(American(105, 0.7 - time / 1e3, False), BlackScholes(100 + spot, 0.08, 0.3 + volatility / 1e3))
    expected = v[1] - v[2] + 3, (v[1] - 2 * v[0] + v[2]) / 0.25, 500 * (v[3] - v[4]), 500 * (v[5] - v[6])
    np.testing.assert_allclose(np.ravel([found.delta, found.gamma, found.vega, found.theta]), expected, rtol=1e-3)


def desk_risk(key, copies=1, names=2, **options):
    terms = {name: np.tile(column, copies) for name, column in DESK.items()}
    book = Portfolio(**terms | {"underlying": np.arange(5 * copies) % names})
    model = BlackScholes(np.linspace(100, 50, names), 0.08, 0.3)
    risk = portfolio_risk(key, book, model, horizon=0.04, level=0.99, correlation=0.5, with_scenario=True, **options)
    return risk, portfolio_greeks(book, model)


def test_a_new_size_of_book_or_budget_compiles_nothing(key):
    small, slopes = desk_risk(key, names=1, budget=2**12)
    with compilations() as seen:
        large, large_slopes = desk_risk(key, copies=14, names=1, budget=2**13)
        desk_risk(key, copies=2, names=3, budget=2**12)
    assert not seen
    # Its seventy positions fill one block, and start another.
    assert large.value == pytest.approx(14 * small.value)
    np.testing.assert_allclose(large_slopes.vega, 14 * slopes.vega)
    assert_agrees(large.contributions, np.tile(small.contributions.value, 14), 0.01, truth_error=0.5)


@pytest.mark.long
def test_eager_and_jitted_risk_agree(key):
    def run(key):
        return desk_risk(key, budget=2**12, vol_of_vol=0.5)

    chex.assert_trees_all_close(run(key), jax.jit(run)(key), rtol=1e-4, atol=1e-6)
