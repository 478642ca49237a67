"""Models of one asset each, joined by the correlation of their spots."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.backend import instant, xp
from jais.core.checks import Numbers, require
from jais.finance.models.base import Model
from jais.finance.models.correlation import correlation_matrix, given_the_others, smooth_root
from jais.finance.models.market import Curve
from jais.finance.terms import all_finite

_JUMP_NOISE = 2  # For each step: one number sets their count, and one their sum.
_SAME_RATE = 1e-7


class Assets(Model):
    """Several assets, each under a model of its own, with its smile, jumps and dividends. They share one rate.

    `correlation`, one number or a matrix, is that of the spots' Brownian motions. What is left of any other factor,
    such as a variance, is independent, and so are the jumps. The state is the spots,
    and then the rest of each model's.

    >>> from jais.finance import BlackScholes, Heston
    >>> pair = Assets([BlackScholes(100, 0.03, 0.2), Heston(40, 0.03, 0.09, 2, 0.09, 0.6, -0.7)], correlation=0.5)
    >>> print(pair.start())
    [1.e+02 4.e+01 9.e-02]
    """

    spot: Array
    rate: Array | Curve
    correlation: Array
    models: tuple[Model, ...]  # Without their spots and rates, so that each number stands once.
    root: Array | None  # Of the correlation, within a loop over steps.

    def __init__(self, models: Sequence[Model], correlation: Numbers) -> None:
        if not isinstance(models, Sequence) or not models or not all(isinstance(each, Model) for each in models):
            raise ValueError("Assets needs a list of models, with at least one")
        own = [each.with_arrays() for each in models]
        for number, each in enumerate(own):
            if any(np.ndim(each.rows().get(name, 0)) for name in ("spot", "rate")):
                raise ValueError(f"model {number} of Assets must have one spot and one rate")
            if type(each).deflator is not Model.deflator:
                raise ValueError(f"model {number} of Assets has its own deflator, but they all share one rate")
        self._set(spot=_stacked([each.spot for each in own]), rate=_shared_rate([each.rate for each in own]))
        self._set(correlation=correlation_matrix(correlation, len(own)), root=None)
        self._set(models=tuple(each.replace(spot=None, rate=None) for each in own))

    @property
    def members(self) -> list[Model]:
        """Each asset's model."""
        return [each.replace(spot=self.spot[index], rate=self.rate) for index, each in enumerate(self.models)]

    def _each(self, value: Callable[[Model], Any]) -> Array:
        return jnp.stack([value(each) for each in self.members])

    def _least(self, time: Callable[[Model], Array | None]) -> Array | None:
        times = [own for each in self.members if (own := time(each)) is not None]
        return jnp.min(jnp.stack(times)) if times else None

    def as_it_is_now(self) -> Self:
        return self.replace(models=tuple(each.as_it_is_now() for each in self.models))

    def for_a_loop(self) -> Self:
        return self.replace(root=smooth_root(self.correlation)) if self.root is None else self

    def start(self) -> Array:
        return _joined([jnp.asarray(each.start(), float) for each in self.members])

    @property
    def num_factors(self) -> int:
        return len(self.models) + sum(map(_further_noise, self.members))

    def step(self, state: Array, time: Array, length: Array, noise: Array) -> Array:
        members, count = self.members, len(self.models)
        motions = jnp.sum(jnp.asarray(self.for_a_loop().root) * noise[:count], axis=1)
        factors = jnp.split(state[count:], np.cumsum([len(each.start()) - 1 for each in members])[:-1])
        further = jnp.split(noise[count:], np.cumsum([_further_noise(each) for each in members])[:-1])
        moved = []
        for index, each in enumerate(members):
            own = _turned(each, jnp.append(motions[index], further[index][: each.num_factors - 1]))
            end = jnp.ravel(each.step(jnp.append(state[index], factors[index]), time, length, own))
            if each.jumps is not None:
                end = end.at[0].multiply(jnp.exp(each.jumps.by_step(length[None], further[index][-_JUMP_NOISE:])[0]))
            moved.append(end)
        return _joined(moved)

    @property
    def valid(self) -> Array:
        valid = all_finite((self.rate, smooth_root(self.correlation)))
        return functools.reduce(operator.and_, (each.valid for each in self.members), valid)

    @property
    def cash_dividends(self) -> Array:
        axes, tables = np.eye(len(self.models)), [each.cash_dividends for each in self.members]
        return jnp.vstack([jnp.hstack([own[:, :1], own[:, 1:] * axis]) for own, axis in zip(tables, axes, strict=True)])

    def carry(self, start: Array, end: Array) -> Array:
        """`end` has a last axis of length 1, which becomes that of the assets."""
        return jnp.hstack([each.carry(start, end) for each in self.members])

    def total_variance(self, maturity: Array) -> Array:
        return self._each(lambda each: each.total_variance(maturity))

    def own_variance(self, maturity: Array) -> Array:
        return given_the_others(self._each(lambda each: each.own_variance(maturity)), self.correlation)

    @property
    def vega_level(self) -> Array | None:
        has_all = all(each.vega_level is not None for each in self.members)
        return self._each(lambda each: each.vega_level) if has_all else None

    def more_volatile(self, change: Array) -> Self:
        changed = (each.more_volatile(change[index]) for index, each in enumerate(self.members))
        return self.replace(models=tuple(each.replace(spot=None, rate=None) for each in changed))

    @property
    def order(self) -> int | None:
        """Exact steps have an exact correlation only if their volatilities are constant."""
        return None if all(each.order is None and each.is_conditionally_normal for each in self.members) else 1

    @property
    def doubt(self) -> float:
        return max(each.doubt for each in self.models)

    def active_time(self, maturity: Array) -> Array | None:
        return self._least(lambda each: each.active_time(maturity))

    @property
    def is_continuous(self) -> bool:
        return all(each.is_continuous for each in self.members)

    def is_still(self, maturity: Array) -> Array:
        return jnp.all(self._each(lambda each: each.is_still(maturity)))

    def forward(self, now: Array, times: Array) -> Array | None:
        forwards: list[Any] = [each.forward(now, times) for each in self.members]
        return None if any(each is None for each in forwards) else jnp.hstack(forwards)

    def first_change(self) -> Array | None:
        return self._least(lambda each: each.first_change())

    @property
    def may_refine(self) -> bool:
        return any(each.may_refine for each in self.models)

    def refinement(self, maturity: Array, is_watched: bool) -> Array | None:
        needs: list[Any] = [each.refinement(maturity, is_watched) for each in self.members if each.may_refine]
        return jnp.max(jnp.stack(needs)) if needs else None


