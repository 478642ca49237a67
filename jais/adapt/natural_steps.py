"""The natural gradient as an optax transformation, with step sizes and projections to go with it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jais.core.checks import Numbers, as_float, require, require_positive

if TYPE_CHECKING:
    import optax


def scale_by_metric(damping: ArrayLike = 1e-5) -> "optax.GradientTransformationExtraArgs":
    """Turn a gradient g into (G + damping · diag G)⁻¹ g, for the G that `update` is given as `metric=`.

    G is a matrix over the flattened parameters. One that cannot be solved gives a step of zero.

    >>> import optax
    >>> solver = optax.chain(scale_by_metric(0.0), optax.sgd(1.0))
    >>> solver.update(jnp.ones(2), solver.init(jnp.zeros(2)), metric=jnp.diag(jnp.array([1.0, 4.0])))[0].tolist()
    [-1.0, -0.25]
    """
    import optax  # Slow to import, and most runs never come here.

    require("damping", damping, lambda value: value >= 0, "non-negative")

    def update(updates: Any, state: Any, params: Any = None, *, metric: Array, **others: Any) -> tuple[Any, Any]:
        gradient, unravel = ravel_pytree(updates)
        diagonal = jnp.diagonal(metric)
        # A parameter that changes nothing has a zero row.
        damped = metric + jnp.diag(jnp.where(diagonal > 0, damping * diagonal, 1.0))
        step = jax.scipy.linalg.solve(damped, gradient, assume_a="pos")
        return unravel(jnp.where(jnp.all(jnp.isfinite(step)), step, 0.0)), state

    return optax.GradientTransformationExtraArgs(lambda params: optax.EmptyState(), update)  # type: ignore[arg-type]


def robbins_monro(start: ArrayLike, halving_steps: ArrayLike = 20) -> Callable[[Any], Array]:
    """The schedule start / (1 + k / halving_steps): its sum diverges, and that of its squares does not."""
    require_positive("halving_steps", halving_steps)
    return lambda count: as_float(start) / (1 + count / as_float(halving_steps))


def onto_box(lower: Numbers, upper: Numbers) -> Callable[[Array], Array]:
    """The projection onto a box of flattened parameters."""
    require("upper − lower", as_float(upper) - as_float(lower), lambda width: width >= 0, "non-negative")
    return lambda parameters: jnp.clip(parameters, as_float(lower), as_float(upper))


def onto_ball(radius: ArrayLike) -> Callable[[Array], Array]:
    """The projection onto a ball about the start."""
    require_positive("radius", radius)
    return lambda parameters: parameters * jnp.minimum(1.0, radius / jnp.linalg.norm(parameters))
