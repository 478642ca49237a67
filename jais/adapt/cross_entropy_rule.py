"""The cross-entropy method."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.adapt.descent import descent_rule
from jais.adapt.guide import Guide
from jais.adapt.rules import Rule, RuleAdapter
from jais.core.checks import require_positive
from jais.core.draws import Draws
from jais.distributions.base import Distribution
from jais.distributions.elliptical import Elliptical

if TYPE_CHECKING:
    import optax


def cross_entropy(
    *,
    adapt_steps: int | None = 5,
    defensive: float = 0.1,
    min_scale: ArrayLike | None = None,
    mean_only: bool = False,
    optimizer: "optax.GradientTransformation | None" = None,
    optimizer_steps: int = 50,
) -> RuleAdapter:
    """The adapter of `samplers.cross_entropy`, which explains the arguments."""
    if optimizer is None:
        return RuleAdapter(closed_form_rule(min_scale, mean_only), adapt_steps, defensive)
    if min_scale is not None or mean_only:
        raise ValueError("min_scale and mean_only apply to the closed-form fit, not to an optimizer")
    return RuleAdapter(descent_rule(_cross_entropy, optimizer, optimizer_steps), adapt_steps, defensive)


def closed_form_rule(min_scale: ArrayLike | None = None, mean_only: bool = False) -> Rule:
    """The family's own weighted maximum-likelihood fit."""
    if min_scale is not None:
        require_positive("min_scale", min_scale)

    def update(key: Array, proposal: Distribution, memory: Any, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        if min_scale is None and not mean_only:
            return proposal.fit(draws.points, guide.weights, guide.exploring), memory
        if not isinstance(proposal, Elliptical):
            raise ValueError("min_scale and mean_only apply to Gaussian and Student-t proposals only")
        if mean_only:
            fitted = proposal.fit_mean(draws.points, guide.weights)
        else:
            fitted = proposal.fit(draws.points, guide.weights, guide.exploring)
        return fitted if min_scale is None else fitted.floored(min_scale), memory

    return Rule(update)


def _cross_entropy(candidate: Distribution, draws: Draws, weights: Array) -> Array:
    return -weights @ jnp.where(weights > 0, jax.vmap(candidate.log_density)(draws.points), 0.0)