@instant
def _stacked(numbers: list[Array]) -> Array:
    return xp.stack(numbers)


def _shared_rate(rates: list[Any]) -> Any:
    """The first, which the others must equal. If they are traced and do not, it is NaN."""
    if all(each is rates[0] for each in rates):
        return rates[0]
    first, *others = (jnp.hstack(jax.tree.leaves(each)) for each in rates)
    gap = jnp.max(jnp.array([jnp.abs(each - first).max() if len(each) == len(first) else 1.0 for each in others]))
    require("the gap between the models' rates", gap, lambda size: size <= _SAME_RATE, "0 (move it into the yields)")
    return rates[0] + jnp.where(gap <= _SAME_RATE, 0.0, jnp.nan)


def _further_noise(model: Model) -> int:
    return model.num_factors - 1 + (0 if model.jumps is None else _JUMP_NOISE)


def _joined(states: list[Array]) -> Array:
    return jnp.concatenate([*(state[:1] for state in states), *(state[1:] for state in states)])


def _turned(model: Model, noise: Array) -> Array:
    """By Householder's reflection, so that the first number drives the spot. It keeps the model's own law."""
    if len(noise) == 1:
        return noise
    loadings = model.spot_loadings()
    side = jnp.where(loadings[0] < 0, -1.0, 1.0)
    mirror = (side * loadings / jnp.sqrt(loadings @ loadings + 1e-36)).at[0].add(1.0)
    return side * (2 * mirror * jnp.sum(mirror * noise) / jnp.sum(mirror**2) - noise)
