"""Moment matching."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.noise import Noise
from jais.core.problem import Problem
from jais.core.pytree import Pytree, select
from jais.core.sampler import Sampler
from jais.distributions.elliptical import Elliptical
from jais.samplers.compose import Info, Rule, State, adaptive
from jais.samplers.cross_entropy_rule import closed_form_rule
from jais.samplers.draws import Draws
from jais.samplers.guide import Guide, Towards


class History(Pytree):
    """The log of the total weight behind the proposal's moments, and the effective number of draws."""

    log_mass: Array
    count: Array


def moment_matching(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 5,
    towards: Towards = "target",
    defensive: float = 0.1,
    history: Literal["last", "all"] = "last",
) -> Sampler[State, Info]:
    """Give the proposal the weighted mean and covariance of the draws. It suits a target with one mode.

    `history="all"` pools every step since the mass was found, in constant memory: steadier with small batches,
    and for Gaussian and Student-t proposals only. The other arguments are those of `adaptive`.
    """
    if history not in ("last", "all"):
        raise ValueError(f"history must be 'last' or 'all', got {history!r}")
    rule = closed_form_rule() if history == "last" else _pooling_rule(towards)
    return adaptive(
        problem, rule, num_samples, noise=noise, adapt_steps=adapt_steps, towards=towards, defensive=defensive
    )


def _pooling_rule(towards: Towards) -> Rule:
    def init(proposal: Elliptical) -> History:
        if not isinstance(proposal, Elliptical):
            raise ValueError("history='all' needs a Gaussian or Student-t proposal")
        return History(jnp.log(jnp.zeros(())), jnp.zeros(()))

    def update(key: Array, proposal: Elliptical, past: History, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        # Other aims have no common unit from step to step, so their steps count equally.
        log_mass = jax.nn.logsumexp(draws.log_weights) if towards == "target" else jnp.zeros(())
        pooled = History(jnp.logaddexp(past.log_mass, log_mass), past.count + 1 / jnp.sum(guide.weights**2))
        share = jnp.exp(log_mass - pooled.log_mass)
        # The proposal holds the moments so far, so in its own coordinates they are 0 and the identity.
        white, weights = jax.vmap(proposal.whiten)(draws.points), share * guide.weights
        shift = weights @ white
        offsets = white - shift
        if proposal.is_full:
            spread = (offsets.T * weights) @ offsets + (1 - share) * (jnp.eye(proposal.dim) + jnp.outer(shift, shift))
        else:
            spread = weights @ offsets**2 + (1 - share) * (1 + shift**2)
        searching = proposal.fit(draws.points, guide.weights, True), init(proposal)
        return select(guide.exploring, searching, (proposal.moved(shift, spread, pooled.count), pooled))

    return Rule(update, init)
