"""Calls and puts on the spots of one date."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers, as_float
from jais.core.normal import normal_cdf
from jais.core.pytree import static
from jais.finance.contracts.base import Contract, Control, PricePath, evenly_spaced, forward_control
from jais.finance.models.base import Model
from jais.finance.terms import Range, as_flag, as_term


class Option(Contract):
    """A call or a put on some level of the path."""

    maturity: Array
    strike: Array
    is_call: Array

    MAY_FLOAT: ClassVar[bool] = False  # Whether the path may set the strike.

    def _set_terms(self, strike: Numbers | None, maturity: Numbers, is_call: Numbers, kind: Range = "positive") -> None:
        if strike is None and not self.MAY_FLOAT:
            raise ValueError(f"{type(self).__name__} needs a strike")
        self._set(
            strike=None if strike is None else as_term("strike", strike, kind),
            maturity=as_term("maturity", maturity, "non-negative"),
            is_call=as_flag("is_call", is_call),
        )

    @property
    def dates(self) -> Array:
        return self.maturity[None]

    @property
    def sign(self) -> Array:
        """1 for a call and −1 for a put."""
        return jnp.where(self.is_call, 1.0, -1.0)

    @property
    def valid(self) -> Array:
        return jnp.isfinite(sum(self.rows().values())) & (self.maturity >= 0) & self._has_valid_strike

    @property
    def _has_valid_strike(self) -> Array | bool:
        return self.strike is None or self.strike > 0

    def check(self, spot_shape: tuple[int, ...]) -> None:
        if spot_shape:
            raise ValueError(f"{type(self).__name__} is on one asset: for several, use Basket or PathPayoff")

    def level(self, path: PricePath) -> Array:
        """What is compared with the strike."""
        return path.spots[-1]

    def payoff(self, level: Array) -> Array:
        """What the contract pays at this level."""
        return jnp.maximum(self.sign * (level - self.strike), 0.0)

    def mean_payoff(self, forward: Array, variance: Array) -> Array:
        """The mean of `payoff` at a lognormal level."""
        return black(forward, self.strike, variance, self.sign)

    def payoffs(self, path: PricePath) -> Array:
        level = self.level(path)
        paid = self.payoff(level) if path.unresolved is None else self.mean_payoff(level, path.unresolved)
        return path.discount * paid[None]

    def scores(self, path: PricePath) -> Array:
        return (self.sign * (self.level(path) - self.strike) / jnp.max(Model.size_of(path.spots[0])))[None]

    def control(self, path: PricePath, model: Model) -> Control | None:
        return forward_control(path, model)

    @property
    def has_many_regions(self) -> bool:
        return False

    @property
    def is_continuous(self) -> bool:
        return True


def black(forward: Array, strike: Array, variance: Array, sign: Array, moneyness: Array | None = None) -> Array:
    """The mean payoff of a call or a put on a lognormal level. `moneyness`, log(forward / strike), saves a log."""
    in_asset, in_cash = _chances(forward, strike, variance, sign, moneyness)
    return jnp.maximum(sign * (forward * in_asset - strike * in_cash), 0.0)


def _chances(
    forward: Array, strike: Array, variance: Array, sign: Array, moneyness: Array | None = None
) -> tuple[Array, Array]:
    deviation = jnp.sqrt(jnp.maximum(variance, 1e-24))
    distance = (jnp.log(jnp.maximum(forward / strike, 1e-30)) if moneyness is None else moneyness) / deviation
    return normal_cdf(sign * (distance + deviation / 2)), normal_cdf(sign * (distance - deviation / 2))


class WatchedOption(Option):
    """One that looks at the spot at all times, or else today and on `num_fixings` evenly spaced dates."""

    num_fixings: int | None = static()

    @property
    def dates(self) -> Array:
        return evenly_spaced(self.maturity, self.num_fixings or 1)

    @property
    def is_watched(self) -> bool:
        return self.num_fixings is None


class KnockOption(WatchedOption):
    """One that dies or comes alive at a level, which is its `room` away."""

    def first_bend(self, spot: Array) -> tuple[Array, Array]:
        return super().first_bend(spot)[0], jnp.log1p(self.room(spot) / Model.size_of(spot))


class European(Option):
    """A call or a put that is exercised at `maturity`, in years, or never."""

    def __init__(self, strike: Numbers, maturity: Numbers, is_call: Numbers = True) -> None:
        self._set_terms(strike, maturity, is_call)

    @property
    def is_vanilla(self) -> bool:
        return True

    @property
    def averages_last_spot(self) -> bool:
        return True

    @property
    def drift_follows_strike(self) -> bool:
        return True


class Digital(Option):
    """Pays `cash` if it ends in the money. With `pays_asset` it pays one unit of the asset, and `cash` is not used."""

    cash: Array
    pays_asset: bool = static()

    def __init__(
        self,
        strike: Numbers,
        maturity: Numbers,
        is_call: Numbers = True,
        *,
        cash: Numbers = 1.0,
        pays_asset: bool = False,
    ) -> None:
        self._set_terms(strike, maturity, is_call)
        self._set(cash=as_term("cash", cash), pays_asset=bool(pays_asset))

    def payoff(self, level: Array) -> Array:
        return jnp.where(self.sign * (level - self.strike) > 0, level if self.pays_asset else self.cash, 0.0)

    def mean_payoff(self, forward: Array, variance: Array) -> Array:
        in_asset, in_cash = _chances(forward, self.strike, variance, self.sign)
        return forward * in_asset if self.pays_asset else self.cash * in_cash

    def known(self, spot: Array) -> tuple[Array, Array]:
        return ((self.cash == 0) & (not self.pays_asset))[None], jnp.zeros(1)

    @property
    def is_continuous(self) -> bool:
        return False

    @property
    def averages_last_spot(self) -> bool:
        return True

    @property
    def drift_follows_strike(self) -> bool:
        return True


class Basket(Option):
    """An option on a weighted sum of several assets at maturity.

    Negative weights make a spread, and with a strike of 0 an exchange option. The strike may be negative too.
    """

    weights: Array

    WHOLE: ClassVar[tuple[str, ...]] = ("weights",)

    def __init__(self, strike: Numbers, maturity: Numbers, weights: Numbers, is_call: Numbers = True) -> None:
        self._set_terms(strike, maturity, is_call, "finite")
        self._set(weights=jnp.atleast_1d(as_float(weights)))

    @property
    def _has_valid_strike(self) -> bool:
        return True

    def check(self, spot_shape: tuple[int, ...]) -> None:
        if not spot_shape or self.weights.shape not in ((1,), spot_shape):
            raise ValueError("a basket needs a model of several assets, such as Assets, and a weight for each")

    def level(self, path: PricePath) -> Array:
        return jnp.sum(self.weights * path.spots[-1])

    def control(self, path: PricePath, model: Model) -> Control | None:
        return forward_control(path, model, self.weights)

    @property
    def has_many_regions(self) -> bool:
        """Far out of the money, each asset can carry the basket alone."""
        return True
