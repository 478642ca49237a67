"""An eager price runs on NumPy around compiled functions of noise, and a jitted one is the same."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jais import Status
from jais.finance import Asian, Barrier, BlackScholes, Contract, European, Heston, greeks, price
from jais.finance.pricing import groups
from tests.checks import compilations

pytestmark = pytest.mark.usefixtures("x64")
BUDGET = 2**13


class Note(Contract):
    dates: list
    floor: float

    def payoffs(self, path):
        worst = jnp.min(path.spots[1:], axis=1)
        return path.discount * jnp.where(jnp.any(worst < self.floor), worst[-1], 105.0)


def asian():
    return Asian(100, 1, 7), BlackScholes(100, 0.03, 0.25)


def note():
    return Note([0.5, 1, 1.5], 70), BlackScholes([100, 100], 0.03, [0.25, 0.3], correlation=0.5)


def european():
    return European(110, 1), BlackScholes(100, 0.03, 0.25)


@pytest.mark.parametrize(("terms", "programs"), [(asian, 3), (note, 2)])
def test_an_eager_price_compiles_only_functions_of_its_terms(key, terms, programs):
    """The facts, the payoff of a path, and for a drift that payoff's gradient. No other test has these shapes."""
    terms = terms()
    with compilations() as seen:
        assert price(key, *terms, budget=BUDGET).ok
    # A process tries each set of the compiler's options once, on a lambda.
    names = [each["fun_name"] for each in seen if each["fun_name"] != "jit(<lambda>)"]
    # The program that draws a block of noise serves every contract of that dimension.
    assert names.count("jit(_drawn)") <= 1
    assert len(names) - names.count("jit(_drawn)") == programs
    with compilations() as seen:
        for options in ({"budget": 1000}, {"budget": 2**16}, {"rtol": 2e-3}):
            assert price(key, *terms, **options).ok
    assert not seen


def test_greeks_compile_nothing_for_a_new_budget(key):
    terms = Asian(100, 1, 2), asian()[1]
    greeks(key, *terms, budget=BUDGET)
    with compilations() as seen:
        assert greeks(key, *terms, budget=2 * BUDGET).delta.ok
    assert not seen


@pytest.mark.parametrize(
    ("call", "terms", "options"),
    [
        (price, lambda: (Asian(100, 1, 4), asian()[1]), {"budget": BUDGET}),
        (price, european, {"rtol": 1e-6}),
        (greeks, european, {}),
        pytest.param(
            price, lambda: (Barrier(100, 1, 90, rebate=1), asian()[1]), {"rtol": 2e-3}, marks=pytest.mark.long
        ),
        pytest.param(price, lambda: (Note([1, 2], 70), note()[1]), {"budget": BUDGET}, marks=pytest.mark.long),
        pytest.param(greeks, lambda: (Asian(100, 1, 4), asian()[1]), {"budget": BUDGET}, marks=pytest.mark.long),
    ],
)
def test_eager_and_jitted_results_agree(key, call, terms, options):
    terms = terms()
    eager, jitted = call(key, *terms, **options), jax.jit(lambda key: call(key, *terms, **options))(key)
    chex.assert_trees_all_equal_shapes_and_dtypes(eager, jitted)
    for one, other in zip(*([each] if call is price else vars(each).values() for each in (eager, jitted)), strict=True):
        assert one.ok
        assert (one.status, one.num_evaluations) == (other.status, other.num_evaluations)
        assert abs(one.value - other.value) < 0.01 * one.std_error
        np.testing.assert_allclose(one.std_error, other.std_error, rtol=0.01)


def test_greeks_of_terms_that_leave_nothing_to_simulate(key):
    model = Heston(100, 0.05, 0.04, 1.5, 0.04, 0.3, -0.7)
    assert greeks(key, European(100, 0), model).delta.status == Status.EXPIRED
    invalid = greeks(key, European(100, 1), model.replace(rho=jnp.asarray(2.0, float))).gamma
    assert invalid.status == Status.INVALID_INPUT
    assert np.isnan(invalid.value)


def test_dates_that_a_global_sets_are_taken_as_they_are_now(key):
    last = [1.0]

    class Forward(Contract):
        @property
        def dates(self):
            return jnp.array([0.5, last[0]])

        def payoffs(self, path):
            return path.spots[-1]

    for last[0] in (1.0, 3.0):
        found = price(key, Forward(), asian()[1], budget=BUDGET)
        assert found.value == pytest.approx(100 * np.exp(0.03 * last[0]), rel=2e-3)


def test_blocks_in_threads_give_what_one_core_gives(key, monkeypatch):
    monkeypatch.setattr(groups, "_NUMBERS_FOR_THREADS", 0)
    side_by_side = price(key, *note(), budget=2**18)
    monkeypatch.setattr(groups, "on_each_core", lambda function, jobs, **_: map(function, jobs))
    chex.assert_trees_all_equal(side_by_side, price(key, *note(), budget=2**18))
