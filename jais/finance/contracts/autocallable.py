"""A worst-of autocallable note."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.checks import Numbers, as_float, require, require_positive
from jais.core.pytree import static
from jais.finance.contracts.base import Contract, PricePath
from jais.finance.contracts.seasoned import as_past, check_fixings, whole_path
from jais.finance.terms import all_finite, are_rising, as_term, as_vector

_MAX_LEVEL = 5  # More is taken for a price or a percentage.


class Autocallable(Contract):
    """A note on the worst of some assets, with memory coupons and a knock-in put.

    On each date the performance is the least of spot / `initial`, and every level is a fraction like it.

    Args:
        dates: Of the observations and payments, in years. Past ones are negative.
        initial: Each asset's spot when the note was struck.
        coupon: For one date, as a fraction of the notional. It is paid if the performance is at least
            `coupon_barrier`, and with `memory` so are all that were missed.
        trigger: At a performance of at least this, the note is called: it repays the notional, and ends. One level,
            or one for each date, with infinity where there is no call.
        knock_in: If the last performance is under this, the holder loses the share 1 − performance / `strike` of the
            notional. With `knock_in_on_any_date`, it is enough that any date's is.
        past_fixings: A row of spots for each past date.

    >>> note = Autocallable([0.5, 1, 1.5, 2], initial=[100, 40], coupon=0.04, coupon_barrier=0.7, knock_in=0.6)
    """

    dates: Array
    initial: Array
    coupon: Array
    coupon_barrier: Array
    trigger: Array
    knock_in: Array
    strike: Array
    notional: Array
    past_fixings: Array
    memory: bool = static()
    knock_in_on_any_date: bool = static()

    WHOLE = ("dates", "initial", "trigger", "past_fixings")

    def __init__(
        self,
        dates: Numbers,
        initial: Numbers,
        *,
        coupon: Numbers,
        coupon_barrier: Numbers,
        knock_in: Numbers,
        trigger: Numbers = 1.0,
        strike: Numbers = 1.0,
        notional: Numbers = 100.0,
        memory: bool = True,
        knock_in_on_any_date: bool = False,
        past_fixings: Numbers = (),
    ) -> None:
        self._set(dates=as_vector(as_float(dates)), initial=as_vector(as_float(initial)), trigger=as_float(trigger))
        if self.dates.ndim != 1 or self.initial.ndim != 1 or self.trigger.shape not in ((), self.dates.shape):
            raise ValueError("dates and initial must be vectors, and trigger one level or one for each date")
        self._set(past_fixings=as_past(self.dates, past_fixings), notional=as_term("notional", notional, "positive"))
        self._set(memory=bool(memory), knock_in_on_any_date=bool(knock_in_on_any_date))
        check_fixings(self.past_fixings, self.initial.shape)
        require_positive("initial", initial)
        require_positive("past_fixings", past_fixings)
        require_positive("strike", strike)
        require("coupon", coupon, lambda share: (share >= 0) & (share < 1), "a fraction of the notional, such as 0.02")
        levels = {"coupon_barrier": coupon_barrier, "knock_in": knock_in, "strike": strike}
        for name, level in (levels | {"trigger": trigger}).items():
            require(name, level, _is_level, "a fraction of the initial spots, such as 0.7")
        self._set(coupon=as_float(coupon), **{name: as_float(level) for name, level in levels.items()})
        if count := len(self.past_fixings):
            worst = jnp.min(self.past_fixings.reshape(count, -1) / self.initial, axis=1)
            gaps = worst - jnp.broadcast_to(self.trigger, self.dates.shape)[:count]
            require("past performance − trigger", gaps, lambda gap: gap < 0, "negative, or the note has been called")

    @property
    def schedule(self) -> Array:
        return self.dates[len(self.past_fixings) :]

    @property
    def valid(self) -> Array:
        shared = are_rising(self.schedule) & all_finite(self.past_fixings) & jnp.all(self.initial > 0)
        return shared & jnp.all(self.trigger >= 0) & ~jnp.isnan(sum(self.rows().values())) & (self.strike > 0)

    def check(self, spot_shape: tuple[int, ...]) -> None:
        if self.initial.shape != (spot_shape or (1,)):
            raise ValueError(f"initial has {len(self.initial)} spots, but the model has {np.prod(spot_shape):g} assets")

    def payoffs(self, path: PricePath) -> Array:
        parts = self.breakdown(path)
        return parts["coupons"] + parts["principal"] + parts["put"]

    def breakdown(self, path: PricePath) -> dict[str, Array]:
        """Three values that sum to the price, the chance of a call on each date ahead and of a loss, and the life."""
        path, count = whole_path(path, self.dates, self.past_fixings), len(self.dates)
        worst, discounts = jnp.min(path.spots[1:].reshape(count, -1) / self.initial, axis=1), path.discounts[1:]
        over = worst >= self.trigger
        alive = jnp.cumsum(over) - over == 0
        called, matures, earns = alive & over, ~jnp.any(over), alive & (worst >= self.coupon_barrier)
        ends = 1.0 * called.at[-1].set(alive[-1])
        coupons = jnp.diff(jax.lax.cummax(earns * jnp.arange(1, count + 1)), prepend=0) if self.memory else 1.0 * earns
        is_knocked_in = (jnp.min(worst) if self.knock_in_on_any_date else worst[-1]) < self.knock_in
        loss = (matures & is_knocked_in) * jnp.maximum(1 - worst[-1] / self.strike, 0.0)
        return {
            "coupons": self.notional * self.coupon * (coupons @ discounts),
            "principal": self.notional * (ends @ discounts),
            "put": -self.notional * loss * discounts[-1],
            "call_chance": 1.0 * called[len(self.past_fixings) :],
            "loss_chance": 1.0 * (loss > 0),
            "life": ends @ path.times[1:],
        }


def _is_level(level: np.ndarray) -> np.ndarray:
    return np.asarray((level >= 0) & ((level <= _MAX_LEVEL) | (level == np.inf)))
