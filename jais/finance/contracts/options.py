"""Contracts: what a path pays."""

import abc
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers, as_count, as_float, require
from jais.core.normal import normal_cdf
from jais.core.pytree import Pytree, as_pytree, static
from jais.finance.terms import as_flag, as_term


class Path(Pytree):
    """One path on a contract's dates. Today comes first in `times` and `log_spots`.

    Attributes:
        log_spots: With a last axis for the assets, if there are several.
        variances: Of the log spot over each interval, for a bridge across it.
        unresolved: Variance of the last log spot that was not drawn: the payoff must average over it. The last
            spot is then the mean.
        coin: A uniform number that decides events between dates, or None to weight by their probability.
        slope: If the log spot is a Brownian motion, its drift for a year. A bridge is then exact over any interval.
    """

    times: Array
    log_spots: Array
    variances: Array
    rate: Array
    unresolved: Array | None = None
    coin: Array | None = None
    slope: Array | None = None

    @property
    def discount(self) -> Array:
        return jnp.exp(-self.rate * self.times[-1])


class Contract(Pytree, abc.ABC):
    """What the pricer needs of a contract.

    Attributes:
        elapsed: Years since its dates were laid out, if any. Only theta needs that.
    """

    maturity: Array
    elapsed: Array | None

    @property
    def has_many_regions(self) -> bool:
        """Whether one drift for each part could miss some of the paths that pay."""
        return False

    @property
    def num_monitored(self) -> int | None:
        """How many dates it looks at; None for all times."""
        return 1

    @property
    def valid(self) -> Array:
        """Where the terms are in range."""
        return jnp.isfinite(self.maturity) & (self.maturity >= 0)

    @abc.abstractmethod
    def payoffs(self, path: Path) -> Array:
        """The discounted payoff, as a vector of parts. Each part pays in one region, and gets its own drift."""

    def scores(self, path: Path) -> Array:
        """For each part, a number that rises towards its region."""
        return self.payoffs(path)

    def dates(self, count: int) -> Array:
        """Years from now to each date. As time passes they all come nearer, except a fixing that is today's."""
        if self.elapsed is None or self.num_monitored is None:
            return self._schedule(self.maturity, count)
        schedule = self._schedule(self.maturity + self.elapsed, count)
        return jnp.where(schedule > 0, schedule - self.elapsed, 0.0)

    def _schedule(self, last: Array, count: int) -> Array:
        return last * jnp.arange(1, count + 1) / count

    def known(self, spot: Array) -> tuple[Array, Array]:
        """For each part, whether its value needs no path, and that value."""
        return jnp.zeros(1, bool), jnp.zeros(1)

    def latched(self, spot: Array) -> Self:
        """The same contract, such that no small move of today's spot undoes what has already happened."""
        return self

    def later(self, years: Array) -> Self:
        """The same contract once this much time has passed."""
        return self.replace(maturity=self.maturity - years, elapsed=years)


class Option(Contract):
    """A call or a put on some level of the path."""

    strike: Array
    is_call: Array

    def _set_terms(self, strike: Numbers, maturity: Numbers, is_call: Numbers) -> None:
        self._set(
            strike=as_term("strike", strike, "positive"),
            maturity=as_term("maturity", maturity, "non-negative"),
            is_call=as_flag("is_call", is_call),
            elapsed=None,
        )

    @property
    def sign(self) -> Array:
        """1 for a call and −1 for a put."""
        return jnp.where(self.is_call, 1.0, -1.0)

    @property
    def valid(self) -> Array:
        return super().valid & jnp.isfinite(self.strike) & (self.strike > 0)

    def level(self, path: Path) -> Array:
        """What is compared with the strike."""
        return jnp.exp(path.log_spots[-1])

    def payoff(self, level: Array) -> Array:
        """What the contract pays at this level."""
        return jnp.maximum(self.sign * (level - self.strike), 0.0)

    def mean_payoff(self, forward: Array, variance: Array) -> Array:
        """The mean of `payoff` at a lognormal level."""
        in_asset, in_cash = self._chances(forward, variance)
        return jnp.maximum(self.sign * (forward * in_asset - self.strike * in_cash), 0.0)

    def payoffs(self, path: Path) -> Array:
        level = self.level(path)
        paid = self.payoff(level) if path.unresolved is None else self.mean_payoff(level, path.unresolved)
        return path.discount * paid[None]

    def scores(self, path: Path) -> Array:
        return (self.sign * (self.level(path) / self.strike - 1))[None]

    def _chances(self, forward: Array, variance: Array) -> tuple[Array, Array]:
        deviation = jnp.sqrt(jnp.maximum(variance, 1e-24))
        distance = jnp.log(jnp.maximum(forward / self.strike, 1e-30)) / deviation
        return normal_cdf(self.sign * (distance + deviation / 2)), normal_cdf(self.sign * (distance - deviation / 2))


