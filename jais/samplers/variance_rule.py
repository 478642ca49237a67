"""Direct minimisation of the estimator's variance."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.noise import Noise
from jais.core.problem import Problem
from jais.core.sampler import Sampler
from jais.distributions.base import Distribution
from jais.distributions.mixture import with_heavy_tails
from jais.samplers.compose import Info, State, adaptive
from jais.samplers.descent import Loss, descent_rule
from jais.samplers.draws import Draws
from jais.samplers.guide import Towards

if TYPE_CHECKING:
    import optax


def variance_minimization(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 5,
    towards: Towards | None = None,
    defensive: float = 0.1,
    optimizer: "optax.GradientTransformation | None" = None,
    optimizer_steps: int = 50,
) -> Sampler[State, Info]:
    """Minimise the second moment ∫ (h p)² / q_θ, as log mean((h p)² / (q_θ q)) over draws from the present q.

    It aims at the error itself, where `cross_entropy` aims at a stand-in, but its objective is noisier.
    The arguments are those of `cross_entropy`; the optimiser is Adam by default.
    """
    rule = descent_rule(_log_second_moment(1, defensive), optimizer, optimizer_steps)
    return adaptive(
        problem, rule, num_samples, noise=noise, adapt_steps=adapt_steps, towards=towards, defensive=defensive
    )


def variance_minimization_as_printed(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 5,
    optimizer: "optax.GradientTransformation | None" = None,
    optimizer_steps: int = 50,
) -> Sampler[State, Info]:
    """The update in Cheng Zhang's lecture "Advanced Monte Carlo" (2025): minimise mean((h p / q_θ)²).

    That is the second moment only where q_θ is the present q. Its minimum is at q_θ ∝ (h p)^(2/3) q^(1/3), so each
    step stops a third short of the best proposal. The estimate stays unbiased.
    """
    rule = descent_rule(_log_second_moment(2, 0.0), optimizer, optimizer_steps)
    return adaptive(problem, rule, num_samples, noise=noise, adapt_steps=adapt_steps)


def _log_second_moment(power: int, defensive: float) -> Loss:
    def loss(candidate: Distribution, draws: Draws, weights: Array) -> Array:
        log_ratio = draws.log_proposal - jax.vmap(with_heavy_tails(candidate, defensive).log_density)(draws.points)
        return jax.nn.logsumexp(jnp.where(weights > 0, 2 * jnp.log(weights) + power * log_ratio, -jnp.inf))

    return loss
