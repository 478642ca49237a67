"""Two ways to weight draws from a mixture Σ α_m q_m."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike

from jais.core.checks import Numbers, as_float, require


def whole_mixture_log_weights(
    log_target: Numbers, log_components: Numbers, mixture_weights: Numbers | None = None
) -> Array:
    """log p / Σ α_m q_m, which never has the larger variance of the two.

    `log_target` holds log p for each draw, and `log_components` log q_m: a row for each draw and a column for each
    component. `mixture_weights` are α, or the batch sizes.

    >>> whole_mixture_log_weights([0.0], jnp.log(jnp.array([[0.5, 1.5]]))).round(6).tolist() == [0.0]
    True
    """
    target, components = _checked(log_target, log_components)
    alphas = jnp.ones(components.shape[1]) if mixture_weights is None else as_float(mixture_weights)
    if alphas.shape != components.shape[1:]:
        raise ValueError(f"expected {components.shape[1]} mixture_weights, got an array of shape {alphas.shape}")
    require("mixture_weights", alphas, lambda share: (share >= 0) & (share.sum() > 0), "non-negative, not all 0")
    return _ratio(target, logsumexp(components + jnp.log(alphas / jnp.sum(alphas)), axis=1))


def per_component_log_weights(log_target: Numbers, log_components: Numbers, picks: ArrayLike) -> Array:
    """log p / q_m for the component `picks[i]` that made draw i. Every component must cover the target alone."""
    target, components = _checked(log_target, log_components)
    index, count = jnp.asarray(picks), components.shape[1]
    if index.shape != target.shape or not jnp.issubdtype(index.dtype, jnp.integer):
        raise ValueError(f"picks must hold one integer for each draw, got {index.dtype} of shape {index.shape}")
    require("picks", index, lambda pick: (pick >= 0) & (pick < count), f"from 0 to {count - 1}")
    return _ratio(target, jnp.take_along_axis(components, index[:, None], axis=1)[:, 0])


def _checked(log_target: Numbers, log_components: Numbers) -> tuple[Array, Array]:
    target, components = as_float(log_target), as_float(log_components)
    if components.ndim != 2 or target.shape != components.shape[:1]:
        raise ValueError(f"expected shapes (draws,) and (draws, components), got {target.shape} and {components.shape}")
    return target, components


def _ratio(log_target: Array, log_proposal: Array) -> Array:
    return jnp.where(log_target == -jnp.inf, -jnp.inf, log_target - log_proposal)