class European(Option):
    """A call or a put that is exercised at `maturity`, in years, or never."""

    def __init__(self, strike: Numbers, maturity: Numbers, is_call: Numbers = True) -> None:
        self._set_terms(strike, maturity, is_call)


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
        in_asset, in_cash = self._chances(forward, variance)
        return forward * in_asset if self.pays_asset else self.cash * in_cash

    def known(self, spot: Array) -> tuple[Array, Array]:
        return ((self.cash == 0) & (not self.pays_asset))[None], jnp.zeros(1)


class Asian(Option):
    """An option on the mean of evenly spaced fixings from `first_fixing` to `maturity`, paid at maturity.

    `first_fixing` is `maturity / num_fixings` by default. At 0, today's spot is one of the fixings.
    """

    first_fixing: Array
    num_fixings: int = static()
    geometric: bool = static()

    def __init__(
        self,
        strike: Numbers,
        maturity: Numbers,
        num_fixings: int,
        first_fixing: Numbers | None = None,
        is_call: Numbers = True,
        *,
        geometric: bool = False,
    ) -> None:
        self._set_terms(strike, maturity, is_call)
        count = as_count("num_fixings", num_fixings)
        first = self.maturity / count if first_fixing is None else as_term("first_fixing", first_fixing, "non-negative")
        if first.ndim == self.maturity.ndim == 0:
            require("maturity − first_fixing", self.maturity - first, lambda gap: gap >= 0, "non-negative")
        self._set(first_fixing=first, num_fixings=count, geometric=bool(geometric))

    @property
    def num_monitored(self) -> int:
        return self.num_fixings

    @property
    def valid(self) -> Array:
        return super().valid & (self.first_fixing >= 0) & (self.first_fixing <= self.maturity)

    def _schedule(self, last: Array, count: int) -> Array:
        return jnp.linspace(self.first_fixing, last, count) if count > 1 else last[None]

    def level(self, path: Path) -> Array:
        fixings = path.log_spots[1:]
        return jnp.exp(jnp.mean(fixings)) if self.geometric else jnp.mean(jnp.exp(fixings))


class Basket(Option):
    """An option on a weighted sum of several assets at maturity. Negative weights make a spread."""

    weights: Array

    def __init__(self, strike: Numbers, maturity: Numbers, weights: Numbers, is_call: Numbers = True) -> None:
        self._set_terms(strike, maturity, is_call)
        self._set(weights=jnp.atleast_1d(as_float(weights)))

    @property
    def has_many_regions(self) -> bool:
        """Far out of the money, each asset can carry the basket alone."""
        return True

    def level(self, path: Path) -> Array:
        return jnp.sum(self.weights * jnp.exp(path.log_spots[-1]))


class PathPayoff(Contract):
    """Pays `function(spots)` at maturity, for the spots on `num_fixings` evenly spaced dates.

    Today's spot comes first, so `spots` has `num_fixings + 1` rows. The payoff may have any number of regions.

    >>> strangle = PathPayoff(lambda spots: jnp.maximum(spots[-1] - 250, 0) + jnp.maximum(40 - spots[-1], 0), 1.0)
    """

    function: Callable[[Array], Array]
    num_fixings: int = static()

    def __init__(self, function: Callable[[Array], Array], maturity: Numbers, num_fixings: int = 1) -> None:
        self._set(
            function=as_pytree(function),
            elapsed=None,
            maturity=as_term("maturity", maturity, "non-negative"),
            num_fixings=as_count("num_fixings", num_fixings),
        )

    @property
    def num_monitored(self) -> int:
        return self.num_fixings

    @property
    def has_many_regions(self) -> bool:
        return True

    def payoffs(self, path: Path) -> Array:
        paid = as_float(self.function(jnp.exp(path.log_spots)))
        if paid.size != 1:
            raise ValueError(f"a payoff must be one number, got shape {paid.shape}")
        return path.discount * paid.reshape(1)
