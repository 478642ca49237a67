"""A book's Greeks for each underlying, by formula."""

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.compiling import compiled
from jais.core.pytree import Pytree
from jais.finance.models.black_scholes import BlackScholes
from jais.finance.risk.positions import Portfolio, checked_book
from jais.finance.risk.premiums import premiums
from jais.finance.risk.revaluation import european_values, own_models


class Exposures(Pytree):
    """For each underlying, the slopes of the book's value, in the units of `Greeks`.

    Attributes:
        delta: In the spot.
        gamma: Of delta in the spot.
        vega: In the volatility of all its options at once.
        theta: As time passes, for a year.
    """

    delta: Array
    gamma: Array
    vega: Array
    theta: Array


def portfolio_greeks(portfolio: Portfolio, model: BlackScholes) -> Exposures:
    """Nothing is sampled. What early exercise adds to them comes from differences.

    >>> book = Portfolio(quantity=[1, -1], strike=100, maturity=1, is_call=[True, False])
    >>> print(f"{portfolio_greeks(book, BlackScholes(100.0, 0.05, 0.2)).delta[0]:.3f}")
    1.000
    """
    return _exposures(portfolio, checked_book(portfolio, model, (BlackScholes,)))


@compiled(small=True)
def _exposures(book: Portfolio, model: BlackScholes) -> Exposures:
    own = own_models(book, model)

    def value(spot: Array, volatility: Array, life: Array) -> Array:
        return jnp.sum(european_values(book, own.replace(spot=spot, volatility=volatility), life))

    terms = own.spot, own.volatility, book.maturity
    delta, vega, slope = jax.grad(value, (0, 1, 2))(*terms)
    gamma = jax.grad(lambda spot: jnp.sum(jax.grad(value)(spot, *terms[1:])))(own.spot)
    if book.is_american is not None:
        steps = (
            own.spot * jnp.maximum(own.volatility * jnp.sqrt(book.maturity) / 50, 1e-4),
            terms[1] / 100,
            terms[2] / 100,
        )
        spots, volatilities, lives = (
            x[:, None] + jnp.outer(h, jnp.arange(-1, 2)) for x, h in zip(terms, steps, strict=True)
        )
        found = jax.lax.map(lambda life: premiums(book, own, life, spots, volatilities), lives.T)
        down, here, up = found[1, :, 1].T
        delta, gamma = delta + (up - down) / (2 * steps[0]), gamma + (up - 2 * here + down) / steps[0] ** 2
        vega += jnp.nan_to_num((found[1, :, 2, 1] - found[1, :, 0, 1]) / (2 * steps[1]))
        slope += jnp.nan_to_num((found[2, :, 1, 1] - found[0, :, 1, 1]) / (2 * steps[2]))
    totals = (
        jnp.zeros_like(model.spot).at[book.underlying].add(book.quantity * x) for x in (delta, gamma, vega, -slope)
    )
    return Exposures(*totals)
