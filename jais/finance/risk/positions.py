"""A book of options and shares."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.checks import Numbers, as_float, require, require_positive
from jais.core.pytree import Pytree
from jais.distributions.base import common_shape
from jais.finance.terms import as_flag


class Portfolio(Pytree):
    """European options and shares. Each field has one entry for each position, or one for all.

    Attributes:
        underlying: An index into the model's vectors.
        quantity: Signed units, with any multiplier included.
        strike: Ignored for a share, like `maturity` and `is_call`.
        volatility: Under Black-Scholes, what values each option, today and at the horizon. NaN, the default,
            takes that of its underlying.
    """

    underlying: Array
    quantity: Array
    strike: Array
    maturity: Array
    is_call: Array
    is_share: Array
    volatility: Array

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
    ) -> None:
        shares = as_flag("is_share", is_share)
        require("underlying", underlying, lambda index: index == np.floor(index), "a whole number")
        if strike is None or maturity is None:
            require("is_share", is_share, np.all, "true in each row, unless strike and maturity are given")
            strike = maturity = 1.0
        fields = {
            "underlying": jnp.asarray(underlying, int),
            "quantity": as_float(quantity),
            "strike": as_float(strike),
            "maturity": as_float(maturity),
            "is_call": as_flag("is_call", is_call),
            "is_share": shares,
            "volatility": as_float(jnp.nan if volatility is None else volatility),
        }
        fields = dict(zip(fields, map(jnp.atleast_1d, common_shape(**fields)), strict=True))
        # A share is a call with no strike, so its other terms only have to be harmless.
        for name in ("strike", "maturity", "volatility"):
            fields[name] = jnp.where(fields["is_share"], 1.0, fields[name])
        require("quantity", fields["quantity"], np.isfinite, "finite")
        require_positive("strike", fields["strike"])
        require("maturity", fields["maturity"], lambda years: (years >= 0) & (years < np.inf), "non-negative")
        require("volatility", fields["volatility"], lambda x: ~(x < 0) & ~np.isinf(x), "non-negative and finite")
        self._set(**fields)
