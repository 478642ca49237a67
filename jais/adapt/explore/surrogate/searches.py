"""Searches on the surrogate, which cost no evaluations."""

from typing import NamedTuple

from jax import Array

from jais.adapt import tuning
from jais.core.backend import fold_in, fori_loop, while_loop, xp
from jais.core.normal import random_normal
from jais.core.weights import safe_divide
from jais.distributions.components.process import Process

_LEAST_STEP = 0.003  # Moves are shorter only at a peak, not at any level whose probability floats can hold.
_MAX_LEVELS = 640
_FORM_STEPS = 16


class _Cloud(NamedTuple):
    points: Array
    margins: Array
    level: Array
    step: Array
    num_levels: Array


def plausible_hits(key: Array, process: Process, count: int) -> Array:
    """Points where the margin may well be under zero, by subset simulation with Crank-Nicolson moves."""
    dim, kept = process.points.shape[1], int(count * tuning.CLOUD_KEPT)

    def noise(index: Array | int) -> Array:
        return random_normal(fold_in(key, index), count * dim).reshape(count, dim)

    def lowest(points: Array) -> Array:
        means, deviations = process.predicted(points)
        return means - tuning.PLAUSIBLE * deviations

    def climb(cloud: _Cloud) -> _Cloud:
        order = xp.argsort(cloud.margins)
        level = xp.maximum(cloud.margins[order[kept]], 0.0)
        parents = order[xp.arange(count) % xp.maximum(xp.sum(cloud.margins <= level), 1)]
        points, margins, step = cloud.points[parents], cloud.margins[parents], cloud.step
        for move in (1, 2):
            offered = xp.sqrt(1 - step**2) * points + step * noise(2 * cloud.num_levels + move)
            moved = (found := lowest(offered)) <= level
            points, margins = xp.where(moved[:, None], offered, points), xp.where(moved, found, margins)
            step = xp.minimum(step * xp.exp(tuning.STEP_GAIN * (xp.mean(moved) - tuning.ACCEPTANCE)), 1.0)
        return _Cloud(points, margins, level, step, cloud.num_levels + 1)

    def goes_on(cloud: _Cloud) -> Array:
        return (cloud.level > 0) & (cloud.step > _LEAST_STEP) & (cloud.num_levels < _MAX_LEVELS)

    points, one = noise(0), xp.ones(())
    return while_loop(goes_on, climb, _Cloud(points, lowest(points), one, tuning.FIRST_STEP * one, xp.int32(0))).points


def design_points(process: Process, starts: Array) -> Array:
    """By half steps of Hasofer and Lind's iteration from each start; NaN where it does not settle."""
    count, dim = starts.shape
    offsets = tuning.CLEARANCE * xp.vstack([xp.zeros(dim), xp.eye(dim), -xp.eye(dim)])

    def aims(points: Array) -> Array:
        margins = process.mean((points[:, None] + offsets).reshape(-1, dim)).reshape(count, -1)
        gradients = (margins[:, 1 : dim + 1] - margins[:, dim + 1 :]) / (2 * tuning.CLEARANCE)
        lengths = safe_divide(xp.sum(gradients * points, axis=1) - margins[:, 0], xp.sum(gradients**2, axis=1))
        return lengths[:, None] * gradients

    points = fori_loop(0, _FORM_STEPS, lambda _, points: (points + aims(points)) / 2, starts)
    settled = xp.linalg.norm(aims(points) - points, axis=1) < tuning.STRIDE_TOLERANCE
    return xp.where(settled[:, None], points, xp.nan)
