"""A European option under Black-Scholes: randomly shifted lattices, laid over the region in which it pays.

With x = log(S_T / K), a put pays K (1 − eˣ) and a call K eˣ (1 − e⁻ˣ), whose factor eˣ joins the density. So in y, the
standard deviations by which the spot ends in the money, both are ∫ (1 − exp(−σ√T y)) φ(y + d) dy over y > 0. The map
from the unit interval starts as a cube, which makes that periodic: a lattice's error then falls as its size to the −6.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.backend import random_bits, xp
from jais.core.draws import Draws
from jais.core.driver import drive
from jais.core.estimate import Estimate
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, static
from jais.core.run import Run
from jais.core.stages import Stage
from jais.estimators.streaming import Mean
from jais.finance.models.market import accrued
from jais.finance.pricing.facts import Facts
from jais.finance.pricing.programs import on_batch, once
from jais.finance.pricing.settings import Settings
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Integrand, price_from, price_terms
from jais.finance.reference.black_scholes import LOG_ROOT_TWO_PI, log_ratio

_KNEE = 0.5  # The squared place on the unit interval at which the map turns from a cube into a line.
_MAX_STEPS = 16  # More lattices gain little: a tolerance that they miss is as a rule beyond rounding.
_UNROLLED = 16


class Lattices(NamedTuple):
    """So many in a step, of this size. They reach this many standard deviations from the payoff's mode."""

    number: int
    size: int
    reach: float

    @classmethod
    def of(cls, settings: Settings) -> "Lattices":
        """The first step's relative error is at most about 1e-6, 1e-9 and 1e-13."""
        tolerance = settings.tolerance or 1e-8
        count, size, reach = (
            (8, 16, 6.3) if tolerance >= 1e-5 else (32, 64, 7.8) if tolerance >= 1e-8 else (32, 256, 8.8)
        )
        return cls(count, min(size, settings.budget // count // _UNROLLED * _UNROLLED), reach)

    @property
    def left_out(self) -> float:
        """A bound on the share of the price that lies beyond their reach."""
        return (1 + self.reach**2 / 2) * math.exp(-(self.reach**2) / 2)


class _Terms(NamedTuple):
    """`distance` is d, and the integral's unit is `exp(log_unit)` over the density at its largest."""

    deviation: Array
    moneyness: Array
    distance: Array
    log_unit: Array

    @classmethod
    def of(cls, simulation: Simulation) -> "_Terms":
        contract: Any = simulation.contract
        model, now = simulation.model, simulation.now
        deviation = jnp.sqrt(model.total_variance(contract.maturity - now))
        moneyness = log_ratio(model.spot, contract.strike) + model.carry(now, contract.maturity)
        distance = -contract.sign * moneyness / deviation - deviation / 2
        log_unit = jnp.log(contract.strike) - accrued(model.rate, now, contract.maturity) + moneyness * contract.is_call
        return cls(deviation, moneyness, distance, log_unit - jnp.maximum(distance, 0) ** 2 / 2 - LOG_ROOT_TWO_PI)

    def span(self, reach: float) -> tuple[Array, Array]:
        """Of w = y + min(d, 0), which is measured from the density's largest value in the region."""
        beyond, first = jnp.maximum(self.distance, 0), jnp.clip(self.distance, -reach, 0)
        return first, reach**2 / (jnp.sqrt(beyond**2 + reach**2) + beyond) - first

    def rounding(self, simulation: Simulation) -> Array:
        """That of the terms matters in float32 when σ√T is tiny."""
        model, contract = simulation.model, simulation.contract
        moneyness, logs = jnp.abs(self.moneyness), jnp.abs(self.log_unit + jnp.maximum(self.distance, 0) ** 2 / 2)
        carry = jnp.abs(accrued(model.rate, 0.0, contract.horizon)) + jnp.abs(
            model.carry(jnp.zeros(()), contract.horizon)
        )
        shift = 1 + moneyness + self.deviation**2 + carry + jnp.where(moneyness > 0.4, 2 * logs + moneyness, 0.0)
        # About the mean of the driver under the payoff, which over σ√T is the price's elasticity.
        tilt = (jnp.sqrt(self.distance**2 + 6) + self.distance) / 2
        # A rounding error is uniform, with a standard deviation of a quarter of eps or less; two terms add.
        unit = float(jnp.finfo(shift.dtype).eps) / 3
        return unit * (shift * (1 + tilt / self.deviation) + logs)


def _mapped(u: Any) -> tuple[Any, Any]:
    """The unit interval onto itself, and the slope."""
    square = u * u
    inverse = 1 / (_KNEE + square)
    ratio = (1 + _KNEE) * square * inverse
    return ratio * u, ratio * (3 * _KNEE + square) * inverse


_PLACES = _mapped((np.arange(1000) + 0.5) / 1000)[0]


class Offsets(Pytree):
    """A draw is the offset of one lattice, uniform on the unit interval. This is their noise and their proposal.

    Attributes:
        mean: With `widening`, the mean and the standard deviation of the normal driver over the points.
    """

    log_scale: Array
    distance: Array
    mean: Array
    widening: Array
    relative_rounding: Array
    lattices: Lattices = static()

    dim = noise_dim = 1

    @classmethod
    def of(cls, simulation: Simulation, lattices: Lattices) -> "Offsets":
        terms, contract = _Terms.of(simulation), simulation.contract
        first, span = terms.span(lattices.reach)
        sign = contract.sign  # type: ignore[attr-defined]
        mean = (
            sign * (first + span * float(_PLACES.mean()) + jnp.maximum(terms.distance, 0))
            + (sign > 0) * terms.deviation
        )
        widening, distance = span * float(_PLACES.std()), jnp.maximum(terms.distance, 0)
        return cls(terms.log_unit, distance, mean, widening, terms.rounding(simulation), lattices)

    def draw(self, noise: Array) -> tuple[Array, Array]:
        return noise, xp.zeros(len(noise))

    def terms(self, simulation: Simulation, noise: Array) -> Array:
        terms, size = _Terms.of(simulation), self.lattices.size
        first, span = terms.span(self.lattices.reach)
        beyond, within = jnp.maximum(terms.distance, 0), jnp.maximum(-terms.distance, 0)

        def paid(index: Array | int) -> Array:
            place, slope = _mapped((noise[..., 0] + index) / size)
            w = first + span * place
            # 1 − exp(−x), by a tanh, which takes half as long as `expm1`.
            tanh = jnp.tanh(terms.deviation / 2 * (first + within + span * place))
            return jnp.asarray(2 * tanh / (1 + tanh) * jnp.exp(-w * (w / 2 + beyond)) * slope)

        # Unrolled, the sum is one kernel.
        def block(start: Array) -> Array:
            return jnp.asarray(sum(paid(start + index) for index in range(_UNROLLED)))

        total = sum(jax.vmap(block)(jnp.arange(0.0, size, _UNROLLED)))
        return jnp.asarray(total * (span / size * jnp.exp(terms.log_unit - self.log_scale)))[..., None]

    def rounding(self, facts: Facts) -> Array:
        return self.relative_rounding

    def settled(self, facts: Facts, price: Estimate) -> Estimate:
        return price.with_error(relative=self.lattices.left_out / 2)


class _Uniform(Pytree):
    def sample(self, key: Array, num_samples: int, dim: int) -> Array:
        return ((random_bits(key, (num_samples, 1, dim)) >> 8).astype(xp.int32) + 0.5) * 2.0**-24


class OnLattices(Pytree):
    """The means of some terms of lattices, or the price that they give."""

    offsets: Offsets
    facts: Facts
    is_price: bool = static()

    def start(self) -> Offsets:
        return self.offsets

    def steering(self, proposal: Offsets) -> Offsets:
        return proposal

    def weigh(self, draws: Draws, values: Array, reach: Any) -> Draws:
        return draws.weighed(xp.zeros(len(values)), values)

    def conclude(self, means: Estimate, learned: Learned) -> Estimate:
        counted = means.replace(num_evaluations=means.num_evaluations * self.offsets.lattices.size)
        return price_from(self.facts, learned.proposal, counted) if self.is_price else counted


def on_lattices(
    key: Array,
    simulation: Simulation,
    facts: Facts,
    rtol: Array | None,
    settings: Settings,
    integrand: Integrand | None,
) -> Run:
    lattices = Lattices.of(settings)
    steps = 1 if rtol is None else _MAX_STEPS
    mean = settings.estimator(Mean(check_tails=False))
    stage = Stage(mean, _Uniform(), lattices.number, settings.budget // lattices.size, steps)
    offsets = once(Offsets.of, simulation, static=(lattices,), owner=settings.owner)

    def evaluate(run: Run, points: Array) -> Array:
        return on_batch(integrand or price_terms, simulation, run.proposal, points, owner=settings.owner)

    return drive(Run(key, OnLattices(offsets, facts, integrand is None), (stage,), rtol=rtol), evaluate)
