"""The Black-Scholes closed form, and its inverse."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc, erfcx

from jais.core.checks import Numbers, as_float
from jais.core.pytree import Pytree
from jais.core.status import Status, first_status
from jais.finance.contracts.options import European, Option
from jais.finance.models.processes import BlackScholes, Model


def log_moneyness(contract: Option, model: Model) -> Array:
    """log(forward / strike), to full relative precision near the money."""
    gap = (model.spot - contract.strike) / contract.strike
    ratio = jnp.where(jnp.abs(gap) < 0.5, jnp.log1p(gap), jnp.log(model.spot) - jnp.log(contract.strike))
    return ratio + (model.rate - model.dividend_yield) * contract.maturity


def log_discounted_strike(contract: European, model: BlackScholes) -> Array:
    return jnp.log(contract.strike) - model.rate * contract.maturity


def european_price(contract: European, model: BlackScholes) -> Array:
    """The exact price, element by element; NaN where the terms are out of range."""
    moneyness = log_moneyness(contract, model)
    deviation = model.volatility * jnp.sqrt(contract.maturity)
    # One test picks the side in every term, so that the gradient is right at the forward too.
    above = moneyness >= 0
    log_unit = log_discounted_strike(contract, model) + jnp.where(above, 0.0, moneyness)
    log_time_value, _ = _log_time_value(
        jnp.where(above, moneyness, -moneyness), jnp.where(deviation > 0, deviation, 1.0)
    )
    time_value = jnp.where(deviation > 0, jnp.exp(log_unit + log_time_value), 0.0)
    return jnp.where(contract.valid & model.valid, _lower_bound(contract, model) + time_value, jnp.nan)


class ImpliedVolatility(Pytree):
    """A volatility for each quote: NaN where there is none, and `status` then says why."""

    volatility: Array
    status: Array

    @property
    def ok(self) -> Array:
        """Whether a volatility was found."""
        return self.status == Status.OK


def implied_volatility(
    price: Numbers, contract: European, *, spot: Numbers, rate: Numbers, dividend_yield: Numbers = 0.0
) -> ImpliedVolatility:
    """The volatility at which the closed form equals `price`, element by element.

    >>> implied = implied_volatility([10.4506, 200.0], European(100.0, 1.0), spot=100.0, rate=0.05)
    >>> print(f"{implied.volatility[0]:.4f}", Status(implied.status[1]).name)
    0.2000 ABOVE_ARBITRAGE_BOUND
    """
    if not isinstance(contract, European):
        raise ValueError(f"contract must be a European, got {type(contract).__name__}")
    return _implied(as_float(price), contract, BlackScholes(spot, rate, 1.0, dividend_yield))  # type: ignore[no-any-return]


@jax.jit
def _implied(price: Array, contract: European, model: BlackScholes) -> ImpliedVolatility:
    moneyness = log_moneyness(contract, model)
    # By put-call parity the time value is the price of the twin that is out of the money.
    time_value = price - _lower_bound(contract, model)
    goal = jnp.log(time_value) - log_discounted_strike(contract, model) - jnp.minimum(moneyness, 0.0)
    held = jnp.where(contract.is_call, model.spot, contract.strike)
    upper_bound = held * jnp.exp(-jnp.where(contract.is_call, model.dividend_yield, model.rate) * contract.maturity)
    status = first_status(
        (contract.maturity <= 0, Status.EXPIRED),
        (~(contract.valid & model.valid & jnp.isfinite(price)), Status.INVALID_INPUT),
        (time_value <= 0, Status.BELOW_ARBITRAGE_BOUND),
        ((price >= upper_bound) | (goal >= 0), Status.ABOVE_ARBITRAGE_BOUND),
    )

    def refine(_: int, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # Newton's method on log value against log σ√T, with bisection where it leaves the bracket.
        low, guess, high = bracket
        log_value, slope = _log_time_value(jnp.abs(moneyness), jnp.exp(guess))
        over = log_value > goal
        low, high = jnp.where(over, low, guess), jnp.where(over, guess, high)
        newton = guess - (log_value - goal) / slope
        return low, jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2), high

    # Both guesses lie under the root, from where Newton's method rises to it without overshooting.
    guess = jnp.maximum(goal + _LOG_ROOT_TWO_PI, jnp.log(jnp.abs(moneyness) / (1 + jnp.sqrt(-2 * goal))) - 1)
    _, root, _ = jax.lax.fori_loop(0, 40, refine, (guess - 5, guess, jnp.full_like(guess, math.log(100.0))))
    volatility = jnp.exp(root) / jnp.sqrt(contract.maturity)
    return ImpliedVolatility(jnp.where(status == Status.OK, volatility, jnp.nan), status)


_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_NODES, _NODE_WEIGHTS = (part.tolist() for part in np.polynomial.legendre.leggauss(4))


def _lower_bound(contract: European, model: BlackScholes) -> Array:
    """The discounted payoff at the forward."""
    moneyness = log_moneyness(contract, model)
    above = moneyness >= 0
    larger = jnp.exp(log_discounted_strike(contract, model) + jnp.where(above, moneyness, 0.0))
    return larger * -jnp.expm1(-jnp.where(above == contract.is_call, contract.sign * moneyness, 0.0))


def _log_time_value(distance: Array, deviation: Array) -> tuple[Array, Array]:
    """Log price of an option `distance = |log moneyness|` out of the money, and its slope in log σ√T.

    The unit is the smaller of the discounted forward and strike. With Mills's ratio R, the price is
    φ(a) (R(a) − R(a + σ√T)) for a = distance / σ√T − σ√T / 2, which does not cancel as the usual form does.
    """
    a = distance / deviation - deviation / 2
    log_density = -(a**2) / 2 - _LOG_ROOT_TWO_PI
    start = jnp.maximum(a, -1.0)
    x = jnp.stack([start, a + deviation, *(start + deviation * (1 + node) / 2 for node in _NODES)])
    ratios = math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))
    # For a small σ√T, integrate −R′(x) = 1 − x R(x) instead of subtracting.
    slopes = 1 - x[2:] * ratios[2:]
    narrow = deviation * sum(weight * slopes[index] for index, weight in enumerate(_NODE_WEIGHTS)) / 2
    difference = jnp.where(deviation < 0.1, narrow, ratios[0] - ratios[1])
    far = log_density + jnp.log(jnp.maximum(difference, jnp.finfo(a.dtype).tiny))
    near = erfc(jnp.minimum(a, -1.0) / math.sqrt(2)) / 2 - jnp.exp(log_density) * ratios[1]
    log_value = jnp.where(a < -1, jnp.log(near), far)
    return log_value, deviation * jnp.exp(log_density - log_value)
