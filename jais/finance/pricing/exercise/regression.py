"""The value of holding on, as a function of the model's state: splines along the payoff, times terms across it.

Any function gives valid bounds, so it is evaluated in float32, which is quicker. Paths are columns.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.normal import quick_log
from jais.core.pytree import take
from jais.core.weights import column_sums, safe_divide
from jais.finance.models.base import Model

_KNOTS = {"one factor": 40, "one asset": 20, "several": 10}
_SMOOTHING, _RIDGE = 1e-7, 1e-7  # For each path, of second differences and of the coefficients themselves.


class Index(NamedTuple):
    """The payoff's linear extension in the spots, their largest and their smallest: zero at its kink.

    Attributes:
        units: The factor on each spot before they are compared.
    """

    coefficients: Array
    follows_largest: Array
    units: Array

    @classmethod
    def fitted(cls, spots: Array, payoffs: Array, start: Array) -> "Index":
        """To the paths that pay. Spots are compared as they are or as performances, whichever fits better."""
        sizes = Model.size_of(jnp.ravel(start))
        choices = jnp.stack([jnp.ones_like(sizes), jnp.mean(sizes) / sizes][: len(spots)])
        found, misfits = jax.lax.map(lambda units: cls._in_units(units, spots, payoffs, start), choices)
        return take(found, jnp.argmin(jnp.nan_to_num(misfits, nan=jnp.inf)))  # type: ignore[no-any-return]

    @classmethod
    def _in_units(cls, units: Array, spots: Array, payoffs: Array, start: Array) -> tuple["Index", Array]:
        pays, inputs = payoffs > 0, jnp.stack(_extremes(spots * units[:, None]), axis=1)
        shares = safe_divide(1.0 * pays, jnp.sum(pays, dtype=float))
        mean, scale = shares @ inputs, jnp.maximum(jnp.std(inputs, axis=0), 1e-6 * Model.size_of(jnp.max(start)))
        level, design = shares @ payoffs, ((inputs - mean) / scale * pays[:, None]).T
        slopes = _regressed(design, payoffs - level, np.zeros((0, 0)))
        misfit = shares @ (payoffs - level - slopes @ design) ** 2
        # A payoff with no slope, as a digital's, leaves the mean spot.
        sloped = jnp.linalg.norm(slopes) > 1e-3 * level
        slopes = jnp.where(sloped, slopes / scale, jnp.arange(len(mean)) < len(spots))
        follows_largest = jnp.abs(slopes[-2:][0]) >= jnp.abs(slopes[-1])
        return cls(jnp.append(slopes, sloped * level - slopes @ mean), follows_largest, units), misfit

    @classmethod
    def centred(cls, spots: Array, payoffs: Array, start: Array) -> "Index":
        """For payoffs of any sign, which have no one kink: it is zero at the paths' mean."""
        index = cls.fitted(spots, 1 + (payoffs - jnp.min(payoffs)) / (jnp.ptp(payoffs) + 1e-30), start)
        return index._replace(coefficients=index.coefficients.at[-1].set(-jnp.mean(index.level(spots))))

    def level(self, spots: Array) -> Array:
        """The index without its constant, such as the spot itself for a call."""
        terms = zip(self.coefficients[:-1], _extremes(spots * self.units[:, None]), strict=True)
        return sum((slope * value for slope, value in terms), jnp.zeros(()))


def _extremes(spots: Array) -> list[Array]:
    ends = [functools.reduce(extreme, spots) for extreme in (jnp.maximum, jnp.minimum)] if len(spots) > 1 else []
    return [*spots, *ends]


