"""The derivatives of a book's value, VaR and ES in its positions, its market and the level."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jais.core import replicates
from jais.core.checks import as_float
from jais.core.compiling import compiled
from jais.core.margins import continuous
from jais.core.pytree import Pytree
from jais.core.replicates import Jacobian
from jais.core.varied import Varied, blank, jacobian
from jais.estimators.quantiles import TailRisk
from jais.estimators.slopes import Sample
from jais.estimators.tail_slopes import beyond, tail_slopes
from jais.finance.risk.book import Book
from jais.tasks.differentiating import moving_as


class _Unknown(Pytree):
    like: Array

    def along(self, direction: Array, replicate: Array | None) -> Array:
        return jnp.broadcast_to(jnp.nan * jnp.sum(direction), self.like.shape)


@compiled(3)
def risk_slopes(terms: Varied, result: Any, sample: Sample, num_steps: int) -> Any:
    """For a `PortfolioRisk`. The derivatives of its contributions and its scenario are NaN."""

    def book(terms: Any) -> Book:
        return Book.of(terms[0], terms[1], num_steps)

    def integrand(terms: Any, _: None, noise: Array) -> tuple[Array, float]:
        loss = continuous(lambda terms, noise: book(terms).losses(noise[None]))
        return beyond(loss(terms[0], noise), terms[1]), 0.0

    risk, numbers = TailRisk(result.value_at_risk, result.expected_shortfall), terms.numbers
    tail_change = jax.grad(lambda numbers: as_float(terms.at(numbers)[2]))(numbers)
    changes = tail_slopes(integrand, terms, risk, sample, terms.tree[2], tail_change)
    value = jacobian(lambda numbers: book(terms.at(numbers)).value, numbers)
    unknown = jax.tree.map(_Unknown, (result.contributions.value, result.scenario))
    return blank(result).replace(
        contributions=blank(result.contributions).replace(value=unknown[0]),
        scenario=unknown[1],
        value=Jacobian(jnp.broadcast_to(value, (replicates.COUNT, len(numbers)))),
        value_at_risk=moving_as(risk.value_at_risk, changes[0]),
        expected_shortfall=moving_as(risk.expected_shortfall, changes[1]),
    )
