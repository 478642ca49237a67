"""A mixture of constant drifts and jump tilts, whose weight is known at every date, and the search for them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.checks import as_float
from jais.core.draws import Draws
from jais.core.normal import log_normal_density
from jais.core.pytree import Pytree
from jais.core.weights import normalize, safe_divide
from jais.estimators.resampling import systematic_resample
from jais.finance.contracts.exercise import Exercisable, Observation
from jais.finance.pricing.simulation import Simulation, checked_step, jumped, paid_out
from jais.paths.grid import DEFAULT_STEPS

NUM_DRIFTS, ROUNDS, ROUND_SIZE = 24, 4, 512
_WIDE = np.geomspace(1, 12, 8)  # The scales that each round also searches at.
_STILL_DRIFTS = 2  # They keep every weight bounded.
_IS_WIDE = np.arange(NUM_DRIFTS) % 3 == 1
_STRAIGHT_STEPS = 8
_KERNEL = 1.5
_SURPRISE = (1.5, 3.5)  # Between these logs of the payoff's mean square over its squared mean, the drifts set in.


class Centres(Pytree):
    """Where the noise of a whole path should end: of each factor, then of any jumps' number and size.

    As a proposal it is a unit normal about each, and some wide ones about zero.

    Attributes:
        strength: From 0 to 1: how much of the way there the paths are sent.
        log_price: Roughly.
    """

    points: Array
    strength: Array
    log_price: Array

    @classmethod
    def none(cls, simulation: Simulation) -> "Centres":
        dim = simulation.model.num_factors + (0 if simulation.model.jumps is None else 2)
        return cls(jnp.zeros((NUM_DRIFTS, dim)), jnp.zeros(()), jnp.zeros(()))

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    noise_dim = dim

    def draw(self, noise: Array) -> tuple[Array, Array]:
        means, scales = (
            jnp.pad(self.points, ((0, len(_WIDE)), (0, 0))),
            jnp.append(jnp.ones(NUM_DRIFTS), as_float(_WIDE)),
        )
        points = (means[:, None] + scales[:, None, None] * noise.reshape(len(means), -1, self.dim)).reshape(noise.shape)
        logs = jax.vmap(lambda mean, scale: log_normal_density((points - mean) / scale))(means, scales)
        return points, jax.nn.logsumexp(logs - self.dim * jnp.log(scales)[:, None], axis=0) - np.log(len(means))

    def updated(self, key: Array, draws: Draws, payoffs: Array) -> "Centres":
        log_payoffs = jnp.log(jnp.maximum(jnp.nan_to_num(payoffs, posinf=0.0), 0.0))
        log_masses = log_payoffs + log_normal_density(draws.points)
        log_weights = log_masses - draws.log_proposal
        # The root of the mass gives a region that holds little of the price a drift too.
        points = draws.points[systematic_resample(key, log_masses / 2 - draws.log_proposal, NUM_DRIFTS)]
        for _ in range(2):
            # Mean shift takes out the scatter, and keeps the regions apart.
            gaps = jnp.sum((points[:, None] - draws.points) ** 2, axis=-1)
            points = jax.vmap(normalize)(log_weights - gaps / (2 * _KERNEL**2)) @ draws.points
        log_price = jax.nn.logsumexp(log_weights) - np.log(len(payoffs))
        surprise = jax.nn.logsumexp(log_weights + log_payoffs) - np.log(len(payoffs)) - 2 * log_price
        found = Centres(points, jnp.interp(surprise, jnp.array(_SURPRISE), jnp.array([0.0, 1.0])), log_price)
        return jax.tree.map(lambda new, old: jnp.where(jnp.isfinite(log_price), new, old), found, self)  # type: ignore[no-any-return]


def exercisable(simulation: Simulation) -> Exercisable:
    assert isinstance(simulation.contract, Exercisable)
    return simulation.contract


def straight_payoff(simulation: Simulation, point: Array) -> Array:
    """The best payoff on the straight path of the noise to this end. It only guides the search."""
    model, contract = simulation.model, exercisable(simulation)
    length, noise = _horizon(simulation) / _STRAIGHT_STEPS, point[: model.num_factors] / _STRAIGHT_STEPS**0.5
    jumps, cash = model.jumps, jnp.sum(simulation.anchors.cash, axis=0) / _STRAIGHT_STEPS
    jump = (
        jnp.zeros(()) if jumps is None else jumps.by_step(_horizon(simulation)[None], point[-2:])[0] / _STRAIGHT_STEPS
    )

    def advance(carry: tuple[Array, Array], time: Array) -> tuple[tuple[Array, Array], Array]:
        state = paid_out(model, jumped(model, checked_step(model, carry[0], time, length, noise), jump), cash)
        seen = contract.updated(Observation(model.spots(state), time + length, state, carry[1]))
        paid = contract.exercise_value(seen)
        if not contract.is_option:  # Payments of either sign matter.
            paid = jnp.abs(paid) + jnp.abs(contract.flow(seen)) + jnp.abs(contract.final_value(seen))
        return (state, seen.running), paid

    times = length * jnp.arange(_STRAIGHT_STEPS)
    payoffs = jax.lax.scan(advance, (jnp.asarray(model.start(), float), contract.running_today), times)[1]
    return jnp.max(jnp.where(contract.is_watched | (times + length >= contract.schedule[0] * 0.999), payoffs, 0.0))


def _horizon(simulation: Simulation) -> Array:
    """The time within which the payoff is sought."""
    contract = simulation.contract
    active = contract.active_time(simulation.model)
    return contract.horizon if active is None else jnp.minimum(contract.horizon, active)


def has_short_steps(simulation: Simulation) -> bool:
    return simulation.timeline.num_steps >= DEFAULT_STEPS


class Steered(NamedTuple):
    """For each path so far: its weight, and its next step's drift.

    Attributes:
        speeds: The mean of the drifts that the path may be following.
        scatter: Their variance, summed over the factors. It is large where the payoff may yet lie on several sides.
    """

    weights: Array
    speeds: Array
    scatter: Array


class Seen(NamedTuple):
    """All that the weight of a path depends on: sums over its steps, and over its jumps."""

    motions: Array
    squares: Array
    num_jumps: Array
    size: Array


class Drifts(Pytree):
    """A path follows one of them, picked at random. Each is a row.

    Attributes:
        speeds: Of the Brownian motions.
        scales: Of each step's noise. Some are wide where steps are long, or no path would show a fit's error in a tail.
        rates: What the jumps' rate is multiplied by.
        sizes: The mean of each jump's noise.
    """

    speeds: Array
    scales: Array
    rates: Array
    sizes: Array

    @classmethod
    def towards(cls, centres: Centres, simulation: Simulation) -> "Drifts":
        horizon, jumps = _horizon(simulation), simulation.model.jumps
        strengths = centres.strength * (jnp.arange(NUM_DRIFTS) >= _STILL_DRIFTS)
        speeds = safe_divide(strengths[:, None] * centres.points[:, : simulation.model.num_factors], jnp.sqrt(horizon))
        wide = 1.0 if has_short_steps(simulation) else 1 + simulation.model.num_factors**-0.5
        scales = jnp.where(_IS_WIDE, wide, 1.0)
        if jumps is None:
            return cls(speeds, scales, jnp.ones(NUM_DRIFTS), jnp.zeros(NUM_DRIFTS))
        counts = jumps.number(horizon, centres.points[:, -2])
        rates = 1 + strengths * jnp.maximum(safe_divide(counts, jumps.rate * horizon) - 1, 0.0)
        return cls(speeds, scales, rates, strengths * safe_divide(centres.points[:, -1], jnp.sqrt(counts)))

    def steered(self, seen: Seen, num_steps: Array, time: Array, jump_rate: Any) -> Steered:
        """Weights multiply only the small errors of a fit, so float32 is precise enough."""
        precisions = self.scales**-2
        slopes, totals = [*(self.speeds.T * precisions), (1 - precisions) / 2], [*seen.motions, seen.squares]
        offsets = -jnp.sum(self.speeds**2, axis=1) * precisions * time / 2
        offsets -= num_steps * len(seen.motions) * jnp.log(self.scales)
        if jump_rate is not None:
            slopes += [jnp.log(self.rates) - self.sizes**2 / 2, self.sizes]
            totals += [seen.num_jumps, seen.size]
            offsets -= (self.rates - 1) * jump_rate * time
        pairs = zip([offsets, *slopes], [jnp.ones(()), *totals], strict=True)
        logs = sum(slope.astype(jnp.float32)[:, None] * total.astype(jnp.float32) for slope, total in pairs)
        moving = (self.scales == 1) & (jnp.arange(NUM_DRIFTS) >= _STILL_DRIFTS)
        moments = moving * jnp.vstack([jnp.ones(NUM_DRIFTS), jnp.sum(self.speeds**2, axis=1), self.speeds.T])
        rows = jnp.vstack([jnp.ones(NUM_DRIFTS), moments]).astype(jnp.float32)
        sums = jnp.matmul(rows, jnp.exp(jnp.clip(logs, -60, 70))).astype(float)
        speeds = sums[3:] / sums[1]
        scatter = jnp.maximum(sums[2] / sums[1] - sum(speeds**2), 0.0)
        return Steered(NUM_DRIFTS / sums[0], speeds, scatter)
