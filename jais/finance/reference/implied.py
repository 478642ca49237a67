"""The Black-Scholes volatility that gives a price."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers, as_float
from jais.core.compiling import compiled
from jais.core.precision import precise
from jais.core.pytree import Pytree
from jais.core.status import Status, first_status
from jais.finance.contracts.exercise import American
from jais.finance.contracts.options import European
from jais.finance.models.base import Model
from jais.finance.models.black_scholes import BlackScholes, flat
from jais.finance.models.market import Dividends, Rate, flat_rate
from jais.finance.reference.american import may_have_two_boundaries, with_one_boundary
from jais.finance.reference.black_scholes import (
    LOG_ROOT_TWO_PI,
    log_discounted_strike,
    log_moneyness,
    log_time_value,
    lower_bound,
)
from jais.finance.reference.closed_forms import exact_price, row_by_row

Solver: TypeAlias = Callable[[Any, Any], Array]

_DEVIATIONS = (1e-3, 8.0)  # The range of σ√T in which a root is sought where there is no formula.
_MAX_ITERATIONS = 40


class ImpliedVolatility(Pytree):
    """A volatility for each quote: NaN where there is none, and `status` then says why."""

    volatility: Array
    status: Array

    @property
    def ok(self) -> Array:
        """Whether a volatility was found."""
        return self.status == Status.OK


@precise
def implied_volatility(
    price: Numbers,
    contract: European | American,
    *,
    spot: Numbers,
    rate: Rate,
    dividend_yield: Rate = 0.0,
    dividends: Dividends = None,
) -> ImpliedVolatility:
    """The volatility at which the closed form equals `price`, element by element.

    An American price that equals what exercise pays today has none, since any low volatility gives it.

    >>> implied = implied_volatility([10.4506, 200.0], European(100.0, 1.0), spot=100.0, rate=0.05)
    >>> print(f"{implied.volatility[0]:.4f}", Status(implied.status[1]).name)
    0.2000 ABOVE_ARBITRAGE_BOUND
    """
    if getattr(type(contract), "origin", None) not in (European, American):
        raise ValueError(f"contract must be a European or an American, got {type(contract).__name__}")
    model = BlackScholes(spot, rate, 1.0, dividend_yield, dividends=dividends)
    if contract.is_vanilla and model.is_lognormal:
        return _implied(as_float(price), contract, model)
    if contract.is_vanilla or may_have_two_boundaries(model):
        return _searched(as_float(price), contract, model, exact_price)
    return _searched(as_float(price), contract, model, with_one_boundary)


@compiled()
def _implied(price: Array, contract: European, model: BlackScholes) -> ImpliedVolatility:
    moneyness = log_moneyness(contract, model)
    # By put-call parity the time value is the price of the twin that is out of the money.
    time_value = price - lower_bound(contract, model)
    goal = jnp.log(time_value) - log_discounted_strike(contract, model) - jnp.minimum(moneyness, 0.0)
    rate, dividend_yield = (flat_rate(each, contract.maturity) for each in (model.rate, model.dividend_yield))
    held = jnp.where(contract.is_call, model.spot, contract.strike)
    upper_bound = held * jnp.exp(-jnp.where(contract.is_call, dividend_yield, rate) * contract.maturity)
    status = first_status(
        (contract.maturity <= 0, Status.EXPIRED),
        (~(contract.valid & model.valid & jnp.isfinite(price)), Status.INVALID_INPUT),
        (time_value <= 0, Status.BELOW_ARBITRAGE_BOUND),
        ((price >= upper_bound) | (goal >= 0), Status.ABOVE_ARBITRAGE_BOUND),
    )
    volatility = implied_deviation(jnp.abs(moneyness), goal) / jnp.sqrt(contract.maturity)
    return ImpliedVolatility(jnp.where(status == Status.OK, volatility, jnp.nan), status)


def implied_deviation(distance: Array, goal: Array) -> Array:
    """The σ√T at which `log_time_value` is the `goal`."""

    def refine(_: int, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # Newton's method on log value against log σ√T, with bisection where it leaves the bracket.
        low, guess, high = bracket
        log_value, slope = log_time_value(distance, jnp.exp(guess))
        over = log_value > goal
        low, high = jnp.where(over, low, guess), jnp.where(over, guess, high)
        newton = guess - (log_value - goal) / slope
        return low, jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2), high

    # Both guesses lie under the root, from where Newton's method rises to it without overshooting.
    guess = jnp.maximum(goal + LOG_ROOT_TWO_PI, jnp.log(distance / (1 + jnp.sqrt(-2 * goal))) - 1)
    _, root, _ = jax.lax.fori_loop(0, 40, refine, (guess - 5, guess, jnp.full_like(guess, math.log(100.0))))
    return jnp.exp(root)


@compiled(3)
def _searched(price: Array, contract: Any, model: BlackScholes, solver: Solver) -> ImpliedVolatility:
    return row_by_row(functools.partial(_root, solver), contract, model, price)


def _root(solver: Solver, contract: Any, model: BlackScholes, price: Array) -> ImpliedVolatility:
    """By secants in the log of the volatility, with bisection where they leave the bracket."""
    low, high = (jnp.log(deviation / jnp.sqrt(contract.maturity)) for deviation in _DEVIATIONS)
    european = European(contract.strike, contract.maturity, contract.is_call)
    guess = jnp.log(_implied(price, european, flat(model, contract.maturity)).volatility)
    guess = jnp.clip(jnp.where(jnp.isnan(guess), (low + high) / 2, guess), low + 0.2, high - 0.2)
    usable = contract.valid & model.valid & jnp.isfinite(price) & (contract.maturity > 0)
    eps = float(jnp.finfo(price.dtype).eps)

    def excess(log_volatility: Array) -> Array:
        trial: Model = model.replace(volatility=jnp.exp(log_volatility))
        return jnp.subtract(solver(contract, trial), price)

    def refine(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        # The first two trials are the ends, so that the solver compiles once.
        count, low, high, trial, last, last_excess, status = carry
        found = excess(trial)
        outside = first_status(
            ((count == 0) & (found > -8 * eps * model.spot * (found + price > 0)), Status.BELOW_ARBITRAGE_BOUND),
            ((count == 1) & (found <= 0), Status.ABOVE_ARBITRAGE_BOUND),
            (jnp.isnan(found), Status.INVALID_INPUT),
        )
        low, high = jnp.where(found > 0, low, trial), jnp.where(found > 0, trial, high)
        secant = trial - found * (trial - last) / (found - last_excess)
        secant = jnp.where((secant >= low) & (secant <= high) & (count % 8 != 7), secant, (low + high) / 2)
        following = jnp.select(
            [count == 0, count == 1, count == 2], [high, guess, trial - 0.02 * jnp.sign(found)], secant
        )
        return count + 1, low, high, jnp.where(found == 0, trial, following), trial, found, outside | status

    def more(carry: tuple[Array, ...]) -> Array:
        moves = jnp.abs(carry[3] - carry[4]) > eps**0.6
        return jnp.logical_and(moves, (carry[0] < _MAX_ITERATIONS) & (carry[-1] == Status.OK))

    status = first_status(
        (contract.maturity <= 0, Status.EXPIRED),
        (~usable, Status.INVALID_INPUT),
        (price <= 0, Status.BELOW_ARBITRAGE_BOUND),
    )
    start: tuple[Array, ...] = jnp.int32(0), low, high, low, high, price, status
    *_, root, _, _, status = jax.lax.while_loop(more, refine, start)
    return ImpliedVolatility(jnp.where(status == Status.OK, jnp.exp(root), jnp.nan), status)
