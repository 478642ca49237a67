"""Each expiry's forward F and discount D, from put-call parity: call − put = D (F − strike)."""

from typing import Any, NamedTuple

import numpy as np

from jais.core.pytree import take
from jais.finance.calibration.quotes import Chain, Market, european_prices
from jais.finance.models.market import Curve

# A short expiry says little of its rate. As in a hierarchical model, each is drawn towards the mean of all.
_RATES_APART, _RATES_FROM_ZERO = 0.005, 0.1
_OUTLIER = 6  # Times the median residual.
_AMERICAN_PAIRS = 8  # Nearest the money. Further out, exercise hides the discount.
# The early exercise of calls before a cash dividend looks like a negative rate, which is far rarer.
_LEAST_AMERICAN_RATE = 1e-6
_MAX_PASSES, _SETTLED = 30, 1e-6
_LEAST_LIFE = 0.25  # Years. The yield of a shorter expiry is mostly the spot's staleness, and is not carried on.


class Parity(NamedTuple):
    """A market whose rate and yield are curves, and the expiries at which each came from calls and puts."""

    market: Market
    with_forward: np.ndarray
    with_discount: np.ndarray


def implied_market(chain: Chain, spot: float, rate: Any, dividend_yield: Any) -> Parity:
    """A rate or a yield of None is implied, or is 0 where no strike has both a call and a put.

    Early exercise depends on both, so American quotes are made European again until they settle.
    """
    expiries, places = np.unique(chain.maturity, return_inverse=True)
    given = Market(spot, *(0.0 if each is None else each for each in (rate, dividend_yield)))
    flat = given.flat(chain.maturity)
    rates, yields = (
        np.array([np.median(flat[name][places == each]) for each in range(len(expiries))])
        for name in ("rate", "dividend_yield")
    )
    rows = _pairs(chain, spot) if rate is None or dividend_yield is None else np.zeros((0, 2), int)
    pairs, owners, none = take(chain, rows.ravel()), places[rows[:, 0]], np.zeros(len(expiries), bool)
    has_forward, has_discount = none, none
    for _ in range(_MAX_PASSES if len(rows) else 0):
        own = places[rows.ravel()]
        gaps = european_prices(pairs, Market(spot, rates[own], yields[own]))[0].reshape(-1, 2) @ [1, -1]
        lines = [_Line.of(pairs, gaps, owners == each) for each in range(len(expiries))]
        before = np.stack([rates, yields])
        if rate is None:
            rates, has_discount = _rates(lines, expiries)
            rates = np.maximum(rates, _LEAST_AMERICAN_RATE) if pairs.is_american.any() else rates
        if dividend_yield is None:
            prepaid = np.array(
                [line.prepaid_forward(d) for line, d in zip(lines, np.exp(-rates * expiries), strict=True)]
            )
            if (has_forward := prepaid > 0).any():
                found = _curve(expiries[has_forward], np.log(spot / prepaid[has_forward]) / expiries[has_forward], True)
                yields = Market(spot, 0.0, found).flat(expiries)["dividend_yield"]
        if not pairs.is_american.any() or np.abs((before - [rates, yields]) * expiries).max() < _SETTLED:
            break
    market = Market(
        spot,
        rate if isinstance(rate, Curve) else _curve(expiries, rates, False),
        dividend_yield if isinstance(dividend_yield, Curve) else _curve(expiries, yields, dividend_yield is None),
    )
    return Parity(market, expiries[has_forward], expiries[has_discount])


def _pairs(chain: Chain, spot: float) -> np.ndarray:
    """Rows of a call's index and its put's."""
    calls, puts = (
        {(chain.maturity[row], chain.strike[row]): row for row in np.flatnonzero(chain.is_call == side)}
        for side in (True, False)
    )
    shared = sorted(calls.keys() & puts.keys(), key=lambda terms: (terms[0], abs(np.log(terms[1] / spot))))
    rows = np.array([(calls[terms], puts[terms]) for terms in shared], int).reshape(-1, 2)
    maturities = chain.maturity[rows[:, 0]]
    ranks = np.arange(len(rows)) - np.searchsorted(maturities, maturities)
    return np.asarray(rows[~chain.is_american[rows].any(axis=1) | (ranks < _AMERICAN_PAIRS)])


class _Line(NamedTuple):
    """One expiry's calls less their puts, with weights that sum to 1.

    Attributes:
        noise: The variance of a typical one, if a true price may lie anywhere within its spread.
    """

    strikes: np.ndarray
    gaps: np.ndarray
    weights: np.ndarray
    noise: float

    @classmethod
    def of(cls, pairs: Chain, gaps: np.ndarray, chosen: np.ndarray) -> "_Line":
        """Without pairs far from the line of the others, as a stale price is."""
        chosen = chosen & np.isfinite(gaps)
        strikes, gaps, noise = pairs.strike[::2][chosen], gaps[chosen], np.hypot(*pairs.spread.reshape(-1, 2)[chosen].T)
        known = noise[noise > 0]
        noise = np.where(noise > 0, noise, known.max()) if len(known) else np.ones(len(noise))
        if len(gaps) > 4:
            from scipy.stats import siegelslopes  # Slow to import, and only a fit needs it.

            slope, intercept = siegelslopes(gaps, strikes)
            misses = np.abs(gaps - intercept - slope * strikes) / noise
            kept = misses <= _OUTLIER * np.median(misses) + 1e-9 * strikes / noise
            strikes, gaps, noise = strikes[kept], gaps[kept], noise[kept]
        weights = noise**-2 / np.sum(noise**-2)
        return cls(strikes, gaps, weights, weights @ noise**2 / 12 if len(known) else 0.0)

    def discount(self) -> tuple[float, float]:
        """By weighted least squares, with its standard error. That takes three strikes."""
        if len(self.gaps) < 3:
            return np.nan, np.inf
        x, y = self.strikes - self.weights @ self.strikes, self.gaps - self.weights @ self.gaps
        slope = self.weights @ (x * y) / (self.weights @ x**2)
        variance = max(self.weights @ (y - slope * x) ** 2 / (len(x) - 2), self.noise / len(x))
        return -slope, np.sqrt(variance / (self.weights @ x**2))

    def prepaid_forward(self, discount: float) -> float:
        """D F, or 0 without a pair."""
        return float(self.weights @ (self.gaps + discount * self.strikes))


def _rates(lines: list[_Line], expiries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    discounts, errors = np.array([line.discount() for line in lines]).T
    known = discounts > 0
    own = -np.log(np.where(known, discounts, 1.0)) / expiries
    precisions = known / (_RATES_APART**2 + np.where(known, errors / discounts / expiries, 0.0) ** 2)
    mean = precisions @ own / (precisions.sum() + _RATES_FROM_ZERO**-2)
    return mean + _RATES_APART**2 * precisions * (own - mean), known


def _curve(times: np.ndarray, rates: np.ndarray, is_implied_yield: bool) -> Curve:
    """Beyond the last expiry its zero rate holds, since the forward rate between two near expiries is noisy."""
    onward = 0.0 if is_implied_yield and times[-1] < _LEAST_LIFE else rates[-1]
    return Curve(np.append(times, times[-1] + 1), np.append(rates, (rates[-1] * times[-1] + onward) / (times[-1] + 1)))
