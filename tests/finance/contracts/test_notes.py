"""Autocallables, contracts that are under way, and early exercise with cash flows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jais import Status
from jais.core.margins import CannotDifferentiate
from jais.finance import (
    American,
    Autocallable,
    Barrier,
    Bermudan,
    BlackScholes,
    Contract,
    EarlyExercise,
    European,
    Model,
    Seasoned,
    breakdown,
    closed_form,
    price,
)
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")
TERMS = {"coupon": 0.03, "coupon_barrier": 0.8, "knock_in": 0.7}
MODEL = BlackScholes(100.0, 0.03, 0.25)


def by_hand(worsts, dates, triggers, memory, any_date):
    """A date at a time, as a term sheet reads. Rows are the price, the chance of a loss, and of each call."""
    value, alive, missed, calls = 0.0, np.ones(worsts.shape[1], bool), 0, []
    for worst, date, trigger in zip(worsts, dates, triggers, strict=True):
        discount, pays = np.exp(-0.03 * date) * (date > 0), alive & (worst >= 0.8)
        calls.append(alive & (worst >= trigger))
        value += discount * (3 * pays * (1 + memory * missed) + 100 * calls[-1])
        missed, alive = np.where(pays, 0, missed + 1), alive & ~calls[-1]
    loss = alive * ((worsts.min(axis=0) if any_date else worst) < 0.7) * np.maximum(1 - worst / 0.9, 0)
    return np.stack([value + 100 * discount * (alive - loss), loss > 0, *calls[1:]])


@pytest.mark.parametrize("switched", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_note_under_way_and_its_parts_agree_with_a_plain_simulation(key, switched):
    dates, triggers, past = np.array([-0.2, 0.3, 0.8, 1.3]), [1.1, 1.0, 0.95, 0.9], [[104.0, 30.0]]
    noise = stats.qmc.MultivariateNormalQMC(np.zeros(6), np.kron(np.eye(3), [[1, 0.5], [0.5, 1]]), seed=0).random(2**18)
    lengths, volatilities = np.array([0.3, 0.5, 0.5])[:, None], np.array([0.25, 0.3])
    moves = (0.03 - volatilities**2 / 2) * lengths + volatilities * lengths**0.5 * noise.reshape(-1, 3, 2)
    worsts = np.vstack([np.full(2**18, 0.75), (np.exp(moves.cumsum(axis=1)) * [1.0, 0.95]).min(axis=2).T])
    exact = by_hand(worsts, dates, triggers, not switched, switched).mean(axis=1)

    switches = {"memory": not switched, "knock_in_on_any_date": switched}
    note = Autocallable(dates, [100, 40], **TERMS, trigger=triggers, strike=0.9, past_fixings=past, **switches)
    found = breakdown(key, note, BlackScholes([100, 38], 0.03, volatilities, correlation=0.5), budget=2**17)
    assert_agrees(found["price"], exact[0], 3e-4, truth_error=0.02)
    assert_agrees(found["loss_chance"], exact[1], 0.005, truth_error=5e-4)
    assert_agrees(found["call_chance"], exact[2:], 0.01, truth_error=5e-4)
    assert sum(found[name].value for name in ("coupons", "principal", "put")) == pytest.approx(found["price"].value)


class Cliquet(Contract):
    dates: list

    def payoffs(self, path):
        return jnp.maximum(path.spots[2:] / path.spots[1:-1] - 1, 0) * path.discounts[2:]


def test_a_users_contract_takes_its_past_and_gives_its_parts(key):
    contract = Cliquet([-1.5, -0.5, 0.5, 1.5])
    found = breakdown(key, Seasoned(contract, [70, 90]), MODEL, budget=2**15)["payoffs"]
    running, later = closed_form(European([90.0, 100.0], [0.5, 1.0]), MODEL) / np.array([90, 100 * np.exp(0.015)])
    assert found.value[0] == 0
    np.testing.assert_array_less(np.abs(found.value - np.array([0, running, later]))[1:], 4 * found.std_error[1:])
    assert found.std_error[1:].max() < 2e-4
    with pytest.raises(ValueError, match="Seasoned takes past ones"):
        price(key, contract, MODEL)


def test_a_built_in_contract_has_parts_and_a_certain_one_needs_no_paths(key):
    barrier = Barrier(100, 1, 85, "down-out", rebate=3.0)
    option = closed_form(barrier.replace(rebate=jnp.zeros(())), MODEL)
    assert_agrees(
        breakdown(key, barrier, MODEL, budget=2**15)["payoffs"],
        np.array([option, closed_form(barrier, MODEL) - option]),
        0.005,
    )
    assert breakdown(key, European(90, 1), BlackScholes(100, 0.0, 0.0))["price"].value == pytest.approx(10)


def callable_bond(**changes):
    """A bond less a Bermudan put that its issuer holds: it may repay 100 less the put's payoff, but keeps no coupon."""
    times = jnp.array([0.5, 1.0, 1.5])

    def repaid(spot, time):
        ahead = jnp.exp(-0.03 * (times - time))
        return 100 * ahead[-1] + 2 * jnp.sum(ahead * (times > time + 0.01)) - jnp.maximum(105 - spot, 0)

    terms = {"times": times, "cash_flow": lambda spot: 2.0, "redemption": lambda spot: 100.0, "by_issuer": True}
    return EarlyExercise(repaid, times[::2], **terms | changes), np.exp(-0.03 * times) @ np.array([2, 2, 102])


