"""The cross-entropy method."""

from typing import Any

from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import require_positive
from jais.core.noise import Noise
from jais.core.problem import Problem
from jais.core.sampler import Sampler
from jais.distributions.base import Distribution
from jais.distributions.elliptical import Elliptical
from jais.samplers.compose import Info, Rule, State, adaptive
from jais.samplers.draws import Draws
from jais.samplers.guide import Guide, Towards


def cross_entropy(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 5,
    towards: Towards | None = None,
    defensive: float = 0.1,
    min_scale: ArrayLike | None = None,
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

    >>> import jais, jax
    >>> problem = jais.Problem(jais.Gaussian(0.0, 1.0).log_prob, lambda x: x > 6)
    >>> sampler = jais.samplers.cross_entropy(problem, num_samples=1024)
    >>> state, _ = jais.run(jax.random.key(0), sampler, sampler.init(jais.Gaussian(0.0, 1.0)), 100)
    >>> print(f"{sampler.estimate(state).value * 1e9:.1f}")
    1.0
    """
    rule = closed_form_rule(min_scale)
    return adaptive(
        problem, rule, num_samples, noise=noise, adapt_steps=adapt_steps, towards=towards, defensive=defensive
    )


def closed_form_rule(min_scale: ArrayLike | None = None) -> Rule:
    """The family's own weighted maximum-likelihood fit."""
    if min_scale is not None:
        require_positive("min_scale", min_scale)

    def update(key: Array, proposal: Distribution, memory: Any, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        fitted = proposal.fit(draws.points, guide.weights, guide.exploring)
        if min_scale is None:
            return fitted, memory
        if not isinstance(fitted, Elliptical):
            raise ValueError("min_scale applies to Gaussian and Student-t proposals only")
        return fitted.floored(min_scale), memory

    return Rule(update)
