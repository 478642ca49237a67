"""Models and contracts that are written outside the package."""

import ast
import inspect
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jais
from jais import Status, finance
from jais.finance import (
    BlackScholes,
    Contract,
    Digital,
    European,
    Heston,
    Model,
    PathPayoff,
    closed_form,
    greeks,
    price,
)
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")
BUDGET = 2**14
BONUS = 1.0


class Displaced(Model):
    """The spot plus a shift is lognormal, by Euler's scheme."""

    spot: float
    rate: float
    volatility: float
    shift: float

    def step(self, state, time, length, noise):
        shift = self.shift * jnp.exp(self.rate * time)
        return state + self.rate * state * length + self.volatility * (state + shift) * jnp.sqrt(length) * noise


class ForwardStart(Contract):
    """A call whose strike is set on the first date."""

    dates: list
    moneyness: float

    def payoffs(self, path):
        return path.discount * BONUS * jnp.maximum(path.spots[2] - self.moneyness * path.spots[1], 0)


class Capped(European):
    def payoff(self, level):
        return jnp.minimum(super().payoff(level), 5.0)


def assert_greeks(found, exact, tolerance):
    """`exact(spot, volatility, rate, time)` is the price after those changes."""
    slopes = jax.grad(exact, (0, 1, 2, 3))(0.0, 0.0, 0.0, 0.0)
    gamma = (exact(0.01, 0.0, 0.0, 0.0) - 2 * exact(0.0, 0.0, 0.0, 0.0) + exact(-0.01, 0.0, 0.0, 0.0)) / 1e-4
    for (name, estimate), truth in zip(vars(found).items(), [slopes[0], gamma, *slopes[1:]], strict=True):
        # Gamma rests on the few paths near the kink.
        assert_agrees(
            estimate,
            truth,
            tolerance * max(abs(truth), 0.01) * (1 + 4 * (name == "gamma")),
            relative=False,
            truth_error=1e-8,
        )


@pytest.mark.long
def test_a_users_model_gets_the_drift_the_error_of_its_steps_and_greeks(key):
    def exact(spot, volatility, rate, time, strike=110.0):
        shifted = European(strike + 50 * jnp.exp(0.05 + rate), 1 - time)
        return closed_form(
            shifted, BlackScholes(100 + spot + 50 * jnp.exp((0.05 + rate) * time), 0.05 + rate, 0.15 + volatility)
        )

    model, far = Displaced(100, 0.05, 0.15, 50), exact(0, 0, 0, 0, 260.0)
    assert far < 1e-4
    assert_agrees(price(key, European(110, 1), model, budget=BUDGET), exact(0, 0, 0, 0), 1e-3)
    # So far out, the error of the default steps is most of the interval.
    assert_agrees(price(key, European(260, 1), model, budget=BUDGET), far, 0.15)
    assert_agrees(price(key, European(260, 1), model, budget=BUDGET, num_steps=128), far, 0.02)
    coarse = price(key, European(260, 1), model, budget=BUDGET, num_steps=8)
    assert_agrees(coarse, far, 0.5)
    assert abs(coarse.value / far - 1) > 0.1
    assert_greeks(greeks(key, European(110, 1), model, budget=BUDGET), exact, 0.05)


@pytest.mark.long
def test_a_users_contract_gets_greeks_and_is_used_as_it_is_now(key, monkeypatch):
    def exact(spot, volatility, rate, time):
        unit = closed_form(European(1.1, 0.7), BlackScholes(1, 0.05 + rate, 0.2 + volatility, 0.02))
        return (100 + spot) * jnp.exp(-0.02 * (0.3 - time)) * unit

    terms = ForwardStart([0.3, 1], 1.1), BlackScholes(100, 0.05, 0.2, 0.02)
    assert_agrees(price(key, *terms, budget=BUDGET), exact(0, 0, 0, 0), 3e-3)
    assert_greeks(greeks(key, *terms, budget=BUDGET), exact, 0.02)
    assert np.isnan(closed_form(*terms))
    monkeypatch.setitem(globals(), "BONUS", 2.0)
    assert_agrees(price(key, *terms, budget=BUDGET), 2 * exact(0, 0, 0, 0), 3e-3)


