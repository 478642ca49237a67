"""Adapting a mixture, by soft or by hard assignment of the draws to its components."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.adapt.cross_entropy_rule import closed_form_rule
from jais.adapt.guide import Guide
from jais.adapt.rules import Rule, RuleAdapter
from jais.core.checks import Numbers, as_count
from jais.core.draws import Draws
from jais.distributions.gaussian import Gaussian
from jais.distributions.mixture import Mixture, with_heavy_tails
from jais.distributions.uniform import Uniform


def mixture_em(start: Mixture | None = None, *, adapt_steps: int | None = 10, defensive: float = 0.1) -> RuleAdapter:
    """The adapter of `samplers.mixture_em`. A one-call function needs the mixture to `start` from."""
    return _from(start, closed_form_rule().update, adapt_steps, defensive)


def hard_mixture(start: Mixture | None = None, *, adapt_steps: int | None = 10, defensive: float = 0.1) -> RuleAdapter:
    """The adapter of `samplers.hard_mixture`. `start` is as for `mixture_em`."""

    def update(key: Array, proposal: Mixture, memory: Any, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        made = made_by(with_heavy_tails(proposal, defensive), draws, len(proposal.weights))
        return proposal.fit_assigned(draws.points, made * guide.weights, guide.exploring), memory

    return _from(start, update, adapt_steps, defensive)


def _from(start: Mixture | None, update: Any, adapt_steps: int | None, defensive: float) -> RuleAdapter:
    return RuleAdapter(
        Rule(update, require_mixture), adapt_steps, defensive, None if start is None else lambda _: start
    )


def evenly_spread(lower: Numbers, upper: Numbers, num_components: int) -> Mixture:
    """Equally weighted Gaussians across a box, each reaching its neighbour's cell at two standard deviations.

    In several dimensions the centres form a Latin hypercube.

    >>> [float(component.mean) for component in evenly_spread(-10.0, 10.0, 2).components]
    [-5.0, 5.0]
    """
    box, count = Uniform(lower, upper), as_count("num_components", num_components)
    # Irrational strides put the cells of each further axis in an unrelated order.
    strides = 2.0 ** (np.arange(box.dim) / (box.dim + 0.5)) * (1 + 5**0.5) / 2
    phases = np.arange(count)[:, None] * np.where(np.arange(box.dim) == 0, 1 / count, strides) % 1
    cells = phases.argsort(axis=0).argsort(axis=0).reshape(count, *box.shape)
    width = box.upper - box.lower
    variance = (width / (4 * count ** (1 / box.dim))) ** 2
    return Mixture.stacked(
        jax.vmap(lambda mean: Gaussian(mean, variance))(box.lower + width * (cells + 0.5) / count), jnp.ones(count)
    )


def require_mixture(proposal: Any) -> tuple[()]:
    if not isinstance(proposal, Mixture):
        raise ValueError(
            f"this sampler starts from a jais.Mixture, such as evenly_spread gives; got {type(proposal).__name__}"
        )
    return ()


def made_by(drawn_from: Any, draws: Draws, count: int) -> Array:
    """Whether component m, or its heavy-tailed copy, made draw i."""
    return jnp.asarray(jax.vmap(drawn_from.pick)(draws.noise) % count == jnp.arange(count)[:, None])
