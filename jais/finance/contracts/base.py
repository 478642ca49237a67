"""What the pricer needs of a contract."""

import abc
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jais.core.pytree import Pytree
from jais.finance.models.base import Model
from jais.finance.offers import Offering
from jais.finance.terms import are_rising


class PricePath(Pytree):
    """One path on a contract's dates, or on every step if it is watched at all times. Today comes first.

    Attributes:
        times: In years.
        spots: At each time, with a last axis for the assets if there are several.
        log_spots: Their logs.
        discounts: Today's value of 1 that is paid at each time.
        variances: If it is watched: of the log spot over each step, for a bridge across it.
        log_ends: If it is watched: where each bridge ends, which is before any jump or dividend.
        states: The model's state at each time: the spots, and then such as Heston's variance.
    """

    times: Array
    spots: Array
    log_spots: Array
    discounts: Array
    variances: Array | None = None
    log_ends: Array | None = None
    # Variance of the last log spot that was not drawn: the payoff must average over it. The last spot is then the mean.
    unresolved: Array | None = None
    # A uniform number that decides events between steps, or None to weight by their probability.
    coin: Array | None = None
    # The model's. A bridge is then exact over any interval.
    brownian: tuple[Array, Array] | None = None
    # How each of `variances` changes with the log spot within its step, if the model's steps follow that.
    skews: Array | None = None
    # What its payoffs count for, if paths are drawn under another numeraire. The pricer applies it.
    weight: Array | None = None
    states: Array | None = None

    @property
    def discount(self) -> Array:
        """At the last date."""
        return self.discounts[-1]

    @property
    def log_corners(self) -> Array:
        """The log spots that `bridges` join, or all if it is not watched."""
        return self.log_spots if self.log_ends is None else jnp.concatenate([*self.bridges()[:2], self.log_spots[-1:]])

    def with_past(self, times: Array, fixings: Array) -> "PricePath":
        """With past dates between today and the others. What they paid is gone, so their discounts are 0."""

        def inserted(past: Array, values: Array) -> Array:
            return jnp.concatenate([values[:1], past.reshape(len(times), *values.shape[1:]), values[1:]])

        assert self.states is not None
        rows = fixings.reshape(len(times), -1)
        states = jnp.pad(rows, ((0, 0), (0, self.states.shape[1] - rows.shape[1])), constant_values=jnp.nan)
        past = {"times": times, "spots": rows, "log_spots": jnp.log(rows), "discounts": 0 * times, "states": states}
        return self.replace(**{name: inserted(values, getattr(self, name)) for name, values in past.items()})

    def bridges(self) -> tuple[Array, Array, Array]:
        """Their starts, ends and variances: a single one where that is exact."""
        assert self.variances is not None
        assert self.log_ends is not None
        if self.brownian is None:
            return self.log_spots[:-1], self.log_ends, jnp.maximum(self.variances, 1e-18)
        return self.log_spots[:1], self.log_spots[-1:], jnp.maximum(jnp.sum(self.variances, keepdims=True), 1e-18)

    def towards(self, level: Array, variances: Array) -> Array:
        """The variances of the bridges that touch a log level.

        Such a bridge's volatility runs from its own to that at the level, so the Lamperti distance is set by the mean
        of the two. With its own alone, the chance of a touch errs by the root of the step.
        """
        if self.skews is None or self.log_ends is None:
            return variances
        at_level = variances + self.skews * (level - (self.log_spots[:-1] + self.log_ends) / 2)
        return ((jnp.sqrt(jnp.maximum(variances, 1e-18)) + jnp.sqrt(jnp.maximum(at_level, 1e-18))) / 2) ** 2


class Control(NamedTuple):
    """A discounted payoff of the path, its known price, and whether it pays where the contract does."""

    payoff: Array
    price: Array
    matched: bool = False


