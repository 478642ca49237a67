"""A drift and a rotation of a contract's noise, and the terms of the paths that they give."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.backend import numpy_form, vmap, xp
from jais.core.compiling import portable
from jais.core.estimate import Estimate
from jais.core.pytree import Pytree
from jais.core.sobol import QUANTILE_BIAS
from jais.finance.pricing.facts import Facts
from jais.finance.pricing.programs import over_noise
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.timeline import Timeline

# The error of a bridge between steps falls as anything from the step's root to its square, by the model and the terms.
_DOUBT_IF_WATCHED = 0.5
WIDENING = 1.15  # Along a drift, so that the weighted payoff falls to zero in both tails.


class TurnedDrift(Pytree):
    """A shift and a rotation of the noise for each part of a payoff.

    As a proposal it passes the noise on as it is, since each part moves it in its own way.

    Attributes:
        shifts: Shaped `(parts, dim)`.
        left: With `right`, the rotations: the identity less `left @ right`, which has a low rank.
        right: See `left`. Both are None for noise that is never moved.
        widening: The scale along each shift.
        log_scale: About the log of the price: the unit of the terms, which keeps them in range.
        coefficient: Of the control variate.
        unseen: The error from paths that a pilot found, and that a run will hardly draw.
        by_date: See `Simulation`.
    """

    shifts: Array
    left: Array
    right: Array
    widening: Array
    log_scale: Array
    coefficient: Array
    unseen: Array
    by_date: Array | None = None

    @classmethod
    def none(cls, num_parts: int, dim: int) -> "TurnedDrift":
        zeros = xp.zeros((num_parts, 1, dim))
        return cls(zeros[:, 0], zeros.mT, zeros, xp.ones(()), xp.zeros(()), xp.zeros(()), xp.zeros(()))

    @property
    def dim(self) -> int:
        return self.shifts.shape[1]

    noise_dim = dim

    def draw(self, noise: Array) -> tuple[Array, Array]:
        return noise, xp.zeros(len(noise))

    def turned(self, directions: Array | None = None) -> "TurnedDrift":
        """Let the first coordinate of the noise lie along the shift, and the next ones along any `directions`."""

        def rotation(rows: Array) -> tuple[Array, Array]:
            # Householder's reflections, multiplied out. They leave the other coordinates nearly as they are.
            packed, factors = xp.linalg.qr(rows.T, mode="raw")
            mirrors = xp.triu(packed, 1) + xp.eye(len(rows), rows.shape[1])
            coupling = xp.eye(len(rows)) + factors[:, None] * xp.triu(mirrors @ mirrors.T, 1)
            return mirrors.T, _solve_upper(coupling, factors[:, None] * mirrors)

        rows = self.shifts[:, None] if directions is None else xp.concatenate([self.shifts[:, None], directions], 1)
        left, right = vmap(rotation)(rows)
        return self.replace(left=left, right=right)

    def move(self, noise: Array) -> tuple[Array, Array]:
        """For each part and each row of noise: the point and its log weight. A refined grid's further noise stays."""
        if self.left is None:
            return noise[None], xp.zeros((1, len(noise)))
        scales, first = xp.where(xp.arange(self.dim) == 0, self.widening, 1.0), self.widening * noise[:, 0]
        points = _moved(self, scales, noise.T[: self.dim])
        # The first coordinate alone lies along the shift.
        along = self.shifts[:, :1] - (self.shifts[:, None] @ self.left @ self.right[..., :1])[:, 0]
        squares = first**2 - noise[:, 0] ** 2 + xp.sum(self.shifts**2, axis=1, keepdims=True)
        if noise.shape[1] > self.dim:
            rest = noise.T[self.dim :]
            points = xp.concatenate([points, xp.broadcast_to(rest, (len(points), *rest.shape))], axis=1)
        return points.mT, xp.log(self.widening) - squares / 2 - along * first

    @property
    def distance(self) -> Array:
        return xp.asarray(xp.linalg.norm(self.shifts[0]))

    @property
    def mean(self) -> Array:
        return self.distance

    def rounding(self, facts: Facts) -> Array:
        return facts.rounding(self.distance, self.log_scale)

    def terms(self, simulation: Simulation, noise: Array) -> Array:
        points, log_weights = self.move(noise[None])
        values = jax.vmap(lambda point: path_values(simulation, self.by_date, point))(points[:, 0])
        found = as_outcome(points, log_weights, values, simulation.settled_parts)
        return terms_of(simulation, self, found, simulation.control(simulation.still_path()).price)[0]

    def settled(self, facts: Facts, price: Estimate) -> Estimate:
        return price.with_error(absolute=self.unseen, relative=QUANTILE_BIAS)


