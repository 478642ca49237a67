"""Judging proposals by repeated runs, which needs no trust in their own error bars."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import as_count
from jais.core.estimate import Estimate
from jais.core.loops import replicate, run
from jais.core.protocols import Sampler
from jais.core.pytree import Pytree
from jais.distributions.base import Distribution


class Replications(Pytree):
    """Independent runs from one proposal.

    Attributes:
        estimates: Stacked along a first axis.
        weight_ess: Of the weights p/q in each run's last step.
    """

    estimates: Estimate
    weight_ess: Array

    @property
    def mean(self) -> Array:
        """Of the runs' values."""
        return jnp.mean(self.estimates.value, axis=0)

    @property
    def std(self) -> Array:
        """The true standard error of one run."""
        return jnp.std(self.estimates.value, axis=0, ddof=1)

    @property
    def flagged(self) -> Array:
        """The share of runs that are not `ok`."""
        return jnp.mean(~self.estimates.ok, axis=0)

    def rmse(self, truth: ArrayLike) -> Array:
        """The root mean squared error of the runs' values."""
        return jnp.sqrt(jnp.mean((self.estimates.value - truth) ** 2, axis=0))

    def coverage(self, truth: ArrayLike, level: float = 0.95) -> Array:
        """The share of all runs, flagged or not, whose interval holds `truth`."""
        low, high = self.estimates.interval(level)
        return jnp.mean((low <= truth) & (truth <= high), axis=0)


def compare(
    key: Array,
    sampler: Sampler[Any, Any],
    proposals: Mapping[str, Distribution],
    *,
    num_steps: int = 1,
    num_replications: int = 100,
) -> dict[str, Replications]:
    """Run `sampler` from each proposal, on the same keys. Proposals of one family share one compilation."""
    if not isinstance(sampler, Sampler) or not isinstance(proposals, Mapping):
        raise ValueError("compare takes a sampler, such as jais.samplers.fixed(problem), and a dict of proposals")
    num_steps, count = as_count("num_steps", num_steps), as_count("num_replications", num_replications, minimum=2)

    def once(proposal: Distribution, key: Array) -> Replications:
        state, infos = run(key, sampler, sampler.init(proposal), num_steps)
        return Replications(sampler.estimate(state), infos.weight_ess[-1])

    return {name: replicate(key, jax.tree_util.Partial(once, start), count) for name, start in proposals.items()}
