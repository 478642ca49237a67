"""What the pricer needs of a model. Rates are continuously compounded fractions, and times are in years."""

import abc
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jais.finance.models.jumps import Jumps
from jais.finance.models.market import Curve, accrued
from jais.finance.offers import Offering
from jais.finance.terms import all_finite

_ROUGH_STEPS = 8
_SHORT_STEP = 1e-6  # Years.


class Conditional(NamedTuple):
    """Each step of the log spots, which is normal given the model's other factors.

    Attributes:
        growth: The log of the spots' mean growth, without the carry.
        variance: Of the whole step.
        unresolved: The part of it that is left to the spots' own noise.
        skew: The regression of `variance` on the log spot within the step; None if it is constant there.
        factors: The rest of the state at the step's end; None if that does not move.
    """

    growth: Array
    variance: Array
    unresolved: Array
    skew: Array | None = None
    factors: Array | None = None


class Model(Offering, abc.ABC):
    """How noise becomes a path. Subclass it with the fields `spot` and `rate`, any of your own, and `step`.

    The subclass is a frozen dataclass and a pytree. `spot` is a number, or a vector for several assets, and `rate`
    a number or a `Curve`. Vega moves the field `volatility`, if there is one. All else has a safe default.

    >>> class Bachelier(Model):
    ...     spot: float
    ...     rate: float
    ...     volatility: float
    ...
    ...     def step(self, state, time, length, noise):
    ...         return state * (1 + self.rate * length) + self.volatility * length**0.5 * noise
    """

    if TYPE_CHECKING:
        spot: Array
        rate: Array | Curve

    OFFERS: ClassVar[tuple[str, ...]] = (
        *("order", "is_continuous", "is_lognormal", "is_conditionally_normal", "is_still"),
        *("forward", "brownian", "refinement", "first_change", "own_variance", "explosion_time", "spot_loadings"),
        *("doubt", "active_time"),
    )

    @abc.abstractmethod
    def step(self, state: Array, time: Array, length: Array, noise: Array) -> Array:
        """The state at `time + length` under the pricing measure, from `num_factors` standard normal numbers."""

    def start(self) -> Array:
        """Today's state: a vector of the spots, and then of whatever else moves."""
        return jnp.atleast_1d(jnp.asarray(self.spot, float))

    @property
    def num_factors(self) -> int:
        """The Brownian motions: by default one for each entry of the state."""
        return len(self.start())

    @property
    def valid(self) -> Array:
        """Where the parameters are in range."""
        return all_finite(self)

    @property
    def jumps(self) -> Jumps | None:
        """Of the log spot, which the pricer adds after each step."""
        return None

    @property
    def cash_dividends(self) -> Array:
        """A row for each: its time, and the cash of each asset. The pricer takes them off the spot."""
        return jnp.zeros((0, 2))

    @property
    def spot_shape(self) -> tuple[int, ...]:
        return jnp.shape(self.spot)

    def spots(self, state: Array) -> Array:
        return state[: jnp.size(self.spot)].reshape(self.spot_shape)

    def carry(self, start: Array, end: Array) -> Array:
        """The log growth that a step must give the mean spot: the rate, less any yield and the jumps' own growth."""
        growth = accrued(self.rate, start, end) - accrued(getattr(self, "dividend_yield", jnp.zeros(())), start, end)
        return growth if self.jumps is None else growth - self.jumps.growth * (end - start)

    def deflator(self, state: Array, time: Array) -> Array | None:
        """If rates are random: today's value of 1 that is paid at `time`, on a path that reaches this state.

        That is one over the numeraire, so the state holds the bank account or its log. By default `rate` discounts.
        """
        return None

    @property
    def curves(self) -> list[Curve]:
        """Among its fields."""
        return [each for each in vars(self).values() if isinstance(each, Curve)]

    def for_a_loop(self) -> Self:
        """With what all its steps share worked out, which XLA would do again in each."""
        return self

    def as_it_is_now(self) -> Self:
        """With any function that it holds captured. What that closes over then counts among the terms."""
        return self

    def bridge_variance(self, state: Array, time: Array, length: Array) -> Array:
        """Of the log spots over a short step, for what happens within it."""
        slopes = jax.jacfwd(lambda noise: self.spots(self.step(state, time, length, noise)))(
            jnp.zeros(self.num_factors)
        )
        return jnp.sum(slopes**2, axis=-1) / self.size_of(self.spots(state)) ** 2

    def total_variance(self, maturity: Array) -> Array:
        """Roughly, of each log spot. It only sizes the bumps of derivatives."""
        length, start = maturity / _ROUGH_STEPS, self.start()
        times = length * (jnp.arange(_ROUGH_STEPS) + 0.5)
        return jnp.sum(jax.vmap(self.bridge_variance, (None, 0, None))(start, times, length), axis=0) + 1e-6 * maturity

    @staticmethod
    def size_of(spots: Array) -> Array:
        """A positive unit for spots, which in some models may be zero or less."""
        return jnp.where(spots == 0, 1.0, jnp.abs(spots))

    @property
    def vega_level(self) -> Array | None:
        """The volatility that vega moves; None if there is none."""
        return getattr(self, "volatility", None)

    def more_volatile(self, change: Array) -> Self:
        """The model with `change` added to that volatility."""
        return self.replace(volatility=self.vega_level + change)  # type: ignore[operator]

    # The offers.

    @property
    def order(self) -> int | None:
        """The power of a step's length in the error of a price; None if steps are exact."""
        return 1

    @property
    def doubt(self) -> float:
        """How far that error may stray from its order. See `Timeline.extrapolated`."""
        return 0.0

    def active_time(self, maturity: Array) -> Array | None:
        """If the first steps err most: the time into which they should crowd."""
        return None

    @property
    def is_continuous(self) -> bool:
        """Whether each path moves continuously with the parameters, so that it can be differentiated."""
        return False

    @property
    def is_lognormal(self) -> bool:
        """Whether the log spots are normal with the variance `total_variance`, about the `forward`."""
        return False

    @property
    def is_conditionally_normal(self) -> bool:
        """Whether `conditional` holds, which spares the pricer a loop over the steps."""
        return False

    def conditional(self, lengths: Array, shocks: Array) -> Conditional:
        """For steps of these lengths, from a row of noise for each: that of the factors beyond the spots' own."""
        raise NotImplementedError

    def conditional_in_shares(self, lengths: Array, shocks: Array, during: Array) -> Conditional:
        """`conditional`, with the other factors drawn under the spot's own measure `during` some steps.

        Only a model with an `explosion_time` needs it.
        """
        raise NotImplementedError

    def explosion_time(self, order: Array | float) -> Array | None:
        """From when on the spot's moment of this order, under 0 or over 1, is infinite; None if that is not known."""
        return None

    def own_variance(self, maturity: Array) -> Array:
        """The part of `total_variance` that smooths a price in each spot: without jumps, and given the other spots."""
        return self.total_variance(maturity)

    def correlated(self, noise: Array) -> Array:
        """The spots' own noise for `conditional`, from independent numbers along the last axis."""
        return noise

    def spot_loadings(self) -> Array:
        """Of one spot: the weight of each factor in its Brownian motion, as it is today, up to a positive multiple."""
        start, short = jnp.asarray(self.start(), float), jnp.asarray(_SHORT_STEP)
        slopes = jax.jacfwd(lambda noise: self.step(start, 0 * short, short, noise)[0])(jnp.zeros(self.num_factors))
        return jnp.asarray(slopes)

    def is_still(self, maturity: Array) -> Array:
        """Whether there is only one path."""
        return maturity == 0

    def forward(self, now: Array, times: Array) -> Array | None:
        """The mean spots, if they are known."""
        return None

    @property
    def brownian(self) -> tuple[Array, Array] | None:
        """If the log spot is a Brownian motion and the rate is flat: its drift for a year, and the rate."""
        return None

    def first_change(self) -> Array | None:
        """If its coefficients depend on time, how long they are smooth from today on. Theta then looks only ahead."""
        return jnp.min(jnp.array([jnp.inf, *(curve.times[0] for curve in self.curves)]))

    @property
    def may_refine(self) -> bool:
        """Whether `refinement` can give a number."""
        return type(self).refinement is not Model.refinement

    def refinement(self, maturity: Array, is_watched: bool) -> Array | None:
        """How many times the default number of steps these terms call for; None if that is always enough."""
        return None
