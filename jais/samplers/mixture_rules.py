"""Adapting a mixture, by soft or by hard assignment of the draws to its components."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.checks import Numbers, as_count
from jais.core.noise import Noise
from jais.core.problem import Problem
from jais.core.sampler import Sampler
from jais.core.weights import normalize, safe_divide
from jais.distributions.gaussian import Gaussian
from jais.distributions.mixture import Mixture, with_heavy_tails
from jais.distributions.uniform import Uniform
from jais.samplers.compose import Info, Rule, State, adaptive
from jais.samplers.cross_entropy_rule import closed_form_rule
from jais.samplers.draws import Draws, draw
from jais.samplers.guide import Guide, Towards


def mixture_em(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 10,
    towards: Towards | None = None,
    defensive: float = 0.1,
) -> Sampler[State, Info]:
    """One step of weighted EM on each batch (Cappé, Douc, Guillin, Marin and Robert 2008). Start from a `Mixture`.

    A component that gets no weight stays in place with a small share, so it can return. One that few draws
    carry keeps part of its old covariance, so it cannot collapse. The arguments are those of `adaptive`.
    """
    rule = closed_form_rule()._replace(init=_require_mixture)
    return adaptive(
        problem, rule, num_samples, noise=noise, adapt_steps=adapt_steps, towards=towards, defensive=defensive
    )


def hard_mixture(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 10,
    towards: Towards | None = None,
    defensive: float = 0.1,
) -> Sampler[State, Info]:
    """Fit each component to the draws that it made, weighted by the whole mixture.

    This is `hard_mixture_as_printed` with sound weights, and a noisier form of `mixture_em`.
    """

    def update(key: Array, proposal: Mixture, memory: Any, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        made = _made_by(with_heavy_tails(proposal, defensive), draws, len(proposal.weights))
        return proposal.fit_assigned(draws.points, made * guide.weights, guide.exploring), memory

    rule = Rule(update, _require_mixture)
    return adaptive(
        problem, rule, num_samples, noise=noise, adapt_steps=adapt_steps, towards=towards, defensive=defensive
    )


def hard_mixture_as_printed(
    problem: Problem, num_samples: int = 1024, *, noise: Noise | None = None, adapt_steps: int | None = None
) -> Sampler[State, Info]:
    """The mixture of Gandhar M. and Julia Z. (2025), faults included. Use `hard_mixture` for real work.

    It weights a draw by p / (α_m q_m) for its own component alone. Each of M components then estimates the
    whole integral, so a plain estimate tends to M times the truth, whatever its status says, and a component may
    spread over the whole target. The factor cancels in a self-normalised estimate.
    """

    def init(proposal: Mixture) -> tuple[()]:
        _require_mixture(proposal)
        if len(proposal.blocks) > 1 or not isinstance(proposal.blocks[0], Gaussian) or proposal.blocks[0].is_full:
            raise ValueError("the printed hard mixture takes Gaussian components with diagonal covariances")
        return ()

    def draw_by_component(key: Array, problem: Problem, proposal: Mixture, noise: Noise, count: int) -> Draws:
        draws = draw(key, problem, proposal, noise, count)
        joint = jnp.log(proposal.weights) + jax.vmap(proposal.component_log_densities)(draws.points)
        return draws.replace(log_proposal=joint[jnp.arange(count), jax.vmap(proposal.pick)(draws.noise)])

    def update(key: Array, proposal: Mixture, memory: Any, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        def fit(component: Gaussian, weights: Array) -> Gaussian:
            mean = weights @ draws.points
            scale = jnp.sqrt(weights @ (draws.points - mean) ** 2)
            # The printed formulas are undefined for a component with fewer than two draws.
            defined = (scale > 0) & (jnp.sum(weights > 0) > 1)
            return component.replace(
                mean=jnp.where(defined, mean, component.mean), scale=jnp.where(defined, scale, component.scale)
            )

        shares = _made_by(proposal, draws, len(proposal.weights)) * normalize(draws.log_weights)
        mass = jnp.sum(shares, axis=1)
        return Mixture.stacked(jax.vmap(fit)(proposal.blocks[0], safe_divide(shares, mass[:, None])), mass), memory

    rule = Rule(update, init)
    return adaptive(
        problem, rule, num_samples, noise=noise, adapt_steps=adapt_steps, towards="target", draw=draw_by_component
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


def _require_mixture(proposal: Any) -> tuple[()]:
    if not isinstance(proposal, Mixture):
        raise ValueError(
            f"this sampler starts from a jais.Mixture, such as evenly_spread gives; got {type(proposal).__name__}"
        )
    return ()


def _made_by(drawn_from: Any, draws: Draws, count: int) -> Array:
    """Whether component m, or its heavy-tailed copy, made draw i."""
    return jnp.asarray(jax.vmap(drawn_from.pick)(draws.noise) % count == jnp.arange(count)[:, None])
