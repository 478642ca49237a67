"""The mass on a surface, from weighted draws on one side of it.

For draws at the distances d, Σ w K(d / h) / h estimates their density at d = 0. K is the equivalent kernel of a local
cubic fit at a boundary (Fan and Gijbels 1996), so the bias falls as h⁴. It ends smoothly, which suits Sobol points.
Its distance from the local quartic fit measures that bias.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.checks import as_float
from jais.core.weights import safe_divide

_BANDWIDTHS = 4 * 2.0 ** (-np.arange(32) / 2)  # In units of the draws' spread.
_SIGNIFICANT, _INCONSISTENT = 2.5, 4.0  # In standard errors.
_RUN = 3  # So many bandwidths in a row must show no bias, since one or two may do so by chance.
_LEAST_DRAWS, _AMPLE_DRAWS = 30, 400  # Within a bandwidth: to judge it, and to judge wider ones by it.


def kernels(distances: Array, bandwidth: Array) -> tuple[Array, Array]:
    """K(d / h) / h, and the like for its bias."""
    cubic = _kernel(3, distances, bandwidth)
    return cubic, cubic - _kernel(4, distances, bandwidth)


def bandwidth(distances: Array, masses: Array, num_filled: Array) -> Array:
    """The widest that shows no bias, and that agrees with all narrower ones (Lepski 1990). Each row is a group.

    A chance gap or crowd at the surface looks like a slight bias at every width above its own, and would leave only
    the widths that see nothing else. So a slight bias does not rule a width out, but multiplies its error.
    """
    is_filled = jnp.arange(len(masses)) < num_filled
    masses = masses / jnp.maximum(jnp.max(masses), 1e-30)

    def statistics(width: Array) -> tuple[Array, ...]:
        fits = jnp.stack([masses * _kernel(degree, distances, width) for degree in (2, 3, 4)])
        # Either step alone may vanish where the density's shape happens to cancel it.
        terms, biases, near = fits[1], jnp.diff(jnp.sum(fits, axis=2), axis=0), masses * (distances < width)
        errors = jnp.std(biases, axis=1, where=is_filled, ddof=1) * jnp.sqrt(num_filled)
        count = safe_divide(jnp.sum(near) ** 2, jnp.sum(near**2))
        is_seen = count > _LEAST_DRAWS
        bias = jnp.where(is_seen, jnp.max(jnp.nan_to_num(jnp.abs(jnp.sum(biases, axis=1)) / errors)), 0.0)
        return jnp.sum(terms), jnp.where(is_seen, jnp.linalg.norm(terms), jnp.inf), bias, count

    widths = as_float(_BANDWIDTHS)
    densities, errors, biases, counts = jax.lax.map(statistics, widths)
    steps = np.subtract.outer(np.arange(len(widths)), np.arange(len(widths))).T
    # A gap also makes a narrow width's error look small. If the wider one is right, the variance grows as 1 / h.
    spreads = jnp.maximum(errors, errors[:, None] * jnp.sqrt(widths[:, None] / widths))
    differs = (jnp.abs(densities[:, None] - densities) > _INCONSISTENT * spreads) & (counts > _AMPLE_DRAWS)
    biases = jnp.max(jnp.where((steps >= 0) & (steps < _RUN), biases, 0.0), axis=1)
    is_sound = ~jnp.any((steps >= 0) & differs, axis=1) & (biases <= _INCONSISTENT)
    costs = jnp.minimum(errors, 1e30) * jnp.where(biases > _SIGNIFICANT, _INCONSISTENT, 1.0)
    return widths[jnp.argmin(jnp.where(is_sound.at[-1].set(True), costs, jnp.inf))]


def _kernel(degree: int, distances: Array, bandwidth: Array) -> Array:
    t = jnp.minimum(distances / bandwidth, 1.0)
    return jnp.polyval(as_float(_polynomial(degree)), t) * (1 - t) ** 2 / bandwidth


@functools.cache
def _polynomial(degree: int) -> np.ndarray:
    """Times (1 − t)², its integral over (0, 1) is one, and its next `degree` moments are zero."""
    powers = np.add.outer(np.arange(degree + 1), np.arange(degree + 1))
    return np.linalg.inv(2 / ((powers + 1) * (powers + 2) * (powers + 3)))[0, ::-1]
