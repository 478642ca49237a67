"""The derivative of a weighted mean in numbers θ that its integrand depends on, from the mean's own draws.

If F is smooth except where a margin c is zero, then by Reynolds's transport theorem

    d/dθ ∫ F dz = ∫ ∂F/∂θ dz + ∫ (F₊ − F₋) ∂c/∂θ δ(c) dz.

Each draw takes its nearest margin, at the distance |c| / |∇c|, and finds the jump from its mirror image beyond that.
So surfaces that coincide count once, and a comparison that only makes a kink counts for nothing. The two sides share
a jump in proportion to |F|, as the draws do, and each puts the kernel of `boundary` in place of δ.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core import replicates
from jais.core.backend import limits
from jais.core.checks import as_float
from jais.core.compiling import compiled
from jais.core.functions import codes_in
from jais.core.margins import with_margins
from jais.core.pytree import Pytree, static, take
from jais.core.skipping import only_if
from jais.core.varied import Varied, jacobian
from jais.core.weights import align, safe_divide
from jais.estimators import boundary

Integrand: TypeAlias = Callable[[Any, Any, Array], tuple[Array, Any]]
"""`(terms, what is held, point) -> (values, log_factor)`. F is their product, and the weights hold the factor."""

_CHUNK = 512  # Draws at a time.
_DIRECTIONS = 4  # Along which the slopes of all margins are taken, to find the nearest.
_LOG_RANGE = 60.0  # Of the weights, within that of float32.


class Sample(NamedTuple):
    """Draws by group, of which the first `num_filled` count. Each group's weighted mean estimates the integral."""

    points: Array
    log_weights: Array
    num_filled: Array


class Crossing(NamedTuple):
    """A draw's nearest margin, the `distance` to it and that distance's rise with it, and its share of each jump."""

    margin: Array
    distance: Array
    rise: Array
    jumps: Array


class DrawSlopes(Pytree):
    """What gives each draw's term of the derivative. A draw that has no weight stands at another's point."""

    integrand: Integrand = static()
    terms: Varied
    held: Any
    points: Array
    crossings: Crossing | None
    bandwidth: Array | None

    def surrogate(self) -> Callable[[Array, Any], Array]:
        """`(numbers, chunk) -> terms`, shaped `(kinds, draws, values)`. The kinds are the derivative and its bias."""
        function = _traced(self.integrand, self.terms, self.held)

        def terms(numbers: Array, draw: Any) -> Array:
            point, crossing = draw
            (values, log_factor), margins = function(numbers, point)
            smooth: Array = values * jnp.exp(log_factor - jax.lax.stop_gradient(log_factor))
            if crossing is None:
                return smooth[None]
            kernel, bias = boundary.kernels(crossing.distance, self.bandwidth)  # type: ignore[arg-type]
            flow = crossing.jumps * crossing.rise * jnp.where(kernel == 0, 0.0, margins[crossing.margin])
            return jnp.stack([smooth + kernel * flow, bias * flow][: 1 + self.terms.with_errors])

        return jax.vmap(terms, (None, 0), 1)

    def along(self, direction: Array, replicate: Array | None) -> Array:
        """The change of each draw's first value, and so of its log weight if that value is one."""
        changes = _changes(self, direction, owner=codes_in(self.terms))
        if replicate is None or len(changes) == 1:
            return changes[0]
        return changes[0] + (replicate == replicates.FIRST_BIAS) * changes[1]


class Slopes(NamedTuple):
    """The replicates of the means and of their Jacobian, in units of `exp(log_scale)`."""

    means: Array
    slopes: Array
    log_scale: Array
    by_draw: DrawSlopes

    @property
    def relative(self) -> Array:
        return safe_divide(self.slopes, self.means[..., None])


