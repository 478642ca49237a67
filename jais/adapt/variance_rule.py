"""Direct minimisation of the estimator's variance."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from jais.adapt.descent import Loss, descent_rule
from jais.adapt.rules import RuleAdapter
from jais.core.draws import Draws
from jais.distributions.base import Distribution
from jais.distributions.mixture import with_heavy_tails

if TYPE_CHECKING:
    import optax


def variance_minimization(
    *,
    adapt_steps: int | None = 5,
    defensive: float = 0.1,
    optimizer: "optax.GradientTransformation | None" = None,
    optimizer_steps: int = 50,
) -> RuleAdapter:
    """The adapter of `samplers.variance_minimization`."""
    return RuleAdapter(
        descent_rule(log_second_moment(1, defensive), optimizer, optimizer_steps), adapt_steps, defensive
    )


def log_second_moment(power: int, defensive: float) -> Loss:
    def loss(candidate: Distribution, draws: Draws, weights: Array) -> Array:
        log_ratio = draws.log_proposal - jax.vmap(with_heavy_tails(candidate, defensive).log_density)(draws.points)
        return jax.nn.logsumexp(jnp.where(weights > 0, 2 * jnp.log(weights) + power * log_ratio, -jnp.inf))

    return loss