class Basis(NamedTuple):
    """For one date. Knots crowd about the kink, at a `width` that shrinks towards maturity.

    Attributes:
        kink: As a level of the index.
        in_logs: The level keeps its sign, so distances are taken in logs, which suits a large volatility.
        stretch: How the width grows with each entry of the state beyond the spots, such as a variance.
        low: With `high`, the range of the warped distances.
        mean: With `scale`, of the state.
        closeness: One over the distance at which one spot could still overtake another.
    """

    along: Index
    kink: Array
    in_logs: Array
    width: Array
    stretch: Array
    low: Array
    high: Array
    mean: Array
    scale: Array
    closeness: Array

    @classmethod
    def spanning(cls, index: Index, states: Array, last: Array, assets: int, distance: Array) -> "Basis":
        """`last` has the same paths' states at maturity. The payoff lies `distance` deviations away."""
        levels, mean = jnp.stack([index.level(each[:assets]) for each in (states, last)]), jnp.mean(states, axis=1)
        kink = jnp.clip(-index.coefficients[-1], jnp.min(levels[0]), jnp.max(levels[0]))
        in_logs, scale = jnp.min(levels * kink) > 0, jnp.std(states, axis=1) + 1e-6 * Model.size_of(mean)
        now, then = _distance(levels, kink, in_logs).astype(float)
        spread = jnp.mean(jnp.abs(now - jnp.mean(now))) + 1e-30
        near = 1 / (jnp.abs(now) / spread + 1 / 8) ** 2
        # Without the drift that the paths were given.
        moves = jnp.abs(then - now - jnp.sum(near * (then - now)) / jnp.sum(near))
        width = jnp.maximum(jnp.sum(near * moves) / jnp.sum(near), 0.02 * spread + 1e-6 * jnp.max(jnp.abs(then)))
        closeness = 1 / jnp.mean((jnp.mean(jnp.abs(last - states), axis=1) + 0.02 * scale)[:assets] * index.units)
        others = _standard(states, mean, scale)[assets:].astype(float)
        stretch = jnp.zeros(len(others) + 1)
        if len(others):
            design = jnp.vstack([jnp.ones_like(now), others]) * jnp.sqrt(near)
            stretch = _regressed(design, moves / width * jnp.sqrt(near), np.zeros((0, 0)))
        # A far option's value matters all the way to the kink, and falls too fast there for knots that thin out.
        width *= jnp.maximum(distance, 1.0)
        basis = cls(index, kink, in_logs, width, stretch[1:], width, width, mean, scale, closeness)
        offsets = basis._offsets(states, assets)
        low, high = jnp.arcsinh(jnp.stack([jnp.min(offsets), jnp.max(offsets)]))
        return basis._replace(low=low - 1e-3, high=high + 1e-3)

    def _offsets(self, states: Array, assets: int) -> Array:
        """From the kink, in its own widths."""
        others, level = _standard(states, self.mean, self.scale)[assets:], self.along.level(states[:assets])
        slopes = zip(self.stretch.astype(jnp.float32), others, strict=True)
        factor = jnp.maximum(1 + sum(slope * other for slope, other in slopes), 0.2) if len(others) else 1.0
        return _distance(level, self.kink, self.in_logs) / (self.width.astype(jnp.float32) * factor)

    def features(self, states: Array, assets: int) -> tuple[Array, list[Array]]:
        """The splines, which are flat beyond the paths' range, and the terms across."""
        offset, closeness = self._offsets(states, assets), self.closeness.astype(jnp.float32)
        low, high = self.low, self.high
        warped = jnp.sign(offset) * jnp.log(jnp.abs(offset) + jnp.sqrt(1 + offset**2))
        count = _KNOTS["several" if assets > 1 else "one asset" if len(states) > 1 else "one factor"]
        # XLA would repeat all of the above for each spline, but it never repeats a division.
        place = (jnp.clip(warped, low, high) - low) / ((high - low) / (count - 3) + 0 * warped)
        gaps = jnp.abs(1 + place - np.arange(count, dtype=np.float32)[:, None])
        splines = (jnp.maximum(2 - gaps, 0) ** 3 - 4 * jnp.maximum(1 - gaps, 0) ** 3) * np.float32(1 / 6)
        standard = _standard(states, self.mean, self.scale)
        across = [jnp.ones_like(offset), *(other**power for other in standard[assets:] for power in (1, 2, 3))]
        if assets > 1:
            spots, own = (states[:assets] * self.along.units[:, None]).astype(jnp.float32), standard[:assets]
            leader = jnp.where(self.along.follows_largest, _extremes(spots)[-2], _extremes(spots)[-1])
            rivals = jnp.exp(-jnp.abs(spots - leader) * closeness / 2)
            across += [*own, *rivals, *map(column_sums, (rivals**2, rivals**4, own**2))]
            across += [column_sums(rivals) ** 2 / assets, column_sums(own) ** 2]
        return splines, across


def _distance(level: Array, kink: Array, in_logs: Array) -> Array:
    logs = jnp.log(jnp.maximum(level * safe_divide(jnp.ones(()), kink), 1e-30).astype(jnp.float32))
    return jnp.where(in_logs, jnp.sign(kink).astype(jnp.float32) * logs, (level - kink).astype(jnp.float32))


def _standard(states: Array, mean: Array, scale: Array) -> Array:
    """Between −1 and 1."""
    standard = ((states - mean[:, None]) / scale[:, None]).astype(jnp.float32)
    return standard / jnp.sqrt(9 + standard**2)


