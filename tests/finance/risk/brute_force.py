"""A book's risk by plain simulation and a binomial tree, with no code of jais."""

import functools

import numpy as np
from scipy import special
from scipy.interpolate import RectBivariateSpline

STEPS, SIDE = 250, 125


def european(spot, strike, life, sign, rate, dividend_yield, volatility):
    deviation = volatility * np.sqrt(life)
    d = (np.log(spot / strike) + (rate - dividend_yield) * life) / deviation + deviation / 2
    asset, cash = spot * np.exp(-dividend_yield * life), strike * np.exp(-rate * life)
    return sign * (asset * special.ndtr(sign * d) - cash * special.ndtr(sign * (d - deviation)))


@functools.cache
def premium(strike, life, sign, rate, dividend_yield):
    """American less European in one wide tree for each volatility, as a spline in their logs."""
    grid, volatilities, rows = np.linspace(-2.5, 2.5, 2001), np.exp(np.linspace(-4, 1.5, 56)), []
    for volatility in volatilities:
        step = volatility * np.sqrt(life / STEPS)
        side = int(2.5 / step) + STEPS
        spots = strike * np.exp(step * np.arange(-side, side + 1))
        up = (np.exp((rate - dividend_yield) * life / STEPS) - np.exp(-step)) / (2 * np.sinh(step))
        paid = np.maximum(sign * (spots - strike), 0)
        values = np.tile(european(spots, strike, life / STEPS, sign, rate, dividend_yield, volatility), (2, 1))
        for _ in range(STEPS - 1):
            values[:, 1:-1] = np.exp(-rate * life / STEPS) * (up * values[:, 2:] + (1 - up) * values[:, :-2])
            values[0] = np.maximum(values[0], paid)
        rows.append(np.interp(grid, np.log(spots / strike), values[0] - values[1]))
    return RectBivariateSpline(np.log(volatilities), grid, rows, kx=3, ky=1)


def risk(book, market, horizon, level, correlation, vol_of_vol=0.0, spot_vol_correlation=0.0, tails=None, batches=24):
    """Today's value, then the VaR and the ES, then their standard errors."""
    random, size = np.random.default_rng(1), 100_000
    spot, rate, volatility, dividend_yield = (np.broadcast_to(each, 2)[:, None] for each in market.values())

    def value(spots, scales, elapsed):
        total = 0.0
        for i, quantity, strike, maturity, call, early, share, future, own in zip(*book.values(), strict=True):
            terms = strike, maturity - elapsed, 2 * call - 1, rate[i, 0], dividend_yield[i, 0]
            if future:
                unit = spots[i] * np.exp((dividend_yield[i] - rate[i]) * elapsed) - spot[i]
            else:
                unit = spots[i] if share else european(spots[i], *terms, own * scales[i])
            if early:
                unit = unit + premium(*terms).ev(np.log(own * scales[i]), np.log(spots[i] / strike))
            total = total + quantity * unit
        return total

    def batch():
        root = np.linalg.cholesky([[1, correlation], [correlation, 1]])
        first, second = root @ random.standard_normal((2, 2, size))
        second = spot_vol_correlation * first + np.sqrt(1 - spot_vol_correlation**2) * second
        radius = 1.0 if tails is None else np.sqrt((tails - 2) / random.chisquare(tails, size))
        growth, scales = (
            np.exp(np.clip(each * horizon**0.5 * radius * shocks, -np.log(10), np.log(10)) - each**2 * horizon / 2)
            for each, shocks in ((volatility, first), (vol_of_vol, second))
        )
        losses = np.sort(today - value(spot * np.exp((rate - dividend_yield) * horizon) * growth, scales, horizon))
        return np.quantile(losses, level), losses[round(level * size) :].mean()

    today = value(spot, np.ones((2, 1)), 0.0)[0]
    found = np.array([batch() for _ in range(batches)])
    return today, found.mean(axis=0), found.std(axis=0, ddof=1) / batches**0.5
