"""Heston and Bates prices by Fourier inversion, along a contour through the saddle point (Lord and Kahl 2007).

There the integrand neither oscillates nor cancels, so a tiny price keeps its relative accuracy.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.finance.models.heston import Heston
from jais.finance.models.variance import mean_decay


class Contour(NamedTuple):
    """Quadrature nodes w, with log E[(S_T / forward)^w] = `constant + slope * v0` at each."""

    nodes: Array
    weights: Array
    constant: Array
    slope: Array


def exponents(model: Heston, maturity: Array, w: Array) -> tuple[Array, Array]:
    """See `Contour`. In a form that has no jump of branch, and no division by xi."""
    pull, square = model.kappa - model.rho * model.xi * w, w * (w - 1)
    root = jnp.sqrt(pull**2 - model.xi**2 * square)
    span = maturity * mean_decay(root * maturity)
    limit = square / jnp.where(pull + root == 0, 1e-15, pull + root)
    x = model.xi**2 * limit * span / 2
    small = jnp.abs(x) < 1e-4
    log_ratio = jnp.where(small, 1 - x / 2 + x**2 / 3, jnp.log1p(x) / jnp.where(small, 1.0, x))
    constant = model.kappa * model.theta * limit * (maturity - span * log_ratio)
    if (jumps := model.jumps) is not None:
        growth = w * jumps.mean + (w * jumps.std) ** 2 / 2
        growth = jax.lax.complex(jnp.minimum(growth.real, 60.0), growth.imag)
        constant += maturity * (jumps.rate * jnp.expm1(growth) - w * jumps.growth)
    return constant, square * span / (2 + 2 * x)


def saddle(model: Heston, maturity: Array, moneyness: Array, num_trials: int = 512) -> Array:
    """The real part of the contour: above 1 for a call out of the money, and under 0 for a put."""
    offsets = jnp.geomspace(1e-4, 1e5, num_trials)
    a = jnp.where(moneyness < 0, 1 + offsets, -offsets)
    constant, slope = exponents(model, maturity, a + 0j)
    size = jnp.real(constant + slope * model.v0) + a * moneyness - jnp.log(a * (a - 1))
    # A moment is finite only up to its time of explosion. Keep a step away from that.
    finite = jnp.append((model.explosion_time(a) > maturity)[1:], False) & jnp.isfinite(size)
    # With no room on that side, the strip between the poles is always safe.
    return jnp.where(jnp.any(finite), a[jnp.argmin(jnp.where(finite, size, jnp.inf))], 0.5)


def contour(model: Heston, maturity: Array, a: Array, num_nodes: int) -> Contour:
    """The trapezoid rule in asinh of the height, from the scale of the nearest singularity to where all has decayed."""
    heights = jnp.geomspace(1e-2, 1e6, 96)
    constant, slope = exponents(model, maturity, a + 1j * jnp.append(heights, 0.0))
    sizes = jnp.real(constant + slope * model.v0 / 2)
    alive = sizes[:-1] - sizes[-1] - 2 * jnp.log1p(heights / (1 + jnp.abs(a))) > -min(num_nodes / 12, 30)
    top = 1.25 * jnp.max(jnp.where(alive, heights, 1.0))
    unit = jnp.minimum(jnp.abs(a), jnp.abs(a - 1)) / 4
    step = jnp.arcsinh(top / unit) / num_nodes
    t = (jnp.arange(num_nodes) + 0.5) * step
    nodes = a + 1j * unit * jnp.sinh(t)
    return Contour(nodes, step * unit * jnp.cosh(t) / jnp.pi, *exponents(model, maturity, nodes))


def invert(path: Contour, moneyness: Array, variance: Array, is_call: Array, payoff: str = "vanilla") -> Array:
    """The undiscounted price over the strike; for the payoff "cash", the chance of ending in the money."""
    w, a, forward = path.nodes, jnp.real(path.nodes[0]), jnp.exp(moneyness)
    transform = path.weights / {"vanilla": w * (w - 1), "cash": w, "asset": w - 1}[payoff]
    exponent = path.constant + jnp.log(transform) + path.slope * variance + w * moneyness
    integral = jnp.sum(jnp.exp(jnp.real(exponent)) * jnp.cos(jnp.imag(exponent)))
    # Each pole between the contour and the payoff's own side adds its residue.
    in_asset, in_cash = (jnp.where(is_call, 1.0 * (a < pole), -1.0 * (a > pole)) for pole in (1, 0))
    if payoff == "vanilla":
        return integral + (in_asset * forward - in_cash)
    return jnp.where(is_call, 1, -1) * (integral + (in_cash if payoff == "cash" else in_asset * forward))
