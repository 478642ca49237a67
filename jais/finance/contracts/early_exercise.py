"""Early exercise whose terms are a user's functions."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers, as_float, require, require_finite
from jais.core.functions import captured_for, point_of
from jais.core.pytree import Pytree, as_pytree, static
from jais.finance.contracts.custom import one_number
from jais.finance.contracts.exercise import Exercisable, Observation
from jais.finance.models.base import Model
from jais.finance.terms import all_finite, as_times

_SAME_TIME = 1e-6  # Years.
_CLAUSES = ("function", "update", "cash_flow", "redemption")


class Clause(Pytree):
    """A function of the spots, and of whichever other fields of an `Observation` it `takes` by name."""

    function: Callable[..., Any]
    takes: tuple[str, ...] = static()
    is_captured: bool = static(default=False)

    @classmethod
    def of(cls, name: str, function: Callable[..., Any]) -> "Clause":
        held = as_pytree(function)
        try:
            further = list(inspect.signature(function).parameters.values())[1:]
        except ValueError:  # Some compiled functions have no signature.
            further = []
        named = (each for each in further if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD))
        takes = tuple(each.name for each in named if each.default is each.empty)
        if unknown := [each for each in takes if each not in Observation._fields[1:]]:
            raise ValueError(f"{name} takes the spots, and then any of time, state and running; got {unknown[0]!r}")
        return cls(held, takes)

    def captured(self, like: Observation) -> Self:
        function = captured_for(jax.tree_util.Partial(Clause.__call__, self), like.spots, self.named(like))
        return self.replace(function=function, is_captured=True)

    def named(self, seen: Observation) -> dict[str, Any]:
        return {name: getattr(seen, name) for name in self.takes}

    def __call__(self, spots: Array, named: dict[str, Any] | None = None) -> Any:
        return self.function(spots, named or {}) if self.is_captured else self.function(spots, **named or {})


class EarlyExercise(Exercisable):
    """Pays `payoff(spots)` at whichever of `exercise_times` the holder picks, on any number of assets.

    Each function takes the spots on one date, and may then take any of `time`, the model's `state`, and the
    contract's own `running` state, by those names. On a date, `update` comes first, then `cash_flow`, then exercise.

    Args:
        payoff: What exercise pays, which ends the contract.
        exercise_times: When it may.
        times: The dates of `update` and `cash_flow`, among them the `exercise_times`, which are the default.
        running: The running state today: a number or a vector, such as whether a barrier has been touched.
        update: Gives the running state after a date.
        cash_flow: What a date pays, such as a coupon.
        redemption: What the last date pays if there has been no exercise. By default nothing.
        by_issuer: The issuer holds the right, and so makes the price least.

    >>> best_of = EarlyExercise(lambda spots: jnp.maximum(jnp.max(spots) - 100, 0), [1.0, 2.0, 3.0])
    >>> rising_strike = EarlyExercise(lambda spot, time: jnp.maximum(100 + 2 * time - spot, 0), [1.0, 2.0, 3.0])
    """

    function: Clause
    exercise_times: Array
    times: Array | None
    running: Array
    update: Clause | None
    cash_flow: Clause | None
    redemption: Clause | None
    by_issuer: bool = static()

    WHOLE: ClassVar[tuple[str, ...]] = ("exercise_times", "times", "running")

    def __init__(
        self,
        payoff: Callable[..., Any],
        exercise_times: Numbers,
        *,
        times: Numbers | None = None,
        running: Numbers = (),
        update: Callable[..., Any] | None = None,
        cash_flow: Callable[..., Any] | None = None,
        redemption: Callable[..., Any] | None = None,
        by_issuer: bool = False,
    ) -> None:
        self._set(function=Clause.of("payoff", payoff), exercise_times=as_times("exercise_times", exercise_times))
        clauses = {"update": update, "cash_flow": cash_flow, "redemption": redemption}
        self._set(**{name: None if each is None else Clause.of(name, each) for name, each in clauses.items()})
        self._set(times=None if times is None else as_times("times", times))
        self._set(running=as_float(running), by_issuer=bool(by_issuer))
        require_finite("running", running)
        if (update is None) != (self.running.size == 0):
            raise ValueError("a running state needs both running=, its value today, and update=")
        if by_issuer and redemption is None:
            raise ValueError("a contract that its issuer may call needs a redemption, or it never would be called")
        if self.times is not None:
            gaps = jnp.min(self._gaps, axis=0)
            require("each exercise time's distance from times", gaps, lambda gap: gap <= _SAME_TIME, "0")

    def as_it_is_now(self, model: Model) -> Self:
        clauses = {name: each for name in _CLAUSES if (each := getattr(self, name)) is not None}
        needs_state = any("state" in each.takes for each in clauses.values())
        state = jax.eval_shape(model.start).shape if needs_state else ()
        like = Observation(*map(point_of, (model.spot_shape, (), state, self.running.shape)))
        return self.replace(**{name: each.captured(like) for name, each in clauses.items()})

    @property
    def dates(self) -> Array:
        return self.exercise_times if self.times is None else self.times

    @property
    def _gaps(self) -> Array:
        return jnp.abs(self.dates[:, None] - self.exercise_times)

    @property
    def exercise_dates(self) -> Array:
        return jnp.min(self._gaps, axis=1) <= _SAME_TIME

    @property
    def valid(self) -> Array:
        return super().valid & jnp.all(jnp.min(self._gaps, axis=0) <= _SAME_TIME) & all_finite(self.running)

    @property
    def is_option(self) -> bool:
        return self.cash_flow is None and self.redemption is None

    @property
    def side(self) -> int:
        return -1 if self.by_issuer else 1

    @property
    def running_today(self) -> Array:
        return self.running.ravel()

    def payoff(self, spots: Array, /, **named: Array) -> Array:
        return one_number(self.function(spots, named))

    def exercise_value(self, seen: Observation) -> Array:
        return self.payoff(seen.spots, **self._named(self.function, seen))

    def updated(self, seen: Observation) -> Observation:
        if self.update is None:
            return seen
        running = as_float(self.update(seen.spots, self._named(self.update, seen)))
        if running.size != self.running.size:
            raise ValueError(f"update must give the shape of running, {self.running.shape}: got {running.shape}")
        return seen._replace(running=running.ravel())

    def flow(self, seen: Observation) -> Array:
        return self._paid(self.cash_flow, seen)

    def final_value(self, seen: Observation) -> Array:
        return self._paid(self.redemption, seen)

    def _paid(self, clause: Clause | None, seen: Observation) -> Array:
        return jnp.zeros(()) if clause is None else one_number(clause(seen.spots, self._named(clause, seen)))

    def _named(self, clause: Clause, seen: Observation) -> dict[str, Any]:
        return clause.named(seen._replace(running=seen.running.reshape(self.running.shape)))