@pytest.mark.long
def test_an_issuer_s_right_lowers_the_price_by_its_worth(key):
    note, bond = callable_bond()
    found = price(key, note, MODEL, budget=2**16)
    assert_agrees(found, bond - closed_form(Bermudan(105, [0.5, 1.5], False), MODEL), 1e-4)
    still = price(key, note, MODEL.replace(volatility=jnp.zeros(())), budget=2**16)
    assert still.value == pytest.approx(bond - (105 * np.exp(-0.015) - 100))
    assert_agrees(price(key, callable_bond(by_issuer=False)[0], MODEL, budget=2**16), bond, 1e-4)


@pytest.mark.long
def test_a_running_state_carries_the_past(key):
    """With one date of exercise, it is a put that starts at the money after a year."""
    put = EarlyExercise(
        lambda spot, running: jnp.maximum(running - spot, 0),
        [2.0],
        times=[1.0, 2.0],
        running=0.0,
        update=lambda spot, time, running: jnp.where(time < 1.5, spot, running),
    )
    assert_agrees(price(key, put, MODEL), closed_form(European(100, 1, False), MODEL), 0.01)


class Vasicek(Model):
    spot: float
    rate: float
    num_factors = 1

    def start(self):
        return jnp.array([self.spot, 0.0])

    def step(self, state, time, length, noise):
        return state + jnp.array([(0.05 - state[0]) * length + 0.1 * jnp.sqrt(length) * noise[0], state[0] * length])

    def deflator(self, state, time):
        return jnp.exp(-state[1])


class Bonds(Contract):
    dates: list

    def payoffs(self, path):
        return path.discounts[1:]


def test_a_model_s_own_discounting_gives_vasicek_s_bonds(key):
    times = np.array([1.0, 3.0])
    span = -np.expm1(-times)
    exact = np.exp((0.05 - 0.005) * (span - times) - 0.0025 * span**2 - 0.02 * span)
    assert_agrees(breakdown(key, Bonds(list(times)), Vasicek(0.02, 0.0), budget=2**14)["payoffs"], exact, 1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Autocallable([1, 2], 100, **TERMS | {"knock_in": 70}), "knock_in must be a fraction"),
        (lambda: Autocallable([1, 2], 100, **TERMS | {"coupon": 3}), "coupon must be a fraction"),
        (lambda: Autocallable([2, 1], 100, **TERMS), "dates must be rising"),
        (lambda: Autocallable([-1, 2], 100, **TERMS), "past_fixings"),
        (lambda: Autocallable([1, 2], 100, **TERMS, past_fixings=[90]), "past_fixings"),
        (lambda: Autocallable([-1], 100, **TERMS, past_fixings=[90]), "no date is left"),
        (lambda: Autocallable([-1, 2], 100, **TERMS, past_fixings=[101]), "has been called"),
        (lambda: Autocallable([-1, 2], [100, 40], **TERMS, past_fixings=[90]), "each row of past_fixings"),
        (lambda: Autocallable([1, 2], 100, **TERMS, trigger=[1, 1, 1]), "one for each date"),
        (lambda: Autocallable([1, 2], [100, 40], **TERMS).check(()), "initial has 2"),
        (lambda: Seasoned(American(100, 1), [90]), "no early exercise"),
        (lambda: EarlyExercise(lambda spot, t: spot, [1]), "got 't'"),
        (lambda: EarlyExercise(jnp.max, [1], by_issuer=True), "needs a redemption"),
        (lambda: EarlyExercise(jnp.max, [1], running=0.0), "needs both"),
        (lambda: EarlyExercise(jnp.max, [1], times=[0.5, 2]), "distance from times"),
    ],
)
def test_a_term_out_of_range_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_early_exercise_has_no_breakdown_and_bad_terms_get_a_status(key):
    with pytest.raises(ValueError, match="no breakdown"):
        breakdown(key, American(100, 1), MODEL)
    note = Autocallable([1, 2], 100, **TERMS).replace(coupon=jnp.asarray(jnp.nan))
    assert np.all(breakdown(key, note, MODEL)["call_chance"].status == Status.INVALID_INPUT)


def test_a_breakdown_refuses_a_derivative(key):
    note = Autocallable([1, 2], 100, **TERMS)
    with pytest.raises(CannotDifferentiate, match="may jump"):
        jax.jacfwd(lambda spot: breakdown(key, note, BlackScholes(spot, 0.0, 0.2))["call_chance"].value)(100.0)
