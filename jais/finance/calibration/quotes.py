"""Quotes of calls and puts, and the Black volatilities that a model is fitted to."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.backend import is_outermost
from jais.core.checks import Numbers
from jais.core.compiling import compiled
from jais.core.padding import SOLVER_BLOCK, in_blocks
from jais.core.pytree import Pytree, take
from jais.core.status import Status
from jais.finance.contracts.exercise import American
from jais.finance.contracts.options import European
from jais.finance.models.black_scholes import BlackScholes
from jais.finance.models.market import Curve, accrued, flat_rate
from jais.finance.reference.black_scholes import LOG_ROOT_TWO_PI, log_time_value
from jais.finance.reference.closed_forms import closed_form
from jais.finance.reference.implied import implied_deviation, implied_volatility

Vanillas: TypeAlias = European | American | Sequence[European | American]

_BLOCK = 128
# In volatility, at the money. No model fits a market more closely, so a tighter spread earns next to no more weight.
_MODEL_ERROR = 0.005
_LEAST_SHARE = 1e-9  # Of a quote's time value. A model's price under it counts as this, so that it has a volatility.


class Chain(NamedTuple):
    """Vectors on the host. A spread is the ask less the bid, and NaN if it is not known."""

    strike: np.ndarray
    maturity: np.ndarray
    is_call: np.ndarray
    is_american: np.ndarray
    price: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, contracts: Vanillas, prices: Numbers, spreads: Numbers | None) -> "Chain":
        if not is_outermost():
            raise ValueError("a fit runs on the host: call it outside jit, vmap and grad")
        listed = list(contracts) if isinstance(contracts, Sequence) else [contracts]
        if not listed or any(getattr(type(each), "origin", None) not in (European, American) for each in listed):
            raise ValueError("contracts must be a European or an American with vectors of terms, or a list of such")
        terms = [np.broadcast_arrays(each.strike, each.maturity, each.is_call, each.can_exercise) for each in listed]
        strike, maturity, *flags = (
            np.concatenate([np.ravel(part) for part in each]) for each in zip(*terms, strict=True)
        )
        price, spread = np.ravel(np.asarray(prices, float)), np.asarray(np.nan if spreads is None else spreads, float)
        if len(price) != len(strike) or spread.size not in (1, len(price)) or not len(price):
            raise ValueError(f"there are {len(strike)} contracts, so prices and any spreads need as many numbers")
        spread = np.broadcast_to(spread.ravel(), len(price))
        chain = cls(strike.astype(float), maturity.astype(float), flags[0], flags[1], price, spread)
        for name in ("strike", "maturity", "price"):
            refuse(~(np.isfinite(getattr(chain, name)) & (getattr(chain, name) > 0)), f"a {name} that is not positive")
        refuse(spread < 0, "a negative spread: its bid is over its ask")
        return chain


def refuse(where: np.ndarray, fault: str) -> None:
    if where.any():
        others = f", like {where.sum() - 1} more" * bool(where.sum() > 1)
        raise ValueError(f"quote {np.argmax(where)} has {fault}{others}. Leave such quotes out")


class Market(Pytree):
    """All that sets the forwards. A rate or a yield is a `Curve`, a number, or a number for each quote."""

    spot: Any
    rate: Any
    dividend_yield: Any
    dividends: Any = None

    def discount(self, maturity: Any) -> Array:
        return jnp.exp(-accrued(self.rate, 0.0, maturity))

    def forward(self, maturity: Any) -> Array:
        def growth(time: Array) -> Array:
            return jnp.exp(accrued(self.rate, 0.0, time) - accrued(self.dividend_yield, 0.0, time))

        dividends = () if self.dividends is None else self.dividends
        paid = sum(cash / growth(time) * (time > 0) * (time <= maturity) for time, cash in dividends)
        return jnp.asarray((self.spot - paid) * growth(jnp.asarray(maturity)))

    def flat(self, maturity: np.ndarray) -> dict[str, np.ndarray]:
        """The spot, and a rate and a yield without curves, for each maturity."""
        terms = {name: getattr(self, name) for name in ("spot", "rate", "dividend_yield")}
        curves = {name: each for name, each in terms.items() if isinstance(each, Curve)}
        terms |= {name: in_blocks(lambda t, own=each: _flat_rate(own, t), maturity) for name, each in curves.items()}
        if any(np.size(each) not in (1, len(maturity)) for each in terms.values()):
            raise ValueError("the spot, the rate and the yield must each be one number, or one for each quote")
        return {name: np.broadcast_to(np.ravel(each), len(maturity)).astype(float) for name, each in terms.items()}


_flat_rate = compiled(small=True)(flat_rate)


class Smiles(NamedTuple):
    """A chain as European options, in terms that need no market.

    Attributes:
        log_strike: Over the forward.
        unit: Of a time value: the discounted forward or strike, whichever is less.
        intrinsic: The discounted payoff at the forward.
        volatility: Black's; NaN where there is none, and `status` then says why.
        spread: The distance between the volatilities of the bid and the ask, to first order.
    """

    log_strike: np.ndarray
    maturity: np.ndarray
    unit: np.ndarray
    intrinsic: np.ndarray
    volatility: np.ndarray
    spread: np.ndarray
    status: np.ndarray

    @classmethod
    def of(cls, chain: Chain, market: Market) -> "Smiles":
        price, status = european_prices(chain, market)
        columns = chain._replace(price=price), market.flat(chain.maturity)
        found = in_blocks(lambda *each: _smiles(*each, market.dividends), *columns, block=_BLOCK)
        return found._replace(status=np.where(status == Status.OK, found.status, status))

    def checked(self) -> "Smiles":
        refuse(self.status == Status.ABOVE_ARBITRAGE_BOUND, "a price over any model's")
        refuse(self.status != Status.OK, "no time value in this market, and so no volatility")
        return self

    @property
    def weights(self) -> np.ndarray:
        """Their mean square is 1. A quote without a spread counts as the widest."""
        if not (known := np.isfinite(self.spread)).any():
            return np.ones(len(known))
        misfits = _MODEL_ERROR * (1 + self.log_strike**2 / (4 * self.volatility**2 * self.maturity))
        weights = 1 / np.hypot(np.where(known, self.spread, self.spread[known].max()) / 2, misfits)
        return np.asarray(weights / np.sqrt(np.mean(weights**2)))

    def volatilities(self, time_values: Array) -> Array:
        """Of a model's prices less `intrinsic`, over `unit`. Their derivative is by the implicit function theorem."""
        distance, root = jnp.abs(self.log_strike), jnp.sqrt(self.maturity)
        least = _LEAST_SHARE * jnp.exp(log_time_value(distance, self.volatility * root)[0])
        goal = jnp.minimum(jnp.log(jnp.maximum(time_values, least)), -1e-9)
        deviation = implied_deviation(distance, jax.lax.stop_gradient(goal))
        reached, slope = log_time_value(distance, deviation)
        return deviation * (1 + (goal - reached) / slope) / root


