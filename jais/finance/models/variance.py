"""Steps of Heston's variance, by Andersen's quadratic-exponential scheme, which holds where v reaches zero."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.normal import normal_cdf, quick_log

_SWITCH = 1.5


class Variance(Protocol):
    """The parameters of `Heston`."""

    @property
    def v0(self) -> Array: ...
    @property
    def kappa(self) -> Array: ...
    @property
    def theta(self) -> Array: ...
    @property
    def xi(self) -> Array: ...
    @property
    def rho(self) -> Array: ...


class VariancePath(NamedTuple):
    """For each step. Given the variance, the log spot's step is normal.

    Attributes:
        variance: At the step's end.
        integral: Of the variance over it.
        log_forward: The log of the spot's mean growth given the variance, without rate and yield.
        unresolved: The variance that is left to the spot's own noise.
    """

    variance: Array
    integral: Array
    log_forward: Array
    unresolved: Array


def variance_path(model: Variance, lengths: Array, noise: Array) -> VariancePath:
    """Steps of the given lengths, each from one normal number."""
    reversion = model.kappa * lengths
    decay, span = jnp.exp(-reversion), lengths * mean_decay(reversion)
    # The regression of the integral on the step's surprise, and the share of the driving noise that it explains.
    slope = span / (1 + decay)
    explained = 2 * mean_decay(reversion) / (1 + decay)

    def advance(start: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        z, log_tail, length, decay, span, slope = inputs
        mean = start * decay + model.theta * model.kappa * span
        # The standard deviation of the step over xi, which keeps xi = 0 regular.
        unit = jnp.sqrt(jnp.maximum(span * (start * decay + model.theta * model.kappa * span / 2), 1e-30))
        spread = model.xi * unit / jnp.maximum(mean, 1e-15)
        ratio = spread**2
        quadratic = ratio <= _SWITCH
        low = jnp.minimum(ratio, _SWITCH)
        root = jnp.sqrt(1 - low / 2)
        standard = z * jnp.sqrt(2 * root / (1 + root)) + jnp.minimum(spread, 2.0) * (z**2 - 1) / (2 + 2 * root)
        scale = (1 + ratio) / 2
        exponential = mean * scale * jnp.maximum(-log_tail - quick_log(jnp.minimum(scale, 1e37)), 0.0)
        surprise = jnp.where(quadratic, unit * standard, (exponential - mean) / jnp.where(quadratic, 1.0, model.xi))
        end = jnp.maximum(mean + model.xi * surprise, 0.0)
        integral = model.theta * (length - span) + start * span + slope * (end - mean)
        return end, (end, jnp.maximum(integral, 0.0), surprise * (1 + model.kappa * slope))

    log_tails = quick_log(jnp.maximum(normal_cdf(-noise), 1e-37))
    inputs: tuple[Array, ...] = (noise, log_tails, lengths, decay, span, slope)
    # One step needs no loop, which would keep XLA from fusing it with its neighbours.
    ends, integrals, drivers = (
        advance(model.v0, inputs) if len(noise) == 1 else jax.lax.scan(advance, model.v0, inputs)
    )[1]
    shared = model.rho**2 * explained * integrals
    return VariancePath(ends, integrals, model.rho * drivers - shared / 2, jnp.maximum(integrals - shared, 0.0))


def mean_decay(x: Array) -> Array:
    """(1 − exp(−x)) / x, with its limit at 0."""
    small = jnp.abs(x) < 1e-8
    return jnp.where(small, 1 - x / 2, -jnp.expm1(-x) / jnp.where(small, 1.0, x))
