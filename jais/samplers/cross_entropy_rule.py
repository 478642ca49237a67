"""The cross-entropy method."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import require_positive
from jais.core.noise import Noise
from jais.core.problem import Problem
from jais.core.sampler import Sampler
from jais.distributions.base import Distribution
from jais.distributions.elliptical import Elliptical
from jais.samplers.compose import Info, Rule, State, adaptive
from jais.samplers.descent import descent_rule
from jais.samplers.draws import Draws
from jais.samplers.guide import Guide, Towards

if TYPE_CHECKING:
    import optax


def cross_entropy(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 5,
    towards: Towards | None = None,
    defensive: float = 0.1,
    min_scale: ArrayLike | None = None,
    mean_only: bool = False,
    optimizer: "optax.GradientTransformation | None" = None,
    optimizer_steps: int = 50,
    keep_draws: bool = False,
) -> Sampler[State, Info]:
    """Fit the proposal to |h| p: maximise Σ |h(x)| w(x) log q(x) over its family (Rubinstein and Kroese 2004).

    While few draws land where h is not zero, it climbs `problem.score`, or widens if there is none.
    A fit to a tail is too narrow for the weights to have a variance, so keep one of the two guards on.

    Args:
        problem: What to estimate.
        num_samples: Draws in each step.
        noise: See `adaptive`.
        adapt_steps: See `adaptive`.
        towards: See `adaptive`.
        defensive: First guard: the share of draws from a Student-t copy of a Gaussian proposal.
        min_scale: Second guard: a floor under the scale. The target's own scale is a sound one.
        mean_only: Hold a Gaussian's scale, and move its mean: exponential tilting. Use it past about 20 dimensions.
        optimizer: Fit by gradient steps, for a family with no closed form. `optax.adam(0.1)` suits most.
        optimizer_steps: Gradient steps on each batch.
        keep_draws: See `adaptive`.

    >>> import jais, jax
    >>> problem = jais.Problem(jais.Gaussian(0.0, 1.0).log_prob, lambda x: x > 6)
    >>> sampler = jais.samplers.cross_entropy(problem, num_samples=1024)
    >>> state, _ = jais.run(jax.random.key(0), sampler, sampler.init(jais.Gaussian(0.0, 1.0)), 100)
    >>> print(f"{sampler.estimate(state).value * 1e9:.1f}")
    1.0
    """
    if optimizer is None:
        rule = closed_form_rule(min_scale, mean_only)
    elif min_scale is None and not mean_only:
        rule = descent_rule(_cross_entropy, optimizer, optimizer_steps)
    else:
        raise ValueError("min_scale and mean_only apply to the closed-form fit, not to an optimizer")
    return adaptive(
        problem,
        rule,
        num_samples,
        noise=noise,
        adapt_steps=adapt_steps,
        towards=towards,
        defensive=defensive,
        keep_draws=keep_draws,
    )


def closed_form_rule(min_scale: ArrayLike | None = None, mean_only: bool = False) -> Rule:
    """The family's own weighted maximum-likelihood fit."""
    if min_scale is not None:
        require_positive("min_scale", min_scale)

    def update(key: Array, proposal: Distribution, memory: Any, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        if min_scale is None and not mean_only:
            return proposal.fit(draws.points, guide.weights, guide.exploring), memory
        if not isinstance(proposal, Elliptical):
            raise ValueError("min_scale and mean_only apply to Gaussian and Student-t proposals only")
        if mean_only:
            fitted = proposal.fit_mean(draws.points, guide.weights)
        else:
            fitted = proposal.fit(draws.points, guide.weights, guide.exploring)
        return fitted if min_scale is None else fitted.floored(min_scale), memory

    return Rule(update)


def _cross_entropy(candidate: Distribution, draws: Draws, weights: Array) -> Array:
    return -weights @ jnp.where(weights > 0, jax.vmap(candidate.log_density)(draws.points), 0.0)
