"""Values without another source are QuantLib's."""

import jax
import numpy as np
import pytest

from jais.finance import (
    Asian,
    Basket,
    BlackScholes,
    Curve,
    Digital,
    DoubleBarrier,
    European,
    Heston,
    Lookback,
    PathPayoff,
    closed_form,
    greeks,
    price,
    price_chain,
)
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")
BUDGET = 2**14
MONTHS = np.arange(1, 13) / 12


@pytest.mark.parametrize(("maturity", "truth"), [(1, 5.7654), (1.5, 9.6056)])
def test_an_average_strike(key, maturity, truth):
    found = price(key, Asian(None, maturity, fixing_times=MONTHS), BlackScholes(100, 0.03, 0.25, 0.01), budget=BUDGET)
    assert_agrees(found, truth, 3e-4, truth_error=4e-4)


def test_an_asian_under_way_in_a_chain(key):
    contracts = Asian([100, 30], 0.5, fixing_times=[0.05, 0.3, 0.5], past_fixings=[92, 97], is_call=[True, False])
    found = price_chain(key, contracts, BlackScholes(100, 0.03, 0.3), budget=BUDGET).estimate
    assert abs(found.value[0] - 2.35354) < 4 * found.std_error[0] < 2e-3
    assert (found.value[1], found.ok.all()) == (0, True)


def test_a_geometric_asian_on_a_curve_is_paid_late(key):
    model = BlackScholes(100, Curve([0.5, 1], [0.01, 0.04]), 0.3)
    early, late = (Asian(100, last, fixing_times=[0.2, 0.7], past_fixings=[90], geometric=True) for last in (0.7, 2))
    assert closed_form(late, model) == pytest.approx(closed_form(early, model) * np.exp(-0.07 * 1.3))
    assert_agrees(price(key, late, model, budget=BUDGET), closed_form(late, model), 1e-3)


def test_a_payoff_at_any_times(key):
    model, contract = (
        BlackScholes(100, 0.05, 0.2),
        PathPayoff(lambda spots: (spots[2] - spots[1]).clip(0), 2, times=[0.1, 0.8]),
    )
    truth = closed_form(European(100, 0.7), model) * np.exp(-0.05 * 1.2)
    assert_agrees(price(key, contract, model, budget=BUDGET), truth, 3e-3)


def without_its_noise(model):
    """Heston takes the steps that Black-Scholes can do without."""
    return Heston(model.spot, model.rate, model.volatility**2, 1, model.volatility**2, 0, 0, model.dividend_yield)


@pytest.mark.long
def test_lookbacks_and_double_barriers_from_haugs_book(key):
    cases = [
        (Lookback(None, 0.5, extreme=100), BlackScholes(120, 0.1, 0.3, 0.06), 25.3533),
        (Lookback(105, 0.5), BlackScholes(100, 0.1, 0.2), 9.8905),
        (Lookback(105, 0.5, False), BlackScholes(100, 0.1, 0.2), 13.0739),
        (DoubleBarrier(100, 0.25, 80, 120), BlackScholes(100, 0.1, 0.25), 2.6387),
        (DoubleBarrier(100, 0.5, 90, 110), BlackScholes(100, 0.1, 0.25), 0.0441),
    ]
    cases += [(contract, without_its_noise(model), truth) for contract, model, truth in cases[1:2]]
    for contract, model, truth in cases:
        assert_agrees(price(key, contract, model, budget=BUDGET), truth, 0.01, truth_error=5e-5)


def test_a_knock_in_on_one_date_with_a_rebate(key):
    model = BlackScholes(100, 0.05, 0.2)
    above = closed_form(European(130, 1), model) + closed_form(Digital([130, 80], 1, cash=[28, 2]), model).sum()
    assert_agrees(price(key, DoubleBarrier(100, 1, 80, 130, "in", 2, num_fixings=1), model, budget=BUDGET), above, 0.01)


def test_an_exchange_option(key):
    model = BlackScholes([100, 90], 0.03, [0.2, 0.3], correlation=0.5)
    margrabe = closed_form(European(90, 2), BlackScholes(100, 0, (0.04 + 0.09 - 0.06) ** 0.5))
    assert_agrees(price(key, Basket(0, 2, [1, -1]), model, budget=2**17), margrabe, 1e-3)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: Asian(100, 1),
        lambda: Asian(100, 1, 4, fixing_times=[0.5]),
        lambda: Asian(100, 1, fixing_times=[0.5, 0.2]),
        lambda: Asian(100, 1, fixing_times=[0.5, 1.2]),
        lambda: PathPayoff(sum, 1, times=[2]),
        lambda: DoubleBarrier(100, 1, 120, 80),
        lambda: European(None, 1),
        lambda: Curve([1, 1], [0.01, 0.02]),
        lambda: BlackScholes(100, 0, 0.2, dividends=[(0.5, -1)]),
        lambda: BlackScholes([100, 100], 0, 0.2, correlation=0, dividends=[(0.5, 1)]),
    ],
)
def test_bad_terms(mistake):
    with pytest.raises(ValueError, match=r"must|needs|only"):
        mistake()


@pytest.mark.long
def test_a_lookback_struck_at_the_spot_has_the_derivatives_of_one_just_below(key):
    def value(spot):
        return price(key, Lookback(100, 1), BlackScholes(spot, 0.05, 0.2), budget=BUDGET).value

    # Of Conze and Viswanathan's formula.
    assert jax.grad(value)(100.0) == pytest.approx(1.14290, rel=1e-3)
    found = greeks(key, Lookback(100, 1), BlackScholes(100, 0.05, 0.2), budget=BUDGET)
    assert_agrees(found.delta, 1.14290, 1e-3, truth_error=1e-5)
    assert_agrees(found.gamma, 0.03116, 0.01, truth_error=1e-4)
