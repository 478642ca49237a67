"""Contracts that their holder or their issuer may end early."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers
from jais.core.pytree import take
from jais.finance.contracts.base import Contract, PricePath
from jais.finance.contracts.options import European
from jais.finance.models.base import Model
from jais.finance.terms import are_rising, as_flag, as_term, as_times


class Observation(NamedTuple):
    """What a contract sees on one date: also the model's `state`, and its own `running` one as a vector."""

    spots: Array
    time: Array
    state: Array
    running: Array


class Exercisable(Contract):
    """Pays `payoff` once, on one of its dates or, if it is watched, at any time. By default the holder chooses."""

    def __init_subclass__(cls) -> None:
        if "payoffs" in vars(cls):
            raise ValueError(f"{cls.__name__} may be exercised early, so it must override payoff and not payoffs")
        super().__init_subclass__()

    @abc.abstractmethod
    def payoff(self, spots: Array, /) -> Array:
        """What exercise pays at these spots."""

    @property
    def can_exercise(self) -> bool:
        return True

    @property
    def is_option(self) -> bool:
        """Whether it pays nothing but `payoff`, which the holder may let lapse."""
        return True

    @property
    def side(self) -> int:
        """1 if the holder chooses, and −1 if the issuer does."""
        return 1

    @property
    def exercise_dates(self) -> Array:
        """Which of its dates allow exercise."""
        return jnp.ones(len(self.schedule), bool)

    @property
    def running_today(self) -> Array:
        return jnp.zeros(0)

    def updated(self, seen: Observation) -> Observation:
        """With the running state after one of its dates."""
        return seen

    def exercise_value(self, seen: Observation) -> Array:
        return self.payoff(seen.spots)

    def flow(self, seen: Observation) -> Array:
        """What it pays on each date that it lives to, before any exercise."""
        return jnp.zeros(())

    def final_value(self, seen: Observation) -> Array:
        """What it pays on its last date if it is not exercised."""
        return jnp.zeros(())

    def payoffs(self, path: PricePath) -> Array:
        """If whoever chooses knows the path."""
        if self.is_watched:
            assert path.log_ends is not None
            paid = jax.vmap(self.payoff)(path.spots) * path.discounts
            paid = jnp.append(paid, jax.vmap(self.payoff)(jnp.exp(path.log_ends)) * path.discounts[1:])
            return jnp.max(paid, initial=0.0)

        def observe(running: Array, date: Any) -> tuple[Array, Observation]:
            seen = self.updated(Observation(*date, running))  # type: ignore[call-arg]
            return seen.running, seen

        dates = take((path.spots, path.times, path.states), slice(1, None))
        seen, discounts = jax.lax.scan(observe, self.running_today, dates)[1], path.discounts[1:]
        flows = jnp.cumsum(jax.vmap(self.flow)(seen) * discounts)
        exercised = flows + jax.vmap(self.exercise_value)(seen) * discounts
        kept = flows[-1] + self.final_value(take(seen, -1)) * discounts[-1]
        return self.side * jnp.max(self.side * jnp.append(jnp.where(self.exercise_dates, exercised, kept), kept))


class _CallOrPut(Exercisable):
    strike: Array
    is_call: Array

    @property
    def sign(self) -> Array:
        """1 for a call and −1 for a put."""
        return jnp.where(self.is_call, 1.0, -1.0)

    def payoff(self, spots: Array, /) -> Array:
        return jnp.maximum(self.sign * (spots - self.strike), 0.0)

    def check(self, spot_shape: tuple[int, ...]) -> None:
        if spot_shape:
            raise ValueError(f"{type(self).__name__} is on one asset: for several, use EarlyExercise")


class American(_CallOrPut):
    """A call or a put that may be exercised at any time up to `maturity`, today too."""

    maturity: Array

    def __init__(self, strike: Numbers, maturity: Numbers, is_call: Numbers = True) -> None:
        self._set(**vars(European(strike, maturity, is_call)))

    @property
    def dates(self) -> Array:
        return self.maturity[None]

    @property
    def is_watched(self) -> bool:
        return True

    def active_time(self, model: Model) -> Array:
        """If the carry takes the spot away from the payoff: when it has outrun the noise, and the way to the strike."""
        away = -self.sign * model.carry(jnp.zeros(()), self.maturity)
        distance = jnp.abs(jnp.log(Model.size_of(model.spot) / self.strike))
        share = model.total_variance(self.maturity) / away**2 + distance / away
        return jnp.where(away > 0, share * self.maturity, jnp.inf)

    @property
    def valid(self) -> Array:
        return jnp.isfinite(self.strike + self.maturity + self.is_call) & (self.strike > 0) & (self.maturity >= 0)


class Bermudan(_CallOrPut):
    """A call or a put that may be exercised at any of `exercise_times`."""

    exercise_times: Array

    WHOLE: ClassVar[tuple[str, ...]] = ("exercise_times",)

    def __init__(self, strike: Numbers, exercise_times: Numbers, is_call: Numbers = True) -> None:
        self._set(strike=as_term("strike", strike, "positive"), is_call=as_flag("is_call", is_call))
        self._set(exercise_times=as_times("exercise_times", exercise_times))

    @property
    def dates(self) -> Array:
        return self.exercise_times

    @property
    def valid(self) -> Array:
        return jnp.isfinite(self.strike + self.is_call) & (self.strike > 0) & are_rising(self.exercise_times)