class Fit(NamedTuple):
    """A fitted value. A factor of its own follows its size, so that the error is relative above a value of 1.

    Attributes:
        edges: The paths' range of levels. Beyond it the value goes on with `slopes`.
        table: A row of the splines' coefficients for each term across, and a last for the log of that factor.
        across: The rest of that log.
        limits: The range of that log, and the largest size of the rest: no fit may run wild between or beyond paths.
    """

    basis: Basis
    edges: Array
    slopes: Array
    table: Array
    across: Array
    limits: Array

    @classmethod
    def to(cls, basis: Basis, states: Array, values: Array, assets: int) -> "Fit":
        splines, across = (jnp.asarray(x, float) for x in basis.features(states, assets))
        bends, design = np.diff(np.eye(len(splines)), 2, axis=0), jnp.vstack([splines, across])
        logs = _regressed(design, quick_log(1 + jnp.abs(values)), 1e5 * bends.T @ bends)
        log = logs @ design
        # The terms across are seen on few paths at the ends, so they bend less.
        stiffness = np.kron(np.diag([1.0] + [10.0] * (len(across) - 1)), bends.T @ bends)
        rest, levels = values * jnp.exp(-log), basis.along.level(states[:assets])
        found = _regressed((across[:, None] * splines).reshape(-1, len(values)), rest, stiffness)
        table = jnp.vstack([found.reshape(len(across), -1), logs[: len(splines)]])
        limits = jnp.stack([jnp.min(log), jnp.max(log), 2 * jnp.max(jnp.abs(rest))])
        fitted = (jnp.nan_to_num(part).astype(jnp.float32) for part in (table, logs[len(splines) :], limits))
        edges = jnp.stack([jnp.min(levels), jnp.max(levels)])
        slopes = [_outer_slope(levels, values, side) for side in (-1, 1)]
        return cls(basis, edges, jnp.nan_to_num(jnp.stack(slopes)), *fitted)

    def __call__(self, states: Array, assets: int) -> Array:
        (splines, across), (low, high, size) = self.basis.features(states, assets), self.limits
        *curves, log = jnp.matmul(self.table, splines)
        log = sum((slope * term for slope, term in zip(self.across, across, strict=True)), log)
        value = jnp.clip(sum(curve * term for curve, term in zip(curves, across, strict=True)), -size, size)
        below, above = self.basis.along.level(states[:assets]) - self.edges[:, None]
        beyond = self.slopes[0] * jnp.minimum(below, 0) + self.slopes[1] * jnp.maximum(above, 0)
        return jnp.asarray(jnp.exp(jnp.clip(log, low, high)) * value + beyond)


def _outer_slope(levels: Array, values: Array, side: int) -> Array:
    """Over the paths that lie furthest out on one side."""
    far = 1.0 * (side * (levels - jnp.mean(levels)) > 1.5 * jnp.std(levels))
    offsets = far * (levels - safe_divide(far @ levels, jnp.sum(far)))
    spread = offsets @ offsets
    # Levels that differ only by rounding have no slope.
    return jnp.where(spread > (1e-4 * jnp.max(jnp.abs(levels))) ** 2, safe_divide(offsets @ values, spread), 0.0)


def _regressed(design: Array, targets: Array, stiffness: np.ndarray) -> Array:
    size = len(design)
    ridge = max(_RIDGE, 30 * float(jnp.finfo(design.dtype).eps))
    penalty = _SMOOTHING * math.sqrt(len(targets)) * np.pad(stiffness, (0, size - len(stiffness)))
    gram = jnp.matmul(design, design.T) + penalty
    right = jnp.matmul(design, targets)

    def factored(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return 10 * carry[0], jnp.linalg.cholesky(gram + jnp.diag(carry[0] * (jnp.diagonal(gram) + 1)))

    # In float32, rounding can outweigh the ridge where terms are collinear, as the powers of a yes or no are.
    first: tuple[Array, Array] = jnp.asarray(ridge, gram.dtype), jnp.full_like(gram, jnp.nan)
    factor = jax.lax.while_loop(lambda carry: jnp.isnan(carry[1][-1, -1]) & (carry[0] < 1), factored, first)[1], True
    # A second pass takes out most of the ridge's pull.
    found = jax.scipy.linalg.cho_solve(factor, right)
    return found + jax.scipy.linalg.cho_solve(factor, right - jnp.matmul(gram, found))
