"""How healthy a set of log weights is. A weight of zero is fine; a NaN gives NaN."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import entr

from jais.core import weights as log_arithmetic
from jais.core.checks import Numbers, as_log_weights, require_positive
from jais.core.precision import precise
from jais.core.weights import finite_max, normalize
from jais.estimators.pareto import fit_tail, tail_length


def effective_sample_size(log_weights: Numbers) -> Array:
    """Kong's (Σw)² / Σw²: how many equally weighted draws these are worth.

    >>> effective_sample_size([0.0, -800.0, -jnp.inf]).item()
    1.0
    """
    return log_arithmetic.effective_sample_size(as_log_weights(log_weights))


def max_weight(log_weights: Numbers) -> Array:
    """The largest weight's share of the total."""
    return jnp.max(normalize(as_log_weights(log_weights)))


def perplexity(log_weights: Numbers) -> Array:
    """exp(entropy of the weights) / n, which estimates exp(−KL(p ‖ q)). It is 1 for a perfect proposal."""
    weights = normalize(as_log_weights(log_weights))
    return jnp.where(jnp.sum(weights) == 0, 0.0, jnp.exp(jnp.sum(entr(weights))) / len(weights))


@precise
def pareto_k(log_weights: Numbers, *, relative_efficiency: float = 1.0) -> Array:
    """The shape of the weights' tail: they have a variance under 0.5, and over 0.7 no practical sample suffices.

    It is `-inf` if the largest weights are equal, and `inf` if too few weights are there to fit.
    `relative_efficiency` is the effective sample size per draw, for draws from a Markov chain.
    """
    return pareto_smooth(log_weights, relative_efficiency=relative_efficiency)[1]


@precise
def pareto_smooth(log_weights: Numbers, *, relative_efficiency: float = 1.0) -> tuple[Array, Array]:
    """Log weights whose largest are replaced by quantiles of their fitted tail, and `pareto_k`.

    This trades variance for a little bias (Vehtari, Simpson, Gelman, Yao and Gabry 2024). The result keeps the
    order and the normalisation of the input, and no weight exceeds the largest raw one.
    """
    logs = as_log_weights(log_weights)
    require_positive("relative_efficiency", relative_efficiency)
    return _smooth(logs, min(tail_length(len(logs), relative_efficiency), len(logs) - 1))  # type: ignore[no-any-return]


@functools.partial(jax.jit, static_argnums=1)
def _smooth(log_weights: Array, length: int) -> tuple[Array, Array]:
    order = jnp.argsort(log_weights)[::-1][: length + 1]
    largest, shift = log_weights[order], finite_max(log_weights)
    k, scale = fit_tail(largest, length)
    weights = jnp.exp(largest - shift)
    in_tail = weights > weights[-1]
    log_survival = jnp.log((jnp.arange(length + 1) + 0.5) / jnp.sum(in_tail))
    excess = scale * jnp.where(k == 0, -log_survival, jnp.expm1(-k * log_survival) / k)
    smooth = jnp.minimum(jnp.log(weights[-1] + excess), 0.0) + shift
    smoothed = log_weights.at[order].set(jnp.where(in_tail & jnp.isfinite(k), smooth, largest))
    return smoothed, jnp.where(jnp.any(jnp.isnan(log_weights)), jnp.nan, k)
