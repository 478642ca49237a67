"""The Black-Scholes closed form."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc, erfcx

from jais.finance.contracts.options import European, Option
from jais.finance.models.black_scholes import BlackScholes, flat
from jais.finance.models.equity import Equity
from jais.finance.models.market import accrued, flat_rate


def log_ratio(spot: Array, strike: Array) -> Array:
    """To full relative precision near the money."""
    gap = (spot - strike) / strike
    return jnp.where(jnp.abs(gap) < 0.5, jnp.log1p(gap), jnp.log(spot) - jnp.log(strike))


def log_moneyness(contract: Option, model: Equity) -> Array:
    """log(forward / strike)."""
    rate, dividend_yield = (flat_rate(each, contract.maturity) for each in (model.rate, model.dividend_yield))
    return log_ratio(model.spot, contract.strike) + (rate - dividend_yield) * contract.maturity


def log_discounted_strike(contract: European, model: BlackScholes) -> Array:
    return jnp.log(contract.strike) - accrued(model.rate, 0.0, contract.maturity)


def european_price(contract: European, model: BlackScholes) -> Array:
    """The exact price, element by element; NaN where the terms are out of range."""
    moneyness = log_moneyness(contract, model)
    deviation = flat(model, contract.maturity).volatility * jnp.sqrt(contract.maturity)
    # One test picks the side in every term, so that the gradient is right at the forward too.
    above = moneyness >= 0
    log_unit = log_discounted_strike(contract, model) + jnp.where(above, 0.0, moneyness)
    log_value, _ = log_time_value(jnp.where(above, moneyness, -moneyness), jnp.where(deviation > 0, deviation, 1.0))
    time_value = jnp.where(deviation > 0, jnp.exp(log_unit + log_value), 0.0)
    return jnp.where(contract.valid & model.valid, lower_bound(contract, model) + time_value, jnp.nan)


LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_NODES, _NODE_WEIGHTS = (part.tolist() for part in np.polynomial.legendre.leggauss(4))


def lower_bound(contract: European, model: BlackScholes) -> Array:
    """The discounted payoff at the forward."""
    moneyness = log_moneyness(contract, model)
    above = moneyness >= 0
    larger = jnp.exp(log_discounted_strike(contract, model) + jnp.where(above, moneyness, 0.0))
    return larger * -jnp.expm1(-jnp.where(above == contract.is_call, contract.sign * moneyness, 0.0))


def log_time_value(distance: Array, deviation: Array) -> tuple[Array, Array]:
    """Log price of an option `distance = |log moneyness|` out of the money, and its slope in log σ√T.

    The unit is the smaller of the discounted forward and strike. With Mills's ratio R, the price is
    φ(a) (R(a) − R(a + σ√T)) for a = distance / σ√T − σ√T / 2, which does not cancel as the usual form does.
    """
    a = distance / deviation - deviation / 2
    log_density = -(a**2) / 2 - LOG_ROOT_TWO_PI
    start = jnp.maximum(a, -1.0)
    x = jnp.stack([start, a + deviation, *(start + deviation * (1 + node) / 2 for node in _NODES)])
    # XLA would compile all of this for each row that is read, but it never repeats a division.
    ratios = erfcx(x / math.sqrt(2)) / jnp.where(jnp.isnan(x), jnp.nan, math.sqrt(2 / math.pi))
    # For a small σ√T, integrate −R′(x) = 1 − x R(x) instead of subtracting.
    slopes = 1 - x[2:] * ratios[2:]
    narrow = deviation * sum(weight * slopes[index] for index, weight in enumerate(_NODE_WEIGHTS)) / 2
    difference = jnp.where(deviation < 0.1, narrow, ratios[0] - ratios[1])
    far = log_density + jnp.log(jnp.maximum(difference, jnp.finfo(a.dtype).tiny))
    near = erfc(jnp.minimum(a, -1.0) / math.sqrt(2)) / 2 - jnp.exp(log_density) * ratios[1]
    log_value = jnp.where(a < -1, jnp.log(near), far)
    return log_value, deviation * jnp.exp(log_density - log_value)
