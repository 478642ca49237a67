"""A European option under Black-Scholes as an integral over one standard normal number."""

import jax.numpy as jnp
from jax import Array

from jais.core.problem import Problem
from jais.distributions.gaussian import Gaussian
from jais.finance.contracts.options import European
from jais.finance.models.black_scholes import BlackScholes
from jais.finance.models.market import flat_rate
from jais.finance.reference.black_scholes import log_moneyness


def payoff_problem(contract: European, model: BlackScholes) -> Problem:
    """The discounted payoff against the standard normal density, as textbooks write it."""
    rate = flat_rate(model.rate, contract.maturity)
    drift = (rate - model.dividend_yield - model.volatility**2 / 2) * contract.maturity

    def payoff(z: Array) -> Array:
        final = model.spot * jnp.exp(drift + model.volatility * jnp.sqrt(contract.maturity) * z)
        return jnp.exp(-rate * contract.maturity) * contract.payoff(final)

    return Problem(Gaussian(0.0, 1.0).log_density, payoff)


def scaled_problem(contract: European, model: BlackScholes) -> Problem:
    """The same integral in units of the discounted strike, in a form that neither overflows nor cancels.

    With x = log(S_T / K), a put pays 1 − eˣ and a call eˣ (1 − e⁻ˣ). The factor eˣ joins the log density.
    """
    deviation = model.volatility * jnp.sqrt(contract.maturity)
    centre = log_moneyness(contract, model) - deviation**2 / 2
    normal = Gaussian(0.0, 1.0)

    def score(z: Array) -> Array:
        return contract.sign * (centre + deviation * z)

    def log_density(z: Array) -> Array:
        return normal.log_density(z) + jnp.maximum(centre + deviation * z, 0.0) * contract.is_call

    def payoff(z: Array) -> Array:
        """1 − exp(−score), by a tanh, which takes half as long as `expm1`."""
        tanh = jnp.tanh(jnp.maximum(score(z), 0.0) / 2)
        return 2 * tanh / (1 + tanh)

    return Problem(log_density, payoff, score=score)


def input_rounding(contract: European, model: BlackScholes, tilt: Array) -> Array:
    """The relative error of a price that comes from rounding its terms to JAX's float type.

    It matters in float32 when σ√T is tiny. `tilt` is the mean of z under the payoff-weighted density, and
    the price's elasticity in the moneyness is `tilt / σ√T`.
    """
    deviation = model.volatility * jnp.sqrt(contract.maturity)
    carry = (jnp.abs(flat_rate(model.rate, contract.maturity)) + jnp.abs(model.dividend_yield)) * contract.maturity
    moneyness = jnp.abs(log_moneyness(contract, model))
    logs = jnp.where(moneyness > 0.4, jnp.abs(jnp.log(model.spot)) + jnp.abs(jnp.log(contract.strike)), 0.0)
    shift = 1 + moneyness + deviation**2 + carry + logs
    elasticity = jnp.where(deviation > 0, jnp.abs(tilt) / deviation, 1 / -jnp.expm1(-moneyness))
    # A rounding error is uniform, with a standard deviation of a quarter of eps or less; two terms add.
    return float(jnp.finfo(shift.dtype).eps) / 3 * (shift * (1 + elasticity) + jnp.abs(jnp.log(contract.strike)))
