"""Drawing from a proposal, and weighting the draws."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.batching import map_within_memory
from jais.core.noise import Noise
from jais.core.problem import PointFunction, Problem
from jais.core.pytree import Pytree, static
from jais.core.weights import faults_matter, without_faults
from jais.distributions.base import Distribution

_NEGLIGIBLE = 1e-4  # Of a batch's largest term.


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
    return weigh(problem, flat, *proposal.draw(flat), len(grouped))


def draw_jittered(key: Array, problem: Problem, proposal: Distribution, noise: Noise, num_samples: int) -> Draws:
    """`draw`, with the noise of the step shifted by a few strata at random, and weighted to match.

    Otherwise a jump of the integrand near the edge of a stratum falls on the same side in every step, and their
    spread hides the error. A first coordinate that may pick a mixture's component stays as it is.
    """
    key, shift_key = jax.random.split(key)
    dim = proposal.noise_dim
    grouped = noise.sample(key, num_samples, dim)
    size = min(16 / grouped.shape[1], 0.1) / math.sqrt(dim)
    shift = size * (2 * jax.random.uniform(shift_key, (dim,)) - 1) * (jnp.arange(dim) >= (dim > proposal.dim))
    flat = grouped.reshape(num_samples, dim) + shift
    points, log_proposal = proposal.draw(flat)
    return weigh(problem, flat, points, log_proposal + flat @ shift - shift @ shift / 2, len(grouped))


def weigh(problem: Problem, noise: Array, points: Array, log_proposal: Array, num_groups: int) -> Draws:
    """Evaluate the problem at points that were drawn with the given log density."""
    log_target = evaluate_scalar("log_density", problem.log_density, points)
    draws = Draws(
        noise, points, log_target, log_proposal, evaluate(problem.integrand, points), jnp.array(False), num_groups
    )
    raw = draws.values, draws.log_weights
    values, log_weights = without_faults(*raw)
    draws = draws.replace(log_target=jnp.where(log_weights == -jnp.inf, -jnp.inf, log_target), values=values)
    log_bound = None if problem.bound is None else math.log(problem.bound / _NEGLIGIBLE)
    # From the same arrays as the accumulator will use, so that XLA finds their scale once.
    return draws.replace(non_finite=faults_matter(raw, (draws.values, draws.log_weights), log_bound))


def evaluate(function: PointFunction | None, points: Array) -> Array:
    """A function at each point, as floats; ones if there is no function."""
    if function is None:
        return jnp.ones(len(points))
    values = map_within_memory(lambda point: jnp.asarray(function(point)), points)
    if jnp.iscomplexobj(values):
        raise ValueError("the function must be real: return the real and imaginary parts as an array")
    return values.astype(float)


def evaluate_scalar(name: str, function: PointFunction, points: Array) -> Array:
    """`evaluate`, for a function that must return one number."""
    values = evaluate(function, points)
    if values.size != len(points):
        raise ValueError(f"{name} must return one number for one point, got shape {values.shape[1:]}")
    return values.reshape(len(points))