@pytest.mark.parametrize(
    "model", [lambda: BlackScholes(100, 0.05, 0.2), lambda: Heston(100, 0.05, 0.04, 1.5, 0.04, 0.3, -0.7)]
)
@pytest.mark.long
def test_a_subclass_that_changes_the_payoff_inherits_no_quicker_route(key, model):
    legs = closed_form(European([100, 105], 1), model())
    assert_agrees(price(key, Capped(100, 1), model(), budget=BUDGET), legs[0] - legs[1], 5e-3)
    assert np.isnan(closed_form(Capped(100, 1), model()))


def test_offers_follow_what_a_subclass_changes():
    class Named(European):
        def describe(self):
            return "a call"

    class Cap:
        def payoff(self, level):
            return jnp.minimum(level, 5.0)

    class Mixed(Cap, Named):
        pass

    class Calmer(BlackScholes):
        def step(self, state, time, length, noise):
            return super().step(state, time, length, noise / 2)

    class Floored(European):
        floor: float = 1.0

        def payoff(self, level):
            return jnp.maximum(super().payoff(level), self.floor)

    assert (Floored(100, 2, floor=3).payoff(50), Floored(100, 2).payoff(50), Floored(100, 2).maturity) == (3, 1, 2)

    class Known(Capped):
        def closed_form(self, model):
            return closed_form(European(self.strike, 1), model) - closed_form(European(self.strike + 5, 1), model)

    model = BlackScholes(100, 0.05, 0.2)
    assert closed_form(Named(100, 1), model) == pytest.approx(10.450584)
    assert closed_form(Known(100, 1), model) == pytest.approx(2.429231)
    assert np.isnan([closed_form(Mixed(100, 1), model), closed_form(European(100, 1), Calmer(100, 0.05, 0.2))]).all()
    assert not Calmer(100, 0.05, 0.2).is_conditionally_normal
    with pytest.raises(ValueError, match="must be a European"):
        finance.implied_volatility(1.0, Capped(100, 1), spot=100.0, rate=0.0)


