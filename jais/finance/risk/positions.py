"""A book of options, shares and futures."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.backend import instant, xp
from jais.core.checks import Numbers, as_float, require, require_positive
from jais.core.pytree import Pytree
from jais.distributions.base import common_shape
from jais.finance.contracts.options import black
from jais.finance.models.black_scholes import BlackScholes
from jais.finance.models.equity import Equity
from jais.finance.models.market import accrued
from jais.finance.terms import as_flag, as_type


class Portfolio(Pytree):
    """Options, shares and futures. Each field has one entry for each position, or one for all.

    Attributes:
        underlying: An index into the model's vectors.
        quantity: Signed units, with any multiplier included.
        is_share: True of a future too.
        strike: Ignored for a share, like `maturity` and `is_call`.
        volatility: Under Black-Scholes, what values each option, today and at the horizon. NaN, the default,
            takes that of its underlying.
        is_american: For an option, under Black-Scholes. None if no position is.
        is_future: It is worth nothing today, and gains the change of its price, which starts at the spot and has no
            drift. None if no position is. For options on a future, give their underlying a yield equal to the rate.
    """

    underlying: Array
    quantity: Array
    strike: Array
    maturity: Array
    is_call: Array
    is_share: Array
    volatility: Array
    is_american: Array | None
    is_future: Array | None

    def __init__(
        self,
        *,
        quantity: Numbers,
        strike: Numbers | None = None,
        maturity: Numbers | None = None,
        is_call: Numbers = True,
        is_share: Numbers = False,
        underlying: Numbers = 0,
        volatility: Numbers | None = None,
        is_american: Numbers | None = None,
        is_future: Numbers | None = None,
    ) -> None:
        optional = {"is_american": is_american, "is_future": is_future}
        flags = {name: as_flag(name, flag) for name, flag in optional.items() if flag is not None}
        shares = as_flag("is_share", is_share)
        linear = shares
        if is_future is not None:
            linear = instant(operator.or_)(*common_shape(is_share=shares, is_future=flags["is_future"]))
        require("underlying", underlying, lambda index: index == np.floor(index), "a whole number")
        if strike is None or maturity is None:
            require("is_share", linear, np.all, "true in each row, unless strike and maturity are given")
            strike = maturity = 1.0
        fields = {
            "underlying": as_type(underlying, int),
            "quantity": as_float(quantity),
            "strike": as_float(strike),
            "maturity": as_float(maturity),
            "is_call": as_flag("is_call", is_call),
            "is_share": linear,
            "volatility": as_float(jnp.nan if volatility is None else volatility),
            **flags,
        }
        fields = _as_rows(dict(zip(fields, common_shape(**fields), strict=True)))
        require("quantity", fields["quantity"], np.isfinite, "finite")
        require_positive("strike", fields["strike"])
        require("maturity", fields["maturity"], lambda years: (years >= 0) & (years < np.inf), "non-negative")
        require("volatility", fields["volatility"], lambda x: ~(x < 0) & ~np.isinf(x), "non-negative and finite")
        self._set(**dict.fromkeys(optional) | fields)


@instant
def _as_rows(fields: dict[str, Array]) -> dict[str, Array]:
    """A share is a call with no strike, so its other terms only have to be harmless."""
    harmless = {name: xp.where(fields["is_share"], 1.0, fields[name]) for name in ("strike", "maturity", "volatility")}
    return {name: xp.atleast_1d(field) for name, field in (fields | harmless).items()}


def own_model(book: Portfolio, model: BlackScholes) -> BlackScholes:
    """With the volatility that values the option."""
    return model.replace(volatility=xp.where(xp.isnan(book.volatility), model.volatility, book.volatility))


def european_value(book: Portfolio, own: BlackScholes, life: Array, log_spot: Array | None = None) -> Array:
    """`log_spot` saves a log."""
    carry, sign = own.carry(jnp.zeros(()), life), jnp.where(book.is_call, 1.0, -1.0)
    moneyness = None if log_spot is None else log_spot + (carry - jnp.log(book.strike))
    mean = black(own.spot * jnp.exp(carry), book.strike, own.volatility**2 * life, sign, moneyness)
    return jnp.where(book.is_share, own.spot, jnp.exp(-accrued(own.rate, 0.0, life)) * mean)


def checked_book(portfolio: Portfolio, model: Any, kinds: tuple[type, ...]) -> Any:
    """The model with an entry for each underlying in each of its numbers, or `ValueError`."""
    if not isinstance(portfolio, Portfolio) or not isinstance(model, Equity):
        raise ValueError(f"expected a Portfolio, then a model; got {type(portfolio).__name__}, {type(model).__name__}")
    if model.origin not in kinds or model.dividends is not None or model.curves:
        names = " or ".join(kind.__name__ for kind in kinds)
        raise ValueError(f"a book is revalued only under plain {names}, with flat rates and no cash dividends")
    leaves, structure = jax.tree.flatten(model.replace(correlation=None) if isinstance(model, BlackScholes) else model)
    leaves = instant(lambda parts: [xp.atleast_1d(part) for part in xp.broadcast_arrays(*parts)])(leaves)
    count = len(leaves[0])
    require("underlying", portfolio.underlying, lambda index: (index >= 0) & (index < count), f"from 0 to {count - 1}")
    return jax.tree.unflatten(structure, leaves)
