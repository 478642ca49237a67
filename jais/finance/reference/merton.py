"""Merton's series: given the number of jumps, the spot is lognormal."""

import jax
import jax.numpy as jnp
from jax import Array

from jais.distributions.tails import log_poisson_mass
from jais.finance.contracts.options import Option
from jais.finance.models.black_scholes import Merton
from jais.finance.models.market import accrued, squared

_TERMS = 512


def mean_payoff(contract: Option, model: Merton) -> Array:
    """Undiscounted. NaN where so many jumps are expected that the series would be cut short."""
    jumps, maturity = model.jumps, contract.maturity
    mean, growth = jnp.maximum(jumps.rate * maturity, 1e-30), jumps.mean + jumps.std**2 / 2
    counts = jnp.maximum(jnp.floor(jax.lax.stop_gradient(mean)) - _TERMS // 2, 0.0) + jnp.arange(_TERMS)
    log_masses, log_growth = log_poisson_mass(counts, mean), model.carry(jnp.zeros(()), maturity) + counts * growth
    forwards = model.spot * jnp.exp(jnp.clip(log_growth, -70, 70))
    variances = accrued(squared(model.volatility), 0.0, maturity) + counts * jumps.std**2
    terms = jnp.exp(log_masses) * contract.mean_payoff(forwards, variances)
    return jnp.where(jnp.abs(mean * jnp.expm1(growth)) + 7 * jnp.sqrt(mean) < _TERMS // 2, jnp.sum(terms), jnp.nan)
