"""Fitting a surface that is free of arbitrage.

As in Mingone (2022), the solver moves numbers in a box, each point of which is such a surface. A slice adds some
variance to the one before, and takes a share of the longest step that the conditions of `Ssvi.fault` allow its wings
ψ(1 ± ρ), in some direction.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.checks import Numbers, as_float, as_number, require_positive
from jais.core.compiling import compiled
from jais.core.precision import precise
from jais.core.pytree import Pytree
from jais.finance.calibration.fitting import in_own_precision, least_squares, padded, with_jacobian
from jais.finance.calibration.parity import implied_market
from jais.finance.calibration.quotes import Chain, Market, Smiles, Vanillas
from jais.finance.models.local import LocalVolatility
from jais.finance.models.market import Rate
from jais.finance.models.ssvi import MAX_WING, Dupire, Ssvi, SurfaceModel

# Of a slice: the forward volatility at the money, the right wing's part of the step, and the share of the longest step.
# They keep clear of the conditions, at which the local volatility would be zero or infinite.
_LOW, _START, _HIGH = (0.01, 0.001, 0.001), (np.nan, 0.25, 0.5), (20.0, 0.999, 0.98)
_TOLERANCE = 1e-6


class Surface(Pytree):
    """Black volatilities that are free of calendar and butterfly arbitrage.

    Attributes:
        model: Its local volatility, with the market's spot and curves.
        residuals: For each quote, the surface's volatility less the market's: 0.01 is one point.
    """

    model: LocalVolatility
    residuals: Array

    def volatility(self, strike: Numbers, maturity: Numbers) -> Array:
        """Element by element."""
        return _implied(self.model.volatility, as_float(strike), as_float(maturity))

    def forward(self, maturity: Numbers) -> Array:
        """Element by element."""
        return _forward(self.model.volatility, as_float(maturity))


_implied: Callable[..., Array] = compiled(small=True)(Dupire.implied)
_forward: Callable[..., Array] = compiled(small=True)(Dupire.forward)


@precise
def fit_surface(
    contracts: Vanillas,
    prices: Numbers,
    *,
    spot: Numbers,
    rate: Rate | None = None,
    dividend_yield: Rate | None = None,
    spreads: Numbers | None = None,
) -> Surface:
    """Fit an extended SSVI surface, with a slice for each expiry, by least squares in Black volatility.

    Args:
        contracts: As in `calibrate`, like the prices and the spreads.
        spot: One number.
        rate: A number, a `Curve`, or a zero rate for each quote. By default each expiry's discount is implied from the
            strikes that have both a call and a put, and the rate is 0 if none has.
        dividend_yield: Likewise, for the forwards.

    >>> from jais.finance import BlackScholes, European, closed_form
    >>> calls = European(np.tile([80.0, 100, 120], 2), np.repeat([0.5, 1], 3))
    >>> prices = closed_form(calls, BlackScholes(100, 0.03, np.tile([0.26, 0.22, 0.2], 2)))
    >>> print(f"{fit_surface(calls, prices, spot=100, rate=0.03).volatility(90, 0.75):.2f}")
    0.24
    """
    chain = Chain.of(contracts, prices, spreads)
    require_positive("spot", spot)
    spot = np.ravel(spot)[0] if np.ptp(np.asarray(spot, float)) == 0 else spot  # A table's column.
    with jax.enable_x64(True):
        rates = in_own_precision(
            [np.asarray(each, float) if isinstance(each, list) else each for each in (rate, dividend_yield)]
        )
        found = surface_in(implied_market(chain, float(as_number("spot", spot)), *rates).market, chain)
    return in_own_precision(found)


def surface_in(market: Market, chain: Chain) -> Surface:
    smiles, times = Smiles.of(chain, market).checked(), np.unique(chain.maturity)
    if len(set(zip(chain.maturity, chain.strike, strict=True))) < 3:
        raise ValueError("a surface needs at least three different options")
    start = np.tile(_START, (len(times), 1))
    start[:, 0] = _forward_volatilities(smiles, times)
    points = padded((smiles.log_strike, smiles.maturity))
    solution = least_squares(
        lambda numbers: _with_slopes(times, *points, numbers),
        smiles.volatility,
        smiles.weights,
        start.ravel(),
        (np.tile(_LOW, len(times)), np.tile(_HIGH, len(times))),
        _TOLERANCE,
    )
    residuals = np.asarray(_with_slopes(times, *points, solution.numbers)[0])[: len(chain.price)] - smiles.volatility
    return Surface(surface_model(_ssvi(times, solution.numbers), market), as_float(residuals))


def surface_model(ssvi: Ssvi, market: Market) -> SurfaceModel:
    surface = Dupire(ssvi, as_float(market.spot), market.rate, market.dividend_yield)
    return SurfaceModel(market.spot, market.rate, surface, market.dividend_yield)


def _forward_volatilities(smiles: Smiles, times: np.ndarray) -> np.ndarray:
    """At the money, roughly."""
    nearest = [np.argmin(np.where(smiles.maturity == time, np.abs(smiles.log_strike), np.inf)) for time in times]
    own = smiles.volatility[nearest]
    rises = np.diff(np.maximum.accumulate(own**2 * times), prepend=0) / np.diff(times, prepend=0)
    return np.asarray(np.maximum(np.sqrt(rises), own / 4))


@compiled(small=True)
def _ssvi(times: Array, numbers: Array) -> Ssvi:
    volatilities, rights, shares = numbers.reshape(-1, 3).T
    thetas = jnp.cumsum(volatilities**2 * jnp.diff(times, prepend=0.0))

    def widened(before: tuple[Array, Array], terms: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (wings, last_theta), (theta, right, share) = before, terms
        psi, direction, is_first = jnp.mean(wings), 2 * jnp.stack([right, 1 - right]), last_theta == 0
        # For a step d in ψ: (ψ + d) (wing + direction d) ≤ 4θ, wing + direction d ≤ 4, and ψ / θ must not rise.
        linear, room = wings + direction * psi, MAX_WING * theta - psi * wings
        butterfly = 2 * room / (linear + jnp.sqrt(linear**2 + 4 * direction * room))
        calendar = jnp.where(is_first, MAX_WING, psi * (theta / jnp.where(is_first, 1.0, last_theta) - 1))
        wings += share * jnp.min(jnp.hstack([butterfly, (MAX_WING - wings) / direction, calendar])) * direction
        return (wings, theta), wings

    right, left = jax.lax.scan(widened, (jnp.zeros(2), jnp.zeros(())), (thetas, rights, shares))[1].T
    return Ssvi(times, thetas, (right - left) / (right + left), (right + left) / 2)


@compiled()
def _with_slopes(times: Array, log_strikes: Array, maturities: Array, numbers: Array) -> tuple[Array, Array]:
    return with_jacobian(
        lambda x: jnp.sqrt(_ssvi(times, x).total_variance(log_strikes, maturities) / maturities), numbers
    )