def slopes(integrand: Integrand, terms: Varied, held: Any, sample: Sample, jump: Any = None) -> Slopes:
    """A `jump` says that the first value is an indicator, and by how much the first few jump with it.

    That spares the mirror images, if the function compares nothing else. The jumps of any later values are ignored.
    """
    numbers, function = terms.numbers, _traced(integrand, terms, held)
    points = sample.points.reshape(*sample.log_weights.shape, -1)
    count = jax.eval_shape(function, numbers, points[0, 0])[1].size
    low, high = jnp.quantile(points[0], jnp.array([0.16, 0.84]), axis=0)
    spread, known = jnp.where(high > low, (high - low) / 2, 1.0), jump if count == 1 else None

    def seen(point: Array) -> tuple[Array, Crossing | None]:
        own = functools.partial(function, numbers)
        values, crossing = own(point)[0][0], _crossing(own, point, spread, known) if count else None
        if crossing is None or jump is None:
            return values, crossing
        return values, crossing._replace(jumps=jnp.pad(crossing.jumps[: len(jump)], (0, len(values) - len(jump))))

    found = jax.lax.map(jax.vmap(seen), _in_chunks(points))
    values, crossings = jax.tree.map(lambda leaf: leaf.reshape(*points.shape[:2], *leaf.shape[2:]), found)
    counts = jnp.all(jnp.isfinite(values), axis=-1) & (jnp.arange(len(points)) < sample.num_filled)[:, None]
    pays = jnp.any(values != 0, axis=-1)
    if jump is not None:
        counts &= pays if crossings is None else pays | jnp.any(crossings.jumps != 0, axis=-1)
    logs = jnp.where(counts, sample.log_weights, -jnp.inf)
    heaviest = jnp.unravel_index(jnp.argmax(jnp.where(pays | ~jnp.any(pays & counts), logs, -jnp.inf)), logs.shape)
    log_scale = jnp.nan_to_num(logs[heaviest], neginf=0.0)
    weights = jnp.exp(jnp.minimum(logs - log_scale, _LOG_RANGE)) / logs.shape[1]
    # A derivative may be NaN where nothing counts, and a weight of zero would not take that out of a sum.
    points, values, crossings = jax.tree.map(
        lambda leaf: jnp.where(align(weights > 0, leaf), leaf, leaf[heaviest]), (points, values, crossings)
    )
    means, bandwidth = jnp.einsum("gn,gnv->gv", weights, values), None
    if crossings is not None:
        sizes = jnp.einsum("gn,gnv->v", weights, jnp.abs(values))
        masses = weights * jnp.sum(safe_divide(jnp.abs(crossings.jumps), sizes), axis=-1)
        bandwidth = boundary.bandwidth(crossings.distance, masses, sample.num_filled)
    by_draw = DrawSlopes(integrand, terms, held, points, crossings, bandwidth)
    if crossings is not None and jump is not None and values.shape[-1] == 1:  # An indicator has no slope of its own.
        weights *= crossings.distance < bandwidth
    return Slopes(replicates.of_groups(means, sample.num_filled), _summed(by_draw, weights, sample), log_scale, by_draw)


def _summed(draws: DrawSlopes, weights: Array, sample: Sample) -> Array:
    surrogate, order = draws.surrogate(), jnp.argsort(weights == 0, axis=1)

    def of_chunk(chunk: Any) -> Array:
        def total(numbers: Array) -> Array:
            return jnp.matmul(chunk[0], surrogate(numbers, chunk[1]))

        return only_if(jnp.any(chunk[0] > 0), lambda: jacobian(total, draws.terms.numbers))

    # Draws that count come first in their group, so that whole chunks of the others are skipped.
    rows = take((weights, (draws.points, draws.crossings)), (jnp.arange(len(order))[:, None], order))
    found = jax.lax.map(of_chunk, jax.tree.map(_in_chunks, rows))
    groups = jnp.sum(found.reshape(len(weights), -1, *found.shape[1:]), axis=1)
    biases = jnp.sum(groups[:, 1:], axis=0) / jnp.clip(sample.num_filled, 1, len(groups))
    return replicates.of_groups(groups[:, 0], sample.num_filled, *biases)


@compiled()
def _changes(draws: DrawSlopes, direction: Array) -> Array:
    surrogate = draws.surrogate()

    @jax.checkpoint
    def of_chunk(chunk: Any) -> Any:
        return jax.jvp(lambda numbers: surrogate(numbers, chunk)[..., 0], (draws.terms.numbers,), (direction,))[1]

    found = jax.lax.map(of_chunk, jax.tree.map(_in_chunks, (draws.points, draws.crossings)))
    return jnp.swapaxes(found, 0, 1).reshape(found.shape[1], -1)


