"""Learning where to send the paths of a contract, and how to turn their noise."""

from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jais.adapt.fit.learning import tempered
from jais.adapt.guide import elite_size, elite_weights
from jais.core.backend import logsumexp, vmap, xp
from jais.core.compiling import portable
from jais.core.draws import Draws
from jais.core.noise import side_key
from jais.core.normal import random_normal
from jais.core.pytree import Pytree, static
from jais.core.weights import normalize, safe_divide
from jais.finance.pricing.drift import WIDENING, Outcome, TurnedDrift, significant
from jais.finance.pricing.facts import Facts
from jais.finance.pricing.programs import once
from jais.finance.pricing.simulation import Simulation

GROUPS = 32
GRADIENT_PATHS = 128
_GOOD_ROUNDS = 3
_LEARNED_DIM = 24  # The rougher directions would bring more noise than drift.
_DIRECTIONS, _GRADIENT_DIM = 5, 64
_MAX_DRIFT_FOR_CONTROL = 1.0


class DriftAdapter(Pytree):
    """Learns the drift from zero. Its state is the drift, and the rounds in which enough paths paid.

    Each round moves it to the weighted mean of the paths: the cross-entropy step, which is also the natural
    gradient step of size one in this orthonormal basis. While few paths pay, it follows the highest scores.
    """

    facts: Facts
    shift: bool = static()
    use_control: bool = static()

    def init(self, start: TurnedDrift) -> tuple[TurnedDrift, Array]:
        return start, xp.int32(0)

    def propose(self, state: tuple[TurnedDrift, Array]) -> TurnedDrift:
        return state[0]

    def update(self, key: Array, state: tuple[TurnedDrift, Array], draws: Draws, found: Outcome) -> Any:
        drift, good_rounds = state
        known, price, matched = self.facts.settled_parts, self.facts.control_price, self.facts.matched
        payoffs = xp.nan_to_num(found.payoffs[..., 0], posinf=0.0, neginf=0.0)
        log_sizes = xp.log(xp.abs(payoffs)) + found.log_weights
        shifts, good = vmap(_next_shift)(found.points, found.log_weights, log_sizes, found.scores)
        log_scale = logsumexp(log_sizes) - xp.log(len(draws.points))
        log_scale = xp.where(xp.isfinite(log_scale), log_scale, 0.0)

        # Sobol points leave another error than independent ones do, so regress the groups' means.
        weights = xp.exp(found.log_weights[0] - log_scale)
        y, x = (xp.mean((weights * v).reshape(GROUPS, -1), axis=1) for v in (payoffs[0], found.controls[0, :, 0]))
        y, x = y - xp.mean(y), x - xp.mean(x)
        fit = safe_divide((x @ y) ** 2, (x @ x) * (y @ y))
        # Under a long drift, a control that pays elsewhere has a mean that no sample would show.
        usable = self.use_control & (fit > 0.25) & (matched | (xp.linalg.norm(shifts[0]) < _MAX_DRIFT_FOR_CONTROL))
        drift = drift.replace(
            log_scale=log_scale, coefficient=xp.where(usable & (xp.abs(price) > 1e-25), x @ y / (x @ x), 0.0)
        )
        if self.shift:
            drift = drift.replace(shifts=xp.where(known[:, None], 0.0, shifts), widening=xp.full((), WIDENING)).turned()
        return drift, good_rounds + (xp.all(good | known) if self.shift else _GOOD_ROUNDS)

    def done(self, state: tuple[TurnedDrift, Array]) -> Array:
        return state[1] >= _GOOD_ROUNDS


def _next_shift(points: Array, log_ratios: Array, log_sizes: Array, scores: Array) -> tuple[Array, Array]:
    pays = xp.sum(log_sizes > -xp.inf) >= elite_size(len(points))
    # Without their likelihood ratios, the best scores would lead on for ever past a band too narrow to fill.
    elite = xp.where(elite_weights(scores) > 0, log_ratios, -xp.inf)
    log_weights, power = tempered(xp.where(pays, log_sizes, elite), 1 / 12)
    weights = normalize(log_weights)
    mean = weights @ points
    by_group = xp.sum((weights[:, None] * (points - mean)).reshape(GROUPS, -1, points.shape[1]), axis=1)
    shift = significant(mean, xp.sum(by_group**2, axis=0))
    return xp.where(xp.arange(points.shape[1]) < _LEARNED_DIM, shift, 0.0), pays & (power == 1)


def with_main_directions(key: Array, simulation: Simulation, drift: TurnedDrift, owner: Hashable) -> TurnedDrift:
    """Turn the noise so that the directions in which the weighted payoff varies most follow the drift.

    They are the principal components of its gradients on `GRADIENT_PATHS` paths.
    """
    noise = _normal(key, drift.dim)
    return _turned(drift, noise, *once(_payoff_slopes, simulation, drift.shifts, noise, owner=owner))


@portable(1)
def _normal(key: Array, dim: int) -> Array:
    return random_normal(side_key(key), GRADIENT_PATHS * dim).reshape(-1, dim)


@portable()
def _turned(drift: TurnedDrift, noise: Array, payoffs: Array, slopes: Array) -> TurnedDrift:
    dim = min(drift.dim, _GRADIENT_DIM)

    def directions(shift: Array, payoffs: Array, slopes: Array) -> Array:
        slopes = (slopes - payoffs[:, None] * shift)[:, :dim] * xp.exp(-noise @ shift)[:, None]
        slopes = xp.nan_to_num(slopes, posinf=0.0, neginf=0.0)
        slopes = safe_divide(slopes, xp.max(xp.abs(slopes)))
        # A few spikes, as where a variance touches zero, must not decide.
        lengths = xp.linalg.norm(slopes, axis=1, keepdims=True)
        slopes = safe_divide(slopes, lengths + xp.mean(lengths))
        slopes -= xp.outer(slopes @ shift[:dim], safe_divide(shift[:dim], shift @ shift))
        # Where the gradients say nothing, the smooth directions keep their order.
        vectors = xp.linalg.eigh(slopes.T @ slopes + xp.diag(1e-4 / (1 + xp.arange(dim))))[1]
        return xp.pad(vectors[:, ::-1].T[: min(_DIRECTIONS, dim - 1)], ((0, 0), (0, drift.dim - dim)))

    return drift.turned(vmap(directions)(drift.shifts, payoffs, slopes))


def _payoff_slopes(simulation: Simulation, shifts: Array, noise: Array) -> tuple[Array, Array]:
    """For each part and each row of the noise: the payoff under its shift, and the gradient."""

    # Traced for one path, it is a flat program, which is quicker to transform than `jax.numpy`'s nested ones.
    parts = jaxpr_as_fun(jax.make_jaxpr(lambda point: simulation.parts(simulation.paths(point)[0]))(noise[0]))
    both = jax.vmap(jax.vmap(jax.value_and_grad(lambda point, part: parts(point)[0][part]), (0, None)))
    return both(shifts[:, None] + noise, jnp.arange(len(shifts)))
