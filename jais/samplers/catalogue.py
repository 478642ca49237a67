"""Each adapter as a sampler."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from jax import Array
from jax.typing import ArrayLike

from jais import adapt
from jais.adapt import populations
from jais.adapt.guide import Towards
from jais.adapt.natural_rule import Metric
from jais.core.noise import Noise
from jais.core.problem import Problem
from jais.core.protocols import Sampler
from jais.samplers.compose import Info, State, adaptive, compose, default_aim

if TYPE_CHECKING:
    import optax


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
    check_tails: bool = True,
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
        check_tails: See `adaptive`.

    >>> import jais, jax
    >>> problem = jais.Problem(jais.Gaussian(0.0, 1.0).log_prob, lambda x: x > 6)
    >>> sampler = jais.samplers.cross_entropy(problem, num_samples=1024)
    >>> state, _ = jais.run(jax.random.key(0), sampler, sampler.init(jais.Gaussian(0.0, 1.0)), 100)
    >>> print(f"{sampler.estimate(state).value * 1e9:.1f}")
    1.0
    """
    adapter = adapt.cross_entropy(
        adapt_steps=adapt_steps,
        defensive=defensive,
        min_scale=min_scale,
        mean_only=mean_only,
        optimizer=optimizer,
        optimizer_steps=optimizer_steps,
    )
    return compose(problem, adapter, num_samples, noise, towards, check_tails=check_tails, keep_draws=keep_draws)


def moment_matching(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 5,
    towards: Towards = "target",
    defensive: float = 0.1,
    history: Literal["last", "all"] = "last",
) -> Sampler[State, Info]:
    """Give the proposal the weighted mean and covariance of the draws. It suits a target with one mode.

    `history="all"` pools every step since the mass was found, in constant memory: steadier with small batches,
    and for Gaussian and Student-t proposals only. The other arguments are those of `adaptive`.
    """
    adapter = adapt.moment_matching(adapt_steps=adapt_steps, defensive=defensive, history=history, towards=towards)
    return compose(problem, adapter, num_samples, noise, towards)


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
    adapter = adapt.variance_minimization(
        adapt_steps=adapt_steps, defensive=defensive, optimizer=optimizer, optimizer_steps=optimizer_steps
    )
    return compose(problem, adapter, num_samples, noise, towards)


def natural_gradient(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 30,
    optimizer: "optax.GradientTransformation | None" = None,
    metric: Metric | None = "fisher",
    damping: ArrayLike = 1e-5,
    projection: Callable[[Array], Array] | None = None,
) -> Sampler[State, Info]:
    """Take one step a batch down log V, where V = ∫ (h p)² / q is the second moment.

    Unlike Yi Cheng's algorithm, it draws from the present proposal, descends the logarithm, and climbs
    `problem.score` while few draws pay. So it can start from zero drift. The proposal is a `jais.paths.Drift`, a
    `Feedback`, or any differentiable one.

    Args:
        problem: What to estimate.
        num_samples: Draws in each step.
        noise: See `adaptive`.
        adapt_steps: See `adaptive`.
        optimizer: Chained after the metric. By default, SGD with Robbins-Monro steps from 0.4.
        metric: See `jais.optimizers.estimate_metric`. None gives the plain gradient, and "newton" the Hessian of
            log V, which is exact for a drift in a linear basis.
        damping: See `jais.optimizers.scale_by_metric`.
        projection: Applied after each step to the flattened change of the parameters since the start.

    >>> import jais, jax, jax.numpy as jnp
    >>> motion = jais.paths.Diffusion(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, jnp.linspace(0, 1, 9))
    >>> sampler = natural_gradient(motion.problem(lambda x: x[-1] > 6, score=lambda x: x[-1] - 6))
    >>> state, _ = jais.run(jax.random.key(0), sampler, sampler.init(motion.proposal(jais.paths.cosine(3))), 150)
    >>> print(f"{sampler.estimate(state).value * 1e9:.1f}")
    1.0
    """
    adapter = adapt.natural_gradient(
        adapt_steps=adapt_steps,
        optimizer=optimizer,
        metric=metric,
        damping=damping,
        projection=projection,
        log_target=problem.log_density,
    )
    return compose(problem, adapter, num_samples, noise)


def mixture_em(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 10,
    towards: Towards | None = None,
    defensive: float = 0.1,
) -> Sampler[State, Info]:
    """One step of weighted EM on each batch (Cappé, Douc, Guillin, Marin and Robert 2008). Start from a `Mixture`.

    A component that gets no weight stays in place with a small share, so it can return. One that few draws
    carry keeps part of its old covariance, so it cannot collapse. The arguments are those of `adaptive`.
    """
    return compose(problem, adapt.mixture_em(adapt_steps=adapt_steps, defensive=defensive), num_samples, noise, towards)


def hard_mixture(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 10,
    towards: Towards | None = None,
    defensive: float = 0.1,
) -> Sampler[State, Info]:
    """Fit each component to the draws that it made, weighted by the whole mixture.

    This is `hard_mixture_as_printed` with sound weights, and a noisier form of `mixture_em`.
    """
    return compose(
        problem, adapt.hard_mixture(adapt_steps=adapt_steps, defensive=defensive), num_samples, noise, towards
    )


def population(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 10,
    towards: Towards | None = None,
    defensive: float = 0.1,
    num_centers: int = 32,
) -> Sampler[State, Info]:
    """Population Monte Carlo (Cappé, Guillin, Marin and Robert 2004): resampled draws are the next centres.

    Start from a Gaussian or a Student-t that spans every mode. It gives the kernels their family and first scale,
    which then adapts. Draws are weighted by the whole population. The other arguments are those of `adaptive`.
    """
    adapter = adapt.population(adapt_steps=adapt_steps, defensive=defensive, num_centers=num_centers)
    return compose(problem, adapter, num_samples, noise, towards)


def mcmc_driven(
    problem: Problem,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 10,
    towards: Towards | None = None,
    defensive: float = 0.1,
    num_centers: int = 32,
    num_moves: int = 8,
) -> Sampler[State, Info]:
    """Each centre is a random-walk Metropolis chain (Martino, Elvira, Luengo and Corander 2017).

    Chains do not compete as `population`'s centres do, so a minor mode keeps those that found it. They need not
    converge, since the weights correct for wherever they are. Each adapting step makes `num_moves` moves, and
    counts their evaluations. Start it as `population`.
    """
    aim = default_aim(problem, towards)
    adapter = populations.mcmc_driven(problem, aim, adapt_steps, defensive, num_centers, num_moves)
    return compose(problem, adapter, num_samples, noise, aim)
