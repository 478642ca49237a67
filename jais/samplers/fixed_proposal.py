"""Importance sampling without adaptation."""

from jais.core.noise import Noise
from jais.core.problem import Problem
from jais.core.sampler import Sampler
from jais.samplers.compose import Info, State, adaptive


def fixed(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    check_tails: bool = True,
    keep_draws: bool = False,
) -> Sampler[State, Info]:
    """Draw every step from the proposal given to `init`. If that is the target, this is plain Monte Carlo.

    >>> import jais, jax
    >>> target = jais.Gaussian(0.0, 1.0)
    >>> sampler = jais.samplers.fixed(jais.Problem(target.log_prob, lambda x: x > 4))
    >>> state, _ = jais.run(jax.random.key(0), sampler, sampler.init(jais.Gaussian(4.0, 1.0)), 50)
    >>> print(f"{sampler.estimate(state).value:.0e}")
    3e-05
    """
    return adaptive(problem, None, num_samples, noise=noise, check_tails=check_tails, keep_draws=keep_draws)
