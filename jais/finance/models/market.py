"""Term structures and cash dividends."""

from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import Numbers, as_float, require, require_finite
from jais.core.pytree import Pytree
from jais.finance.terms import as_term, as_times


class Curve(Pytree):
    """Zero rates, continuously compounded, at rising times. The forward rate is flat between them and beyond.

    As a `dividend_yield` it holds yields likewise. As a `volatility` it holds those of European options that end at
    those times, and the forward variance is flat.

    >>> print(f"{Curve([1.0, 2.0], [0.02, 0.03]).discount(1.5):.4f}")
    0.9608
    """

    times: Array
    rates: Array

    def __init__(self, times: Numbers, rates: Numbers) -> None:
        self._set(times=as_times("times", times), rates=jnp.atleast_1d(as_float(rates)))
        require("each step of times", jnp.diff(self.times, prepend=0.0), lambda lengths: lengths > 0, "positive")
        require_finite("rates", rates)
        if self.rates.shape != self.times.shape:
            raise ValueError(f"a curve needs a rate for each of its {len(self.times)} times, got {self.rates.shape}")

    def discount(self, time: ArrayLike) -> Array:
        """Today's value of 1 that is paid then."""
        return jnp.exp(-self.integral(as_float(time)))

    def integral(self, time: Array) -> Array:
        """Of the forward rate."""
        times = jnp.concatenate([jnp.zeros(1), self.times])
        totals = jnp.concatenate([jnp.zeros(1), self.times * self.rates])
        piece = jnp.searchsorted(self.times[:-1], time, method="compare_all")
        return totals[piece] + (jnp.diff(totals) / jnp.diff(times))[piece] * (time - times[piece])

    def __add__(self, shift: ArrayLike) -> Self:
        return self.replace(rates=self.rates + shift)


Rate: TypeAlias = Numbers | Curve
Dividends: TypeAlias = Sequence[tuple[ArrayLike, ArrayLike]] | Array | None


def accrued(rate: Array | Curve, start: ArrayLike, end: ArrayLike) -> Array:
    """The integral of the rate between two times."""
    start, end = jnp.asarray(start), jnp.asarray(end)
    return rate.integral(end) - rate.integral(start) if isinstance(rate, Curve) else rate * (end - start)


def flat_rate(rate: Array | Curve, maturity: Array) -> Array:
    """The one rate that gives the same discount at `maturity`."""
    if not isinstance(rate, Curve):
        return rate
    time = jnp.where(maturity > 0, maturity, rate.times[0])
    return rate.integral(time) / time


def squared(volatility: Array | Curve) -> Array | Curve:
    """The rate at which variance accrues."""
    return volatility.replace(rates=volatility.rates**2) if isinstance(volatility, Curve) else volatility**2


def as_rate(name: str, value: Rate) -> Array | Curve:
    if isinstance(value, Sequence) and any(isinstance(each, Curve) for each in value):
        raise ValueError(f"{name} takes one Curve: give each asset its own model, and join them by Assets")
    return value if isinstance(value, Curve) else as_term(name, value)


def as_volatility(value: Rate) -> Array | Curve:
    if not isinstance(volatility := as_rate("volatility", value), Curve):
        return as_term("volatility", value, "non-negative")  # type: ignore[arg-type]
    require("volatility", volatility.rates, lambda rates: rates >= 0, "non-negative")
    totals = volatility.rates**2 * volatility.times
    require("a volatility's square × time", totals, lambda x: np.diff(x) >= -1e-6 * x[1:], "rising along its curve")
    return volatility


def market_terms(spot: Numbers, rate: Rate, dividend_yield: Rate, dividends: Dividends) -> dict[str, Any]:
    """The checked fields that all built-in models share."""
    table = None if dividends is None or not len(dividends) else as_float(dividends)
    if table is not None:
        if table.ndim != 2 or table.shape[1] != 2:
            raise ValueError(f"dividends must be pairs of time and cash, got shape {table.shape}")
        require_finite("dividends", dividends)
        require("each dividend", table[:, 1], lambda cash: cash >= 0, "non-negative")
    return {
        "spot": as_term("spot", spot, "positive"),
        "rate": as_rate("rate", rate),
        "dividend_yield": as_rate("dividend_yield", dividend_yield),
        "dividends": table,
    }


def due(dividends: Array, dates: Array) -> tuple[Array, Array]:
    """Times and cash. One that is paid by today, or after the last date, becomes nothing at some time between."""
    times, cash, horizon = dividends[:, 0], dividends[:, 1] if dividends.shape[1] == 2 else dividends[:, 1:], dates[-1]
    # Rounding must not put a date just before the dividend of its day.
    same = jnp.abs(dates - times[:, None]) <= 8 * jnp.finfo(times.dtype).eps * times[:, None]
    times = jnp.minimum(times, jnp.min(jnp.where(same, dates, jnp.inf), axis=1))
    counts = (times > 0) & (times <= horizon)
    # Off any round date, so that no step is empty.
    idle = horizon * (jnp.arange(len(times)) + 0.618) / (len(times) + 0.236)
    return jnp.where(counts, times, idle), jnp.where(counts, cash.T, 0.0).T


def after_dividend(spots: Array, cash: Array) -> Array:
    """A spot under the cash falls to nothing."""
    return jnp.where(cash > 0, jnp.maximum(spots - cash, 1e-12 * spots), spots - cash)