def significant(shift: Array, variances: Array) -> Array:
    """A direction that may be chance would only spoil the evenness of the points."""
    return xp.where(shift**2 > 6 * variances, shift, 0.0)


def _in_one_product(drift: TurnedDrift, scales: Any, columns: Any) -> Any:
    """The widening and the shift are two more terms of the rotation's product, which spares passes over the points."""
    ones = np.ones((len(drift.shifts), 1, 1))
    factors = np.concatenate([-drift.left, ones * (scales - 1)[:, None], drift.shifts[..., None]], axis=2)
    further = ones * np.stack([columns[0], np.ones(columns.shape[1])])
    points = factors @ np.concatenate([drift.right * scales @ columns, further], axis=1)
    points += columns
    return points


@numpy_form(_in_one_product)
def _moved(drift: TurnedDrift, scales: Array, columns: Array) -> Array:
    wide = columns * scales[:, None]
    return wide - drift.left @ (drift.right @ wide) + drift.shifts[..., None]


@numpy_form(np.linalg.solve)
def _solve_upper(matrix: Array, right: Array) -> Array:
    return jax.scipy.linalg.solve_triangular(matrix, right)


class Outcome(NamedTuple):
    """What a batch of noise gives. The first axis runs over the parts, and the second over the draws.

    Attributes:
        points: The shifted noise.
        log_weights: Of the points.
        payoffs: On each grid.
        controls: Likewise.
        scores: On the finest grid.
    """

    points: Array
    log_weights: Array
    payoffs: Array
    controls: Array
    scores: Array


def outcome(simulation: Simulation, facts: Facts, drift: TurnedDrift, noise: Array, owner: Hashable) -> Outcome:
    points, log_weights = _move(drift, noise)
    rows = points.reshape(-1, noise.shape[1])
    values = over_noise(path_values, simulation, drift.by_date, noise=rows, owner=owner)
    return as_outcome(points, log_weights, values, facts.settled_parts)


_move = portable()(TurnedDrift.move)


def path_values(simulation: Simulation, by_date: Array | None, point: Array) -> Array:
    """The function of noise: each part's score, then on each grid each part's payoff and the control's."""
    paths = simulation.replace(by_date=by_date).paths(point)
    paid = [jnp.append(simulation.parts(path), simulation.control(path).payoff) for path in paths]
    return jnp.concatenate([simulation.contract.scores(paths[0])[: len(paid[0]) - 1], *paid])


@portable()
def as_outcome(points: Any, log_weights: Array, values: Array, settled: Array) -> Outcome:
    count = len(settled)
    values = values.reshape(*log_weights.shape, -1)
    paid = values[..., count:].reshape(*log_weights.shape, -1, count + 1)
    payoffs = xp.stack([xp.where(settled[part], 0.0, paid[part, ..., part]) for part in range(count)])
    scores = xp.stack([values[part, :, part] for part in range(count)])
    return Outcome(points, log_weights, payoffs, paid[..., -1], scores)


def terms_of(simulation: Simulation, drift: TurnedDrift, found: Outcome, control_price: Array) -> Array:
    """For each draw: the weighted payoff, extrapolated to a step of zero, and bounds on the error that is left."""
    return _terms(drift, found, control_price, simulation.timeline, doubt_for(simulation))


def doubt_for(simulation: Simulation) -> float:
    """See `Timeline.extrapolated`."""
    return _DOUBT_IF_WATCHED if simulation.contract.is_watched else simulation.model.doubt


@portable(4)
def _terms(drift: TurnedDrift, found: Outcome, control_price: Array, timeline: Timeline, doubt: float) -> Array:
    weights, controlled = xp.exp(found.log_weights - drift.log_scale)[..., None], drift.coefficient != 0
    known = control_price * xp.exp(xp.where(controlled, -drift.log_scale, 0.0))
    correction = xp.where(controlled, drift.coefficient * (weights[0] * found.controls[0] - known), 0.0)
    return timeline.extrapolated((xp.sum(weights * found.payoffs, axis=0) - correction).T, doubt).T
