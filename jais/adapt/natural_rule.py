"""Descending the second moment, after Yi Cheng, "A Natural Gradient Descent Algorithm of Importance Sampling"."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jais.adapt.descent import check_optimizer
from jais.adapt.guide import Guide
from jais.adapt.natural_steps import robbins_monro, scale_by_metric
from jais.adapt.rules import Rule, RuleAdapter
from jais.core.draws import Draws
from jais.core.functions import evaluate_scalar
from jais.core.problem import PointFunction
from jais.core.pytree import select
from jais.core.weights import normalize
from jais.distributions.base import Distribution
from jais.paths.drift import Drift

if TYPE_CHECKING:
    import optax

Metric: TypeAlias = Literal["fisher", "l2", "newton"]


def natural_gradient(
    *,
    adapt_steps: int | None = 30,
    optimizer: "optax.GradientTransformation | None" = None,
    metric: Metric | None = "fisher",
    damping: ArrayLike = 1e-5,
    projection: Callable[[Array], Array] | None = None,
    log_target: PointFunction | None = None,
) -> RuleAdapter:
    """The adapter of `samplers.natural_gradient`. The L² metric needs `log_target`, which by default is the start's."""
    import optax  # Slow to import, and most runs never come here.

    if metric not in ("fisher", "l2", "newton", None):
        raise ValueError(f"metric must be 'fisher', 'l2', 'newton' or None, got {metric!r}")
    check_optimizer(optimizer)
    descent = optax.sgd(robbins_monro(0.4)) if optimizer is None else optimizer
    solver = optax.chain(optax.identity() if metric is None else scale_by_metric(damping), descent)

    def init(proposal: Distribution) -> Any:
        change = jnp.zeros_like(ravel_pytree(proposal)[0])
        return proposal, change, solver.init(change)

    def update(key: Array, proposal: Distribution, memory: Any, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        start, change, state = memory
        # While exploring the weights are equal, so squaring them changes nothing.
        weights = guide.weights**2 / jnp.sum(guide.weights**2)
        slopes = _slopes(start, change, draws.points)
        gradient = -weights @ slopes
        target = log_target or start.log_density
        extra = {} if metric is None else {"metric": _metric(key, target, start, change, metric, len(weights))}
        if metric == "newton":
            # The Hessian of log V, where log q is quadratic in the parameters as it is for a drift in a linear basis.
            extra["metric"] += (slopes.T * weights) @ slopes - jnp.outer(gradient, gradient)
        try:
            step, new_state = solver.update(gradient, state, change, **extra)
        except TypeError as error:
            if "keyword-only argument" not in str(error):
                raise
            raise ValueError(
                "optimizer must need only the gradient, as optax.adam(0.1) does: each step sees a new batch, "
                "so there is no loss for a line search"
            ) from error
        new = change + step if projection is None else projection(change + step)
        moved = _moved(start, new)
        sound = jnp.all(jnp.isfinite(new)) & jnp.isfinite(moved.log_density(draws.points[0]))
        return select(sound, (moved, (start, new, new_state)), (proposal, memory))

    return RuleAdapter(Rule(update, init), adapt_steps, defensive=0.0)


def estimate_metric(
    key: Array, drift: Drift, metric: Literal["fisher", "l2"] = "fisher", num_samples: int = 1024
) -> Array:
    """The metric over a drift's flattened coefficients, by Monte Carlo, with s the gradient of log q.

    "fisher" is E_q[s sᵀ]. "l2" is Yi Cheng's E_p[(p/q)² s sᵀ] over E_p[(p/q)²]: that factor, exp(3 |shift|²),
    would only stop the descent. The mass of its integrand lies at −2 times the shift, so it is drawn there.
    """
    zero = drift.replace(coefficients=jnp.zeros_like(drift.coefficients))
    return _metric(key, lambda x: -x @ x / 2, zero, drift.coefficients.ravel(), metric, num_samples)


def _metric(
    key: Array, log_target: PointFunction, start: Distribution, change: Array, metric: Metric, size: int
) -> Array:
    proposal = _moved(start, change)
    points, weights = proposal.sample(key, size), jnp.full(size, 1 / size)
    if metric == "l2":
        if isinstance(proposal, Drift):
            points, log_source = points - 3 * proposal.shift, proposal.log_prob(points)
        else:
            # The same mirror image, if the start is the target.
            mirror = _moved(start, -2 * change)
            points = mirror.sample(key, size)
            log_source = mirror.log_prob(points)
        log_targets = evaluate_scalar("log_density", log_target, points)
        weights = normalize(3 * log_targets - 2 * proposal.log_prob(points) - log_source)
    slopes = _slopes(start, change, points)
    return (slopes.T * weights) @ slopes


def _moved(start: Distribution, change: Array) -> Distribution:
    return start.nudged(ravel_pytree(start)[1](change))


def _slopes(start: Distribution, change: Array, points: Array) -> Array:
    """The gradient of log q at each point."""
    return jnp.asarray(jax.vmap(jax.grad(lambda at, x: _moved(start, at).log_density(x)), (None, 0))(change, points))
