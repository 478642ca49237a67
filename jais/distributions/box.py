"""A box with finite or infinite bounds, as a smooth map from the whole space."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jais.core.backend import limits, stop_gradient, xp
from jais.core.checks import Numbers, as_float
from jais.core.pytree import Pytree
from jais.distributions.base import common_shape
from jais.distributions.uniform import inside_interval

_EXP_LIMIT = 80.0  # Within float32's range.


class Box(Pytree):
    """A bounded axis is the normal distribution function of its coordinate, and a half-open one its exponential."""

    lower: Any
    upper: Any

    @classmethod
    def between(cls, lower: Numbers, upper: Numbers) -> "Box":
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((lower, upper))):
            return cls(*common_shape(lower=as_float(lower), upper=as_float(upper)))
        # On the host, where nothing is rounded or compiled.
        low, high = (np.asarray(bound, float) for bound in (lower, upper))
        if np.isnan(low).any() or np.isnan(high).any():
            raise ValueError("lower and upper must not be NaN")
        return cls(*common_shape(lower=low, upper=high))

    @property
    def is_bounded(self) -> Any:
        return ((abs(self.lower) < math.inf) & (abs(self.upper) < math.inf)).all()

    @property
    def sign(self) -> Array:
        """Each swapped pair of bounds changes it; 0 for a box without volume."""
        return xp.prod(self._signs)

    @property
    def relative_volume(self) -> Array:
        """`sign`, with the derivative of the signed volume over the factor that `log_jacobian` takes for it."""
        widths = xp.where(xp.isfinite(self.lower) & xp.isfinite(self.upper), self.upper - self.lower, self._signs)
        return xp.prod(widths / stop_gradient(xp.where(widths == 0, 1.0, xp.abs(widths))))

    @property
    def _signs(self) -> Array:
        return xp.where(self.upper == self.lower, 0.0, xp.sign(self.upper - self.lower))

    def transform(self, z: Array) -> Array:
        low, high, has_low, has_high = self._sides()
        # An infinite bound would make the other's derivative NaN.
        low, high = xp.where(has_low, low, 0.0), xp.where(has_high, high, 0.0)
        beyond = xp.exp(xp.clip(z, -_EXP_LIMIT, _EXP_LIMIT))
        open_ended = xp.where(has_low, low + beyond, xp.where(has_high, high - beyond, z))
        points = xp.where(has_low & has_high, inside_interval(z, low, high), open_ended)
        return points.reshape(z.shape[:-1] + self.lower.shape)

    def log_jacobian(self, z: Array) -> Array:
        """Of `transform`, for each row."""
        low, high, has_low, has_high = self._sides()
        bounded = xp.log(xp.where(high > low, high - low, 1.0)) - (z**2 + math.log(2 * math.pi)) / 2
        half_open = xp.where(xp.abs(z) < _EXP_LIMIT, z, -xp.inf)
        return xp.sum(xp.where(has_low & has_high, bounded, xp.where(has_low | has_high, half_open, 0.0)), axis=-1)

    def at_edge(self, z: Array) -> Array:
        """Whether each row is as near an end as floats can come, where an integral that diverges is cut off."""
        low, high, has_low, has_high = self._sides()
        precision, end = limits(), xp.abs(xp.where(has_low & ((z < 0) | ~has_high), low, high))
        # Φ(−|z|) is within a fifth of this, from where it can matter.
        log_gap = xp.log(high - low) - z**2 / 2 - xp.log(2 + math.sqrt(2 * math.pi) * xp.abs(z)) + 0.15
        bounded = log_gap < xp.log(end * precision.eps + precision.tiny**0.5)
        # A square overflows there, and an integrand such as x / (1 + x²) then ends without a sign.
        squared = xp.abs(z - math.log(precision.max) / 2 + 2) < 2
        half_open = (z < xp.log(end * precision.eps)) | (xp.abs(z) > _EXP_LIMIT - 5) | squared
        return xp.any(xp.where(has_low & has_high, bounded, (has_low | has_high) & half_open), axis=-1)

    def _sides(self) -> tuple[Array, Array, Array, Array]:
        low, high = xp.ravel(xp.minimum(self.lower, self.upper)), xp.ravel(xp.maximum(self.lower, self.upper))
        return low, high, xp.isfinite(low), xp.isfinite(high)
