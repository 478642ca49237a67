"""Learning where to send the paths of a contract."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.estimate import Estimate
from jais.core.loops import run_until
from jais.core.noise import Noise
from jais.core.pytree import Pytree
from jais.core.sampler import Sampler
from jais.core.weights import normalize, safe_divide
from jais.finance.controls import control
from jais.finance.simulation import Simulation
from jais.samplers.learner import tempered

GROUPS = 32
_LEARNED_DIM = 24  # The rougher directions would bring more noise than drift.
_ELITE_SHARE = 1 / 16
_WIDENING = 1.25  # Along the drift, so that the weighted payoff falls to zero in both tails.
_MAX_DRIFT_FOR_CONTROL = 1.0


class Drift(Pytree):
    """A shift of the noise for each part of a payoff.

    Attributes:
        shifts: Shaped `(parts, dim)`.
        widening: The scale along each shift.
        log_scale: About the log of the price: the unit of the terms, which keeps them in range.
        coefficient: Of the control variate.
    """

    shifts: Array
    widening: Array
    log_scale: Array
    coefficient: Array

    @classmethod
    def none(cls, num_parts: int, dim: int) -> "Drift":
        return cls(jnp.zeros((num_parts, dim)), jnp.ones(()), jnp.zeros(()), jnp.zeros(()))

    def move(self, part: Array | int, noise: Array) -> tuple[Array, Array]:
        """The shifted noise, turned so that its first coordinate lies along the shift, and its log weight."""
        shift, first = self.shifts[part], jnp.arange(len(noise)) == 0
        wide = noise * jnp.where(first, self.widening, 1.0)
        length = jnp.linalg.norm(shift)
        mirror = shift + first * jnp.where(shift[0] < 0, -length, length)
        turned = wide - mirror * safe_divide(2 * mirror @ wide, mirror @ mirror)
        along = jnp.where(shift[0] < 0, length, -length) * wide[0]
        return shift + turned, jnp.log(self.widening) - (wide[0] ** 2 - noise[0] ** 2 + length**2) / 2 - along


class Outcome(NamedTuple):
    """What one draw of noise gives, for each part along the first axis.

    Attributes:
        points: The shifted noise.
        log_weights: Of the points.
        payoffs: On the fine grid, and on the coarse one if any.
        controls: Likewise.
        scores: On the fine grid.
    """

    points: Array
    log_weights: Array
    payoffs: Array
    controls: Array
    scores: Array


def outcome(simulation: Simulation, drift: Drift, noise: Array) -> Outcome:
    contract, model = simulation.contract, simulation.model
    known, _ = contract.known(model.spot)

    def of_part(part: Array) -> Outcome:
        point, log_weight = drift.move(part, noise)
        paths = simulation.paths(point)
        payoffs = jnp.stack([jnp.where(known[part], 0.0, contract.payoffs(path)[part]) for path in paths])
        controls = jnp.stack([control(contract, model, path)[0] for path in paths])
        return Outcome(point, log_weight, payoffs, controls, contract.scores(paths[0])[part])

    return jax.vmap(of_part)(jnp.arange(len(known)))


def control_price(simulation: Simulation) -> tuple[Array, bool]:
    """The control's price, and whether it pays where the contract does."""
    return control(simulation.contract, simulation.model, simulation.paths(jnp.zeros(simulation.dim))[0])[1:]


def learn_drift(
    key: Array, simulation: Simulation, noise: Noise, size: int, max_rounds: int, *, shift: bool, use_control: bool
) -> tuple[Drift, Array]:
    """The drift, from zero, and the rounds that it took.

    Each round moves it to the weighted mean of the paths: the cross-entropy step, which is also the natural
    gradient step of size one in this orthonormal basis. While few paths pay, it follows the highest scores.
    """
    known, _ = simulation.contract.known(simulation.model.spot)
    price, matched = control_price(simulation)
    num_elite = max(int(size * _ELITE_SHARE), 2)

    def next_shift(points: Array, log_sizes: Array, scores: Array) -> tuple[Array, Array]:
        log_weights, power = tempered(log_sizes, 1 / 12)
        scores = jnp.where(jnp.isnan(scores), -jnp.inf, scores).astype(jnp.float32)
        elite = scores >= jnp.min(jax.lax.top_k(scores, num_elite)[0])
        pays = jnp.sum(log_sizes > -jnp.inf) >= num_elite
        weights = jnp.where(pays, normalize(log_weights), elite / jnp.sum(elite))
        return (weights @ points) * (jnp.arange(simulation.dim) < _LEARNED_DIM), pays & (power == 1)

    def step(key: Array, state: tuple[Drift, Array, Array]) -> tuple[tuple[Drift, Array, Array], None]:
        drift, rounds, good_rounds = state
        flat = noise.sample(key, size, simulation.dim).reshape(size, -1)
        found = jax.vmap(lambda z: outcome(simulation, drift, z), out_axes=1)(flat)
        payoffs = jnp.nan_to_num(found.payoffs[..., 0], posinf=0.0, neginf=0.0)
        log_sizes = jnp.log(jnp.abs(payoffs)) + found.log_weights
        shifts, good = jax.vmap(next_shift)(found.points, log_sizes, found.scores)
        log_scale = jax.nn.logsumexp(log_sizes) - jnp.log(size)
        log_scale = jnp.where(jnp.isfinite(log_scale), log_scale, 0.0)

        # Sobol points leave another error than independent ones do, so regress the groups' means.
        weights = jnp.exp(found.log_weights[0] - log_scale)
        y, x = (jnp.mean((weights * v).reshape(GROUPS, -1), axis=1) for v in (payoffs[0], found.controls[0, :, 0]))
        y, x = y - jnp.mean(y), x - jnp.mean(x)
        fit = safe_divide((x @ y) ** 2, (x @ x) * (y @ y))
        # Under a long drift, a control that pays elsewhere has a mean that no sample would show.
        usable = use_control & (fit > 0.25) & (matched | (jnp.linalg.norm(shifts[0]) < _MAX_DRIFT_FOR_CONTROL))
        drift = drift.replace(
            log_scale=log_scale, coefficient=jnp.where(usable & (jnp.abs(price) > 1e-25), x @ y / (x @ x), 0.0)
        )
        if shift:
            drift = drift.replace(shifts=jnp.where(known[:, None], 0.0, shifts), widening=jnp.full((), _WIDENING))
        return (drift, rounds + 1, good_rounds + jnp.where(jnp.all(good | known), 1, 0 if shift else 2)), None

    start = (Drift.none(len(known), simulation.dim), jnp.int32(0), jnp.int32(0))
    sampler = Sampler(lambda state: state, step, lambda state: Estimate.pending())
    (drift, rounds, _), _ = run_until(key, sampler, start, max_steps=max_rounds, stop=lambda state: state[2] >= 3)
    return drift, rounds