class Contract(Offering, abc.ABC):
    """What is paid on a path. Subclass it with `dates`, as a field or a property, any other terms, and `payoffs`.

    The subclass is a frozen dataclass and a pytree. `dates` is a rising vector of years from today. All else has a
    safe default. A field of type `int`, `bool` or `str` is static. For `price_chain`, list in `WHOLE` the fields that
    all rows share.

    >>> class Cliquet(Contract):
    ...     dates: Array
    ...     cap: float
    ...
    ...     def payoffs(self, path):
    ...         return jnp.clip(path.spots[1:] / path.spots[:-1] - 1, 0, self.cap) @ path.discounts[1:]
    """

    if TYPE_CHECKING:

        @property
        def dates(self) -> Array: ...

    OFFERS: ClassVar[tuple[str, ...]] = (
        *("has_many_regions", "is_continuous", "is_vanilla", "averages_last_spot", "rests_on_last_date"),
        *("drift_follows_strike", "first_bend", "scores", "known", "control", "closed_form"),
    )
    WHOLE: ClassVar[tuple[str, ...]] = ("dates",)

    @abc.abstractmethod
    def payoffs(self, path: PricePath) -> Array:
        """All that it pays on a path, discounted to today: one number, or a vector of parts that are summed."""

    @property
    def schedule(self) -> Array:
        return jnp.atleast_1d(jnp.asarray(self.dates, float))

    @property
    def horizon(self) -> Array:
        """The last date."""
        return self.schedule[-1]

    @property
    def is_watched(self) -> bool:
        """Whether it looks at all times up to its last date."""
        return False

    @property
    def can_exercise(self) -> bool:
        """Whether the holder chooses when it pays."""
        return False

    @property
    def valid(self) -> Array:
        """Where the terms are in range."""
        return are_rising(self.schedule)

    def check(self, spot_shape: tuple[int, ...]) -> None:
        """Raise `ValueError` if it does not suit spots of this shape."""

    def parts(self, path: PricePath) -> Array:
        """`payoffs` as a vector."""
        return jnp.asarray(self.payoffs(path), float).ravel()

    def breakdown(self, path: PricePath) -> dict[str, Array]:
        """By name, the quantities of a path whose means `jais.finance.breakdown` gives."""
        return {"payoffs": self.parts(path)}

    def as_it_is_now(self, model: Model) -> Self:
        """With any function that it holds captured. What that closes over then counts among the terms."""
        return self

    def active_time(self, model: Model) -> Array | None:
        """If it is watched: the time within which most is decided. Steps crowd there, if that is early."""
        return None

    def latched(self, spot: Array) -> Self:
        """The same contract, such that no small move of today's spot undoes what has already happened."""
        return self

    def held(self, spot: Array) -> tuple[Self, Array] | None:
        """If Greeks may move the spot only one way: the contract that they are taken on, and that way as ±1."""
        return None

    def room(self, spot: Array) -> Array:
        """How far today's spot is from a level at which the price breaks."""
        return jnp.full(jnp.shape(spot), jnp.inf)

    # The offers.

    @property
    def has_many_regions(self) -> bool:
        """Whether one drift for each part could miss some of the paths that pay."""
        return True

    @property
    def is_continuous(self) -> bool:
        """Whether the payoff has no jump, so that it can be differentiated on each path."""
        return False

    @property
    def is_vanilla(self) -> bool:
        """Whether it is a European call or put."""
        return False

    @property
    def averages_last_spot(self) -> bool:
        """Whether it pays on the spot of its one date, and honours `PricePath.unresolved`."""
        return False

    @property
    def rests_on_last_date(self) -> bool:
        """Whether the last spot matters more than the path's mean."""
        return True

    @property
    def drift_follows_strike(self) -> bool:
        """Whether it has a positive `strike`, and a drift for one such serves those within half a deviation."""
        return False

    def first_bend(self, spot: Array) -> tuple[Array, Array]:
        """No jump or kink of the payoff is sharper than one at this time, and this far from the spot in logs."""
        dates = self.schedule
        return jnp.min(jnp.where(dates > 0, dates, self.horizon)), jnp.zeros(())

    def scores(self, path: PricePath) -> Array:
        """For each part, a number that rises towards its region."""
        return self.parts(path)

    def known(self, spot: Array) -> tuple[Array, Array] | None:
        """For each part, whether its value needs no path, and that value."""
        return None

    def control(self, path: PricePath, model: Model) -> Control | None:
        """A payoff that moves with this one. It is never the contract's own closed form, which must stay a check."""
        return None

    def closed_form(self, model: Model) -> Array | None:
        """A user's exact price, for `jais.finance.closed_form`."""
        return None


def forward_control(
    path: PricePath, model: Model, weights: Array | float = 1.0, dates: slice = slice(-1, None)
) -> Control | None:
    """The mean of the spots on some dates, paid on the last."""
    forwards = model.forward(path.times[0], path.times[dates].reshape(-1, *(1,) * len(model.spot_shape)))
    if forwards is None:
        return None
    return Control(path.discount * jnp.mean(weights * path.spots[dates]), path.discount * jnp.mean(weights * forwards))


def evenly_spaced(last: Array, count: int) -> Array:
    return last * (jnp.arange(1, count + 1) / count)
