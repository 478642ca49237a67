"""Published methods with their faults, to compare with the sound versions.

Algorithm 1 and the hard mixture are from "Adaptive Importance Sampling for Monte Carlo Integration" (Gandhar M. and
Julia Z. 2025).
"""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.adapt.descent import descent_rule
from jais.adapt.guide import Guide
from jais.adapt.mixture_rules import made_by, require_mixture
from jais.adapt.rules import Rule
from jais.adapt.variance_rule import log_second_moment
from jais.core.checks import require_positive
from jais.core.draws import Draws, draw
from jais.core.noise import Noise
from jais.core.problem import Problem
from jais.core.protocols import Sampler
from jais.core.pytree import Pytree, select
from jais.core.weights import normalize, safe_divide
from jais.distributions.gaussian import Gaussian
from jais.distributions.mixture import Mixture
from jais.samplers.compose import Info, State, adaptive

if TYPE_CHECKING:
    import optax

PRINTED_SAMPLES = 20_000


class Algorithm1Memory(Pytree):
    """The previous price, whether there was one, and whether the stopping rule has fired."""

    previous: Array
    started: Array
    stopped: Array


def algorithm1_as_printed(
    problem: Problem, num_samples: int = PRINTED_SAMPLES, *, tolerance: ArrayLike = 1e-4
) -> Sampler[State, Info]:
    """The option pricer of Gandhar M. and Julia Z.'s slides (2025), faults included. Use `cross_entropy` for real work.

    It adapts on p/q without the payoff, so the proposal returns to the target and the method to plain Monte
    Carlo. It reports the last step alone, and stops when two successive prices happen to agree within
    `tolerance`. After that a step changes nothing, and `algorithm1_stopped` is true. The slides start from
    `Gaussian(0.5, 1.0)` and allow 50 steps.
    """
    require_positive("tolerance", tolerance)

    def init(proposal: Gaussian) -> Algorithm1Memory:
        if not isinstance(proposal, Gaussian) or proposal.shape:
            raise ValueError("Algorithm 1 takes a scalar Gaussian proposal")
        return Algorithm1Memory(jnp.zeros(()), jnp.array(False), jnp.array(False))

    def update(key: Array, proposal: Gaussian, memory: Algorithm1Memory, draws: Draws, _: Guide) -> tuple[Any, Any]:
        price = jnp.mean(draws.values * jnp.exp(draws.log_weights))
        stop = memory.started & (jnp.abs((price - memory.previous) / (memory.previous + 1e-6)) < tolerance)
        weights = normalize(draws.log_weights)
        mean = weights @ draws.points
        fitted = proposal.replace(mean=mean, scale=jnp.sqrt(weights @ (draws.points - mean) ** 2))
        return select(stop, proposal, fitted), Algorithm1Memory(price, jnp.array(True), stop)

    sampler = adaptive(problem, Rule(update, init), num_samples, adapt_steps=2**31 - 1, towards="target")

    def step(key: Array, state: State) -> tuple[State, Info]:
        new, info = sampler.step(key, state)
        new = select(algorithm1_stopped(state), state, new)
        return new, info.replace(estimate=sampler.estimate(new))

    return sampler._replace(step=step)


def algorithm1_stopped(state: State) -> Array:
    """Whether the printed stopping rule has fired: pass it to `run_until` as `stop`."""
    return jnp.asarray(state.memory.stopped)


def hard_mixture_as_printed(
    problem: Problem, num_samples: int = 1024, *, noise: Noise | None = None, adapt_steps: int | None = None
) -> Sampler[State, Info]:
    """The mixture of Gandhar M. and Julia Z. (2025), faults included. Use `hard_mixture` for real work.

    It weights a draw by p / (α_m q_m) for its own component alone. Each of M components then estimates the
    whole integral, so a plain estimate tends to M times the truth, whatever its status says, and a component may
    spread over the whole target. The factor cancels in a self-normalised estimate.
    """

    def init(proposal: Mixture) -> tuple[()]:
        require_mixture(proposal)
        if len(proposal.blocks) > 1 or not isinstance(proposal.blocks[0], Gaussian) or proposal.blocks[0].is_full:
            raise ValueError("the printed hard mixture takes Gaussian components with diagonal covariances")
        return ()

    def draw_by_component(key: Array, problem: Problem, proposal: Mixture, noise: Noise, count: int) -> Draws:
        draws = draw(key, problem, proposal, noise, count)
        joint = jnp.log(proposal.weights) + jax.vmap(proposal.component_log_densities)(draws.points)
        return draws.replace(log_proposal=joint[jnp.arange(count), jax.vmap(proposal.pick)(draws.noise)])

    def update(key: Array, proposal: Mixture, memory: Any, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        def fit(component: Gaussian, weights: Array) -> Gaussian:
            mean = weights @ draws.points
            scale = jnp.sqrt(weights @ (draws.points - mean) ** 2)
            # The printed formulas are undefined for a component with fewer than two draws.
            defined = (scale > 0) & (jnp.sum(weights > 0) > 1)
            return component.replace(
                mean=jnp.where(defined, mean, component.mean), scale=jnp.where(defined, scale, component.scale)
            )

        shares = made_by(proposal, draws, len(proposal.weights)) * normalize(draws.log_weights)
        mass = jnp.sum(shares, axis=1)
        return Mixture.stacked(jax.vmap(fit)(proposal.blocks[0], safe_divide(shares, mass[:, None])), mass), memory

    rule = Rule(update, init)
    return adaptive(
        problem, rule, num_samples, noise=noise, adapt_steps=adapt_steps, towards="target", draw=draw_by_component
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
    rule = descent_rule(log_second_moment(2, 0.0), optimizer, optimizer_steps)
    return adaptive(problem, rule, num_samples, noise=noise, adapt_steps=adapt_steps)
