import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jais.finance import (
    American,
    Asian,
    Bates,
    BlackScholes,
    Curve,
    European,
    Heston,
    Merton,
    Model,
    calibrate,
    closed_form,
    implied_volatility,
)

MATURITIES = np.repeat([0.05, 0.5, 2.0], 5)
STRIKES = 100 * np.exp(np.tile(np.linspace(-0.5, 0.3, 5), 3) * MATURITIES**0.5)
OPTIONS = European(STRIKES, MATURITIES, np.arange(15) % 2 == 0)
TRUE = {"v0": 0.09, "kappa": 3.0, "theta": 0.05, "xi": 1.1, "rho": -0.7}
RATE = Curve([0.5, 2.0], [0.02, 0.04])


def heston_prices():
    return closed_form(OPTIONS, Heston(100, RATE, **TRUE, dividend_yield=0.01))


@pytest.mark.parametrize(
    "start", [(0.01, 0.3, 0.3, 0.1, 0.2), (0.4, 9.0, 0.01, 2.0, -0.95), (0.0, 0.0, 0.04, 0.0, -1.0)]
)
def test_heston_is_recovered_from_far_starts(x64, start):
    fit = calibrate(Heston(100, RATE, *start, 0.01), OPTIONS, heston_prices())
    assert (fit.ok, fit.message) == (True, "ok")
    assert {name: float(getattr(fit.model, name)) for name in TRUE} == pytest.approx(TRUE, rel=1e-4)
    assert np.abs(fit.residuals).max() < 1e-6


def test_it_works_in_float64_and_gives_jax_s_type():
    fit = calibrate(Heston(100, RATE, 0.04, 1, 0.04, 0.5, -0.5, 0.01), OPTIONS, heston_prices())
    assert (fit.model.kappa.dtype, fit.residuals.dtype, jax.config.jax_enable_x64) == ("float32", "float32", False)
    assert float(fit.model.rho) == pytest.approx(-0.7, abs=0.01)


def test_residuals_are_the_model_s_volatilities_less_the_market_s_and_a_bound_is_told(x64):
    start, prices = Heston(100, RATE, 0.04, 1, 0.04, 0.3, -0.5, 0.01), heston_prices()
    fit = calibrate(start, OPTIONS, prices, bounds={"xi": (0.1, 0.4)})
    model, market = (
        implied_volatility(each, OPTIONS, spot=100, rate=RATE, dividend_yield=0.01).volatility
        for each in (closed_form(OPTIONS, fit.model), prices)
    )
    np.testing.assert_allclose(fit.residuals, model - market, atol=1e-6)
    assert np.abs(fit.residuals).max() > 0.01
    assert (fit.ok, fit.at_bounds) == (False, ("xi", "rho"))
    assert "bound of xi" in fit.message


def test_a_wide_spread_takes_a_bad_quote_s_weight(x64):
    prices, spreads = np.array(heston_prices()), np.full(15, 1e-3)
    prices[7], spreads[7] = 1.2 * prices[7], 30
    start = Heston(100, RATE, 0.04, 1, 0.04, 0.5, -0.5, 0.01)
    plain, weighted = (np.delete(calibrate(start, OPTIONS, prices, spreads=s).residuals, 7) for s in (None, spreads))
    assert np.abs(weighted).max() < 1e-4 < 3e-3 < np.abs(plain).max()


@pytest.mark.long
def test_jumps_a_rate_for_each_quote_and_fixed_fields(x64):
    rates, jumps = 0.02 + MATURITIES / 100, {"jump_rate": 0.6, "jump_mean": -0.15, "jump_std": 0.2}
    for kind, own in ((Merton, {"volatility": 0.18}), (Bates, TRUE)):
        prices = closed_form(OPTIONS, kind(100, rates, **own, **jumps))
        start = kind(100, rates, **own, jump_rate=1.0, jump_mean=-0.05, jump_std=0.1)
        fit = calibrate(start, OPTIONS, prices, fixed=list(own))
        assert {name: float(getattr(fit.model, name)) for name in own | jumps} == pytest.approx(own | jumps, rel=1e-4)


@pytest.mark.long
def test_american_quotes_lose_their_early_exercise(x64):
    puts = [American(strike, 1.0, False) for strike in (85.0, 100.0, 110.0)]
    prices = [closed_form(each, BlackScholes(100, 0.08, 0.25)) for each in puts]
    assert float(calibrate(BlackScholes(100, 0.08, 0.4), puts, prices).model.volatility) == pytest.approx(
        0.25, abs=1e-6
    )


class Displaced(Model):
    """The spot plus `offset` is lognormal."""

    spot: float
    rate: float
    volatility: float
    offset: float

    def step(self, state, time, length, noise):
        return state + (state + self.offset) * self.volatility * jnp.sqrt(length) * noise


class Crashing(Model):
    """Its paths jump with its parameters, so their derivative in `intensity` misses the crashes."""

    spot: float
    rate: float
    volatility: float
    intensity: float
    num_factors = 2

    def step(self, state, time, length, noise):
        chance, deviation = self.intensity * length, self.volatility * jnp.sqrt(length)
        crash = jnp.where(jax.scipy.special.ndtr(noise[1]) < chance, 0.7, 1.0) / (1 - 0.3 * chance)
        return state * crash * jnp.exp(deviation * (noise[0] - deviation / 2))


@pytest.mark.long
def test_a_users_model_is_fitted_on_common_paths(x64):
    prices = closed_form(European(STRIKES + 80, MATURITIES, OPTIONS.is_call), BlackScholes(180, 0.0, 0.14))
    fit = calibrate(Displaced(100, 0.0, 0.3, 0.0), OPTIONS, prices, num_paths=2**14, num_steps=8)
    assert (float(fit.model.volatility), float(fit.model.offset)) == pytest.approx((0.14, 80), rel=0.06)
    assert np.abs(fit.residuals).max() < 0.005

    puts = European(np.arange(60.0, 120, 10), 0.5, False)
    prices = closed_form(puts, Merton(100, 0.0, 0.15, 0.5, np.log(0.7), 0.0))
    fit = calibrate(Crashing(100, 0.0, 0.25, 0.2), puts, prices, num_steps=8)
    assert (float(fit.model.volatility), float(fit.model.intensity)) == pytest.approx((0.15, 0.5), rel=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"contracts": Asian(100, 1, 4)}, "European or an American"),
        ({"prices": [1.0, 2.0]}, "15 contracts"),
        ({"prices": np.where(np.arange(15) == 3, np.nan, 5.0)}, "quote 3 has a price that is not positive"),
        ({"prices": np.full(15, 1e-3)}, "quote 0 has no time value"),
        ({"prices": np.full(15, 500.0)}, "over any model's"),
        ({"spreads": -1.0}, "bid is over its ask"),
        ({"fixed": ["sigma"]}, "fixed names 'sigma'"),
        ({"bounds": {"xi": (1, 1)}}, "low and then a high"),
        ({"contracts": European(np.linspace(100, 120, 15), 1.0), "prices": np.full(15, 8.0)}, "one expiry is too few"),
        ({"contracts": European([100.0, 110], [1.0, 2]), "prices": [8, 8]}, "too few to fit 5"),
    ],
)
def test_mistakes_are_named(x64, change, message):
    with pytest.raises(ValueError, match=message):
        calibrate(Heston(100, RATE, **TRUE), **{"contracts": OPTIONS, "prices": heston_prices()} | change)