def test_no_pricer_tests_for_a_concrete_class():
    concrete = {
        name for name, thing in vars(finance).items() if inspect.isclass(thing) and issubclass(thing, Model | Contract)
    }
    for file in Path(finance.__file__).parent.glob("pricing/**/*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            is_test = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "issubclass")
            if is_test or isinstance(node, ast.Compare):
                assert not {name.id for name in ast.walk(node) if isinstance(name, ast.Name)} & concrete - {"Model"}, (
                    file
                )


@pytest.mark.long
def test_a_diffusion_as_a_model_has_the_error_of_its_steps_in_the_interval(key):
    """An Ornstein-Uhlenbeck process, which starts at zero and goes negative."""
    motion = jais.paths.Diffusion(lambda t, x: 2 * (0.5 - x), lambda t, x: 0.6, 0.0, [0.0, 1.0])
    truth = stats.norm.cdf(-0.6, 0.5 * -np.expm1(-2), 0.3 * np.sqrt(-np.expm1(-4)))
    contract = PathPayoff(lambda x: x[-1] < -0.6, 1)
    assert_agrees(price(key, contract, motion, budget=2**16), truth, 0.2)
    assert_agrees(price(key, contract, motion, budget=2**16, num_steps=128), truth, 0.03)


@pytest.mark.long
def test_the_default_steps_are_the_same_under_jit(key):
    terms = European(100, 4), Heston(100, 0, 0.04, 0.5, 0.04, 1, -0.9)
    eager, jitted = price(key, *terms, budget=2**12), jax.jit(lambda *terms: price(key, *terms, budget=2**12))(*terms)
    np.testing.assert_allclose([jitted.value, jitted.std_error], [eager.value, eager.std_error], rtol=1e-6)
    assert_agrees(eager, closed_form(*terms), 0.03)
    assert eager.value != price(key, *terms, budget=2**12, num_steps=32).value


def discrete_barrier(spot, barrier):
    def after_first_date(z):
        later = spot * np.exp(0.015 + 0.2 * 0.5**0.5 * z)
        return stats.norm.pdf(z) * float(closed_form(European(100, 0.5), BlackScholes(later, 0.05, 0.2)))

    return np.exp(-0.025) * integrate.quad(after_first_date, (np.log(barrier / spot) - 0.015) / (0.2 * 0.5**0.5), 9)[0]


@pytest.mark.long
def test_the_gradient_sees_a_jump(key):
    def value(contract, spot, volatility):
        return price(key, contract, BlackScholes(spot, 0.05, volatility)).value

    exact = jax.grad(lambda *terms: closed_form(Digital(110, 1), BlackScholes(terms[0], 0.05, terms[1])), (0, 1))(
        100.0, 0.2
    )
    for digital in (Digital(110, 1), PathPayoff(lambda spots: spots[-1] > 110, 1)):
        np.testing.assert_allclose(jax.grad(value, (1, 2))(digital, 100.0, 0.2), exact, rtol=0.02)
    found = jax.grad(lambda spot, level: value(finance.Barrier(100, 1, level, num_fixings=2), spot, 0.2), (0, 1))(
        100.0, 95.0
    )
    slopes = [
        (discrete_barrier(100 + a, 95 + b) - discrete_barrier(100 - a, 95 - b)) / 0.02 for a, b in np.eye(2) / 100
    ]
    np.testing.assert_allclose(found, slopes, rtol=0.02)


def test_a_second_derivative_refuses(key):
    with pytest.raises(ValueError, match="use greeks"):
        jax.hessian(lambda spot: price(key, European(100, 1), BlackScholes(spot, 0.05, 0.2), budget=BUDGET).value)(
            100.0
        )


def test_mistakes_in_a_users_class(key):
    class NoRate(Model):
        spot: float

        def step(self, state, time, length, noise):
            return state

    class Grows(Displaced):
        def step(self, state, time, length, noise):
            return jnp.append(state, noise)

    with pytest.raises(ValueError, match="named 'rate'"):
        price(key, European(100, 1), NoRate(100))
    with pytest.raises(ValueError, match="a state like its start"):
        price(key, European(100, 1), Grows(100, 0, 0.2, 0))
    with pytest.raises(ValueError, match="expected one contract"):
        price(key, European([100, 110], 1), Displaced(100, 0, 0.2, 0))
    falling = price(key, ForwardStart([1, 0.3], 1.1), BlackScholes(100, 0.05, 0.2, 0.02), budget=BUDGET)
    assert falling.status == Status.INVALID_INPUT


def test_fields_that_shape_the_program_or_belong_to_no_row(key):
    class Coupons(Contract):
        dates: list
        coupons: list
        first: int
        kind: str = "above"

        def payoffs(self, path):
            paid = self.coupons * (path.spots[1:] > 100) * path.discounts[1:]
            return jnp.sum(paid[self.first :]) if self.kind == "above" else 0.0

    terms = Coupons([0.5, 1], [1, 3], 1), BlackScholes(100, 0.05, 0.2)
    assert_agrees(price(key, *terms, budget=BUDGET), closed_form(Digital(100, 1, cash=3), terms[1]), 0.01)
    with pytest.raises(ValueError, match="WHOLE"):
        finance.price_chain(key, *terms)
    with pytest.raises(ValueError, match="must override payoff"):
        type("Twice", (finance.American,), {"payoffs": lambda self, path: 2.0})


def test_a_watched_spot_that_goes_negative_is_flagged(key):
    assert price(key, finance.Lookback(1, 1, False), Displaced(1, 0, 0.2, 9), budget=BUDGET).status == Status.NON_FINITE
