"""A proposal for a payoff that may pay in any number of regions."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jais.core.problem import Problem
from jais.core.pytree import static
from jais.distributions.base import Distribution
from jais.distributions.cluster import make_cluster
from jais.distributions.gaussian import Gaussian
from jais.distributions.stretched import Stretched
from jais.samplers.learner import Learning, learner, proposal_of
from jais.tasks.stages import Plan, learn

_LEARNED_DIM = 12


class Padded(Distribution):
    """A proposal for the first coordinates, with standard normal noise for the rest.

    Its density leaves the rest out, as must the target's: they would cancel.
    """

    head: Any
    size: int = static()

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def noise_dim(self) -> int:
        return int(self.head.noise_dim + self.size - self.head.dim)

    def transform(self, noise: Array) -> Array:
        return self.draw(noise[None])[0][0]

    def log_density(self, point: Array) -> Array:
        return jnp.asarray(self.head.log_density(point[: self.head.dim]))

    def draw(self, noise: Array) -> tuple[Array, Array]:
        points, log_densities = self.head.draw(noise[:, : self.head.noise_dim])
        return jnp.hstack([points, noise[:, self.head.noise_dim :]]), log_densities

    def log_target(self, point: Array) -> Array:
        """The standard normal density, without the same coordinates."""
        return Gaussian.standard(self.head.dim).log_density(point[: self.head.dim])


def find_regions(key: Array, payoff: Callable[[Array], Array], dim: int, plan: Plan) -> tuple[Padded, Array]:
    """A mixture over the smoothest directions of the noise, and the rounds that it took."""
    learned = min(dim, _LEARNED_DIM)
    fallback = Stretched(jnp.ones(()), learned)

    def propose(state: Learning) -> Padded:
        # The first rounds search widely, since a second region may lie far from the first one found.
        share = jnp.where((state.num_rounds < 3) | (jnp.sum(state.pool.weights) == 0), 3 / 4, 1 / 4)
        return Padded(proposal_of(state.mixture, fallback, plan.round_size, share), dim)

    start = Learning.start(make_cluster(jnp.zeros(learned), jnp.ones(learned), in_tail=False), plan.round_size)
    sampler = learner(Problem(propose(start).log_target, payoff), propose, jnp.ones(learned), widening=1.5)
    state = learn(key, sampler, start, min(plan.max_rounds, 16), min_rounds=5)
    return Padded(proposal_of(state.mixture, fallback, plan.group_size, final=True), dim), state.num_rounds