def _traced(integrand: Integrand, terms: Varied, held: Any) -> Callable[[Array, Array], Any]:
    def function(numbers: Array, point: Array) -> tuple[Array, Array]:
        values, log_factor = integrand(terms.at(numbers), held, point)
        return jnp.asarray(values, float).ravel(), jnp.asarray(log_factor, float).reshape(())

    return with_margins(function)


def _in_chunks(array: Array) -> Array:
    return array.reshape(-1, math.gcd(array.shape[1], _CHUNK), *array.shape[2:])


def _crossing(function: Callable[[Array], Any], point: Array, spread: Array, jump: Any) -> Crossing:
    """Distances are in units of the draws' `spread`."""
    (values, _), margins = function(point)
    index = jnp.zeros((), int)
    if len(margins) > 1:
        dim = len(point)
        ways = np.eye(dim) if dim <= _DIRECTIONS else np.random.default_rng(0).normal(size=(_DIRECTIONS, dim))
        rises = jax.vmap(lambda way: jax.jvp(function, (point,), (way,))[1][1])(as_float(ways) * spread)
        index = jnp.argmin(_distance(margins, jnp.sum(jnp.abs(rises), axis=0)))
    margin, gradient = margins[index], spread * jacobian(lambda point: function(point)[1][index], point)
    largest = jnp.max(jnp.abs(gradient))
    slope = largest * jnp.linalg.norm(safe_divide(gradient, largest))
    distance = _distance(margin, slope)
    rise = jnp.where(distance < jnp.inf, jnp.sign(margin) / slope, 0.0)
    if jump is not None:
        # All of a hit's surroundings may lie on the surface. Its other side would then have to show the jump.
        is_hit = values[0] > 0
        is_flat = is_hit & (margin == 0) & (slope == 0)
        return Crossing(
            index, jnp.where(is_flat, 0.0, distance), jnp.where(is_flat, jnp.nan, rise), is_hit * as_float(jump)
        )
    normal = gradient * rise
    # Far enough that rounding cannot leave the image on this side.
    length = jnp.maximum(2 * distance, 2 * limits().eps * jnp.abs(normal) @ jnp.abs(point / spread))
    step = jnp.where(distance < jnp.inf, -length * normal * spread, 0.0)
    jumps = _shared_jumps(function, point, step)
    return Crossing(index, distance, rise, jnp.where((distance < jnp.inf) & jnp.isfinite(jumps), jumps, 0.0))


def _distance(margins: Array, slopes: Array) -> Array:
    """Infinite from a margin that does not move."""
    return jnp.nan_to_num(jnp.abs(margins) / slopes, nan=jnp.inf, posinf=jnp.inf)


def _shared_jumps(function: Callable[[Array], Any], point: Array, step: Array) -> Array:
    """This side's share of F here less F beyond, both taken along their tangents to halfway, over the factor here."""
    (((values, logs), margins), ((changes, log_changes), rises)) = jax.vmap(
        lambda at: jax.jvp(function, (at,), (step,))
    )(jnp.stack([point, point + step]))
    factors = jnp.nan_to_num(jnp.exp(logs - logs.max(where=~jnp.isnan(logs), initial=-jnp.inf)))[:, None]
    halfway = values + jnp.array([[0.5], [-0.5]]) * (changes + values * log_changes[:, None])
    (own, other), sizes = jnp.where(factors > 0, factors * halfway, 0.0), factors * jnp.abs(values)
    # Where a margin is zero all along one side, as that of max(x, 0) > 0 is, only the other side sees the surface.
    is_flat = (margins == 0) & (rises == 0)
    is_hidden = jnp.any(is_flat & (rises[::-1] != 0), axis=1)
    share = safe_divide(jnp.abs(values[0]), jnp.sum(sizes, axis=0))
    return jnp.multiply(own - other, jnp.where(is_hidden[0] == is_hidden[1], share, is_hidden[1] / factors[0]))
