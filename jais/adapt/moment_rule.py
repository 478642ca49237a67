"""Moment matching."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array

from jais.adapt.cross_entropy_rule import closed_form_rule
from jais.adapt.guide import Guide, Towards
from jais.adapt.rules import Rule, RuleAdapter
from jais.core.draws import Draws
from jais.core.pytree import Pytree, select
from jais.distributions.elliptical import Elliptical


class History(Pytree):
    """The log of the total weight behind the proposal's moments, and the effective number of draws."""

    log_mass: Array
    count: Array


def moment_matching(
    *,
    adapt_steps: int | None = 5,
    defensive: float = 0.1,
    history: Literal["last", "all"] = "last",
    towards: Towards = "target",
) -> RuleAdapter:
    """The adapter of `samplers.moment_matching`. `towards` only says how steps are pooled: a task has its own aim."""
    if history not in ("last", "all"):
        raise ValueError(f"history must be 'last' or 'all', got {history!r}")
    return RuleAdapter(closed_form_rule() if history == "last" else _pooling_rule(towards), adapt_steps, defensive)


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
