"""Drawing from a proposal, and weighting the draws."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.noise import Noise
from jais.core.problem import PointFunction, Problem
from jais.core.pytree import Pytree, static
from jais.core.weights import align, scaled_products
from jais.distributions.base import Distribution


class Draws(Pytree):
    """One weighted batch. The first axis of each array runs over draws, group after group.

    Attributes:
        noise: What the proposal turned into the points.
        points: x.
        log_target: log p(x).
        log_proposal: log q(x).
        values: h(x); ones if the problem has no integrand.
        non_finite: Whether p or h was NaN or infinite anywhere that matters. Such draws count as zero.
        num_groups: How many independent groups the draws form.
    """

    noise: Array
    points: Array
    log_target: Array
    log_proposal: Array
    values: Array
    non_finite: Array
    num_groups: int = static()

    @property
    def log_weights(self) -> Array:
        """log p/q."""
        return jnp.where(self.log_target == -jnp.inf, -jnp.inf, self.log_target - self.log_proposal)


def draw(key: Array, problem: Problem, proposal: Distribution, noise: Noise, num_samples: int) -> Draws:
    """Draw from `proposal`, and evaluate the problem at each draw."""
    grouped = noise.sample(key, num_samples, proposal.noise_dim)
    flat = grouped.reshape(num_samples, proposal.noise_dim)
    points = jax.vmap(proposal.transform)(flat)
    return weigh(problem, flat, points, jax.vmap(proposal.log_density)(points), len(grouped))


def weigh(problem: Problem, noise: Array, points: Array, log_proposal: Array, num_groups: int) -> Draws:
    """Evaluate the problem at points that were drawn with the given log density."""
    log_target = evaluate_scalar("log_density", problem.log_density, points)
    values = evaluate(problem.integrand, points)
    bad_target = (log_target != -jnp.inf) & ~(log_target - log_proposal < jnp.inf)
    finite = jnp.isfinite(values)
    draws = Draws(
        noise=noise,
        points=points,
        log_target=jnp.where(bad_target, -jnp.inf, log_target),
        log_proposal=log_proposal,
        values=jnp.where(finite, values, 0.0),
        non_finite=jnp.array(False),
        num_groups=num_groups,
    )
    # A heavy-tailed proposal goes so far out that h overflows. That is no fault where the weight is so small
    # that a value far beyond the largest float would still add nothing.
    spoilt = jnp.where(finite, -jnp.inf, align(draws.log_weights, values))
    worst = jnp.max(jnp.where(align(bad_target, values), jnp.inf, spoilt), axis=0)
    _, largest_term = scaled_products(draws.values, draws.log_weights)
    return draws.replace(non_finite=jnp.any(worst + 1.5 * math.log(jnp.finfo(values.dtype).max) > largest_term))


def evaluate(function: PointFunction | None, points: Array) -> Array:
    """A function at each point, as floats; ones if there is no function."""
    if function is None:
        return jnp.ones(len(points))
    values = jax.vmap(lambda point: jnp.asarray(function(point)))(points)
    if jnp.iscomplexobj(values):
        raise ValueError("the function must be real: return the real and imaginary parts as an array")
    return values.astype(float)


def evaluate_scalar(name: str, function: PointFunction, points: Array) -> Array:
    """`evaluate`, for a function that must return one number."""
    values = evaluate(function, points)
    if values.size != len(points):
        raise ValueError(f"{name} must return one number for one point, got shape {values.shape[1:]}")
    return values.reshape(len(points))