@compiled()
def _smiles(chain: Chain, terms: dict[str, Array], dividends: Array | None) -> Smiles:
    market, (strike, maturity, is_call, *_) = Market(**terms, dividends=dividends), jax.tree.map(jnp.asarray, chain)
    forward, discount = market.forward(maturity), market.discount(maturity)
    implied = implied_volatility(chain.price / discount, European(strike, maturity, is_call), spot=forward, rate=0.0)
    log_strike, unit = jnp.log(strike / forward), discount * jnp.minimum(forward, strike)
    deviation = implied.volatility * jnp.sqrt(maturity)
    vega = (
        unit
        * jnp.sqrt(maturity)
        * jnp.exp(-((jnp.abs(log_strike) / deviation - deviation / 2) ** 2) / 2 - LOG_ROOT_TWO_PI)
    )
    intrinsic = discount * jnp.maximum(jnp.where(is_call, 1, -1) * (forward - strike), 0.0)
    parts: Any = log_strike, maturity, unit, intrinsic, implied.volatility, chain.spread / vega, implied.status
    return Smiles(*parts)


def european_prices(chain: Chain, market: Market) -> tuple[np.ndarray, np.ndarray]:
    """With a status each. An American quote gives the European price at its own Black-Scholes volatility."""
    price, status, terms = chain.price.copy(), np.zeros(len(chain.price), int), market.flat(chain.maturity)
    if chain.is_american.any():
        columns = take((chain, terms), chain.is_american)
        found = in_blocks(lambda *each: _as_european(*each, market.dividends), *columns, block=SOLVER_BLOCK)
        price[chain.is_american], status[chain.is_american] = found
    return price, status


@compiled()
def _as_european(chain: Chain, terms: dict[str, Any], dividends: Array | None) -> tuple[Array, Array]:
    implied = implied_volatility(chain.price, American(*chain[:3]), **terms, dividends=dividends)
    model = BlackScholes(volatility=implied.volatility, **terms, dividends=dividends)
    return closed_form(European(*chain[:3]), model), implied.status
