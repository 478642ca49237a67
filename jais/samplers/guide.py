"""What a proposal should be fitted to, from a batch that may have missed what matters."""

from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.problem import Problem
from jais.core.pytree import Pytree
from jais.core.weights import effective_count, normalize, safe_divide
from jais.samplers.draws import Draws, evaluate_scalar

Towards: TypeAlias = Literal["target", "integrand", "residual"]
"""The density to imitate: p, |h| p (best for the plain estimator), or |h − I| p (best for the ratio)."""

_ELITE_SHARE = 1 / 16


class Guide(Pytree):
    """Weights to fit a proposal with.

    Attributes:
        weights: One for each draw. They sum to one, or are all zero if the batch shows no way forward.
        exploring: The batch had too few useful draws, so the weights only point towards the mass.
        ess: Of the importance weights, whether or not `weights` are those.
    """

    weights: Array
    exploring: Array
    ess: Array


def importance(draws: Draws, towards: Towards) -> Array:
    """Normalised weights that turn the draws into a sample of the density to imitate."""
    weights = normalize(draws.log_weights)
    if towards == "target":
        return weights
    if towards == "integrand":
        return normalize(log_importance(draws))
    shares = normalize(log_importance(draws.replace(values=draws.values - jnp.tensordot(weights, draws.values, 1))))
    # A constant h leaves no residual to follow.
    return jnp.where(jnp.any(draws.values != 0) & (jnp.sum(shares) == 0), weights, shares)


def log_importance(draws: Draws) -> Array:
    """log |h| p/q, up to a constant. The elements of an array integrand count equally, whatever their units."""
    sizes = jnp.log(jnp.abs(draws.values.reshape(len(draws.values), -1))) + draws.log_weights[:, None]
    if sizes.shape[1] == 1:
        return sizes[:, 0]
    totals = jax.nn.logsumexp(sizes, axis=0)
    return jax.nn.logsumexp(sizes - jnp.where(totals == -jnp.inf, 0.0, totals), axis=1)


def guide(problem: Problem, draws: Draws, towards: Towards) -> Guide:
    """The importance weights if enough draws carry them, and otherwise equal weights on the best draws.

    The best draws have the largest weights or, while few land where the integrand lives, the highest score.
    """
    weights = importance(draws, towards)
    num_elite = elite_size(len(weights))
    ess = effective_count(weights)
    exploring = ~(ess >= num_elite)
    # Far from the mass all weights but one underflow, so rank them in logs.
    merit = draws.log_weights if towards == "target" else log_importance(draws)
    if problem.score is not None:
        scores = evaluate_scalar("score", problem.score, draws.points)
        climbing = jnp.sum(scores >= 0) < num_elite
        exploring |= climbing
        merit = jnp.where(climbing, jnp.where(draws.log_weights > -jnp.inf, scores, -jnp.inf), merit)
    return Guide(jnp.where(exploring, elite_weights(merit), weights), exploring, ess)


def elite_size(num_draws: int) -> int:
    return min(max(int(num_draws * _ELITE_SHARE), 2), num_draws - 1)


def elite_weights(merit: Array) -> Array:
    """Equal weights on the draws that stand out by their merit; zeros if none does."""
    # XLA selects quickly only in float32.
    merit = jnp.where(jnp.isnan(merit), -jnp.inf, merit).astype(jnp.float32)
    elite = merit > jnp.min(jax.lax.top_k(merit, elite_size(len(merit)) + 1)[0])
    return safe_divide(elite.astype(float), jnp.sum(elite, dtype=float))
