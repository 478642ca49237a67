"""Steps of Heston's variance, by Andersen's quadratic-exponential scheme, which holds where v reaches zero."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.normal import normal_cdf, quick_log
from jais.core.pytree import select
from jais.core.skipping import changed_if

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


class _Reversion(NamedTuple):
    """What each step's mean and integral are made of, under dv = (kappa theta − speed v) dt + xi √v dW.

    Attributes:
        span: The integral of `decay` over the step.
        inflow: What the step adds to the mean of v.
        inflow_integral: What it adds to that of its integral.
        slope: The regression of the integral on the step's surprise.
        driver: That of the driving noise.
        explained: The share of the driving noise's variance that the surprise explains.
    """

    decay: Array
    span: Array
    inflow: Array
    inflow_integral: Array
    slope: Array
    driver: Array
    explained: Array

    @classmethod
    def of(cls, model: Variance, speed: Array, lengths: Array) -> "_Reversion":
        x, source = speed * lengths, model.kappa * model.theta
        decay, mean = jnp.exp(-x), mean_decay(x)
        small = jnp.abs(x) < 0.02
        rest = jnp.where(small, 1 / 2 - x / 6 + x**2 / 24 - x**3 / 120, (1 - mean) / jnp.where(small, 1.0, x))
        span, explained = lengths * mean, 2 * mean / (1 + decay)
        slope = span / (1 + decay)
        return cls(decay, span, source * span, source * lengths**2 * rest, slope, 1 + speed * slope, explained)


def variance_path(model: Variance, lengths: Array, noise: Array, in_shares: Array | None = None) -> VariancePath:
    """Steps of the given lengths, each from one normal number.

    In those that are `in_shares` the spot is the numeraire, which gives the variance's noise the drift rho √v.
    """
    speeds = [model.kappa] if in_shares is None else [model.kappa, model.kappa - model.rho * model.xi]

    def advance(start: Array, inputs: tuple[Any, ...]) -> tuple[Array, VariancePath]:
        z, in_shares, (step, *other) = inputs
        if other:  # Chosen here, since XLA would otherwise work out every step's constants again for each path.
            step = select(in_shares, other[0], step)
        mean = start * step.decay + step.inflow
        # The standard deviation of the step over xi, which keeps xi = 0 regular.
        unit = jnp.sqrt(jnp.maximum(step.span * (mean - step.inflow / 2), 1e-30))
        spread = model.xi * unit / jnp.maximum(mean, 1e-15)
        ratio = spread**2
        low = jnp.minimum(ratio, _SWITCH)
        root = jnp.sqrt(1 - low / 2)
        standard = z * jnp.sqrt(2 * root / (1 + root)) + jnp.minimum(spread, 2.0) * (z**2 - 1) / (2 + 2 * root)

        def exponential(_: Array) -> Array:
            # Like the noise itself, its tail need only have float32's precision, which is far quicker.
            tail = jnp.maximum(normal_cdf(-z.astype(jnp.float32)), 1e-37).astype(z.dtype)
            scale = (1 + ratio) / 2
            drawn = mean * scale * -quick_log(jnp.minimum(tail * scale, 1.0))
            return jnp.divide(drawn - mean, jnp.where(ratio > _SWITCH, model.xi, 1.0))

        # A branch, like a loop, would keep XLA from fusing a single step with its neighbours.
        if len(noise) == 1:
            surprise = jnp.where(ratio > _SWITCH, exponential(z), unit * standard)
        else:
            surprise = changed_if(ratio > _SWITCH, exponential, unit * standard)
        end = jnp.maximum(mean + model.xi * surprise, 0.0)
        integral = jnp.maximum(step.inflow_integral + start * step.span + step.slope * (end - mean), 0.0)
        shared = model.rho**2 * step.explained * integral
        convexity = (jnp.where(in_shares, shared, -shared) if other else -shared) / 2
        log_forward = model.rho * surprise * step.driver + convexity
        return end, VariancePath(end, integral, log_forward, jnp.maximum(integral - shared, 0.0))

    inputs = noise, in_shares, [_Reversion.of(model, speed, lengths) for speed in speeds]
    return (advance(model.v0, inputs) if len(noise) == 1 else jax.lax.scan(advance, model.v0, inputs))[1]


def mean_decay(x: Array) -> Array:
    """(1 − exp(−x)) / x, with its limit at 0."""
    small = jnp.abs(x) < 1e-8
    return jnp.where(small, 1 - x / 2, -jnp.expm1(-x) / jnp.where(small, 1.0, x))
