"""dX = b dt + σ dW on a time grid."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import Numbers, as_float, require
from jais.core.problem import PointFunction, Problem
from jais.core.pytree import Pytree, as_pytree
from jais.distributions.gaussian import Gaussian
from jais.paths.bases import Basis
from jais.paths.drift import Drift

Coefficient: TypeAlias = Callable[[Array, Array], ArrayLike]


class Diffusion(Pytree):
    """A diffusion by Euler's scheme.

    `path` and `problem` are those of this grid. As the model of `jais.finance.price` or `greeks` it is the diffusion
    itself, with the error of the steps in the interval.

    Args:
        drift: b(t, x), shaped like `start`.
        volatility: σ(t, x): shaped like `start` for independent motions, or a matrix with a column for each.
        start: A scalar or a vector.
        times: The rising grid, whose first entry is the time of `start`.

    >>> motion = Diffusion(lambda t, x: 1.0, lambda t, x: 2.0, 0.0, [0.0, 0.25, 0.5])
    >>> motion.path(jnp.array([1.0, 0.0])).tolist()
    [0.0, 1.25, 1.5]
    """

    drift: Coefficient
    volatility: Coefficient
    start: Array
    times: Array

    def __init__(self, drift: Coefficient, volatility: Coefficient, start: Numbers, times: Numbers) -> None:
        grid, first = as_float(times), as_float(start)
        if grid.ndim != 1 or len(grid) < 2 or first.ndim > 1:
            raise ValueError("times must be a vector of at least two, and start a scalar or a vector")
        require("each step of times", jnp.diff(grid), lambda lengths: lengths > 0, "positive")
        self._set(drift=as_pytree(drift), volatility=as_pytree(volatility), start=first, times=grid)

    @property
    def num_steps(self) -> int:
        return len(self.times) - 1

    @property
    def num_motions(self) -> int:
        """The dimension of W."""
        shape = jax.eval_shape(lambda: as_float(self.volatility(self.times[0], self.start))).shape
        return int(shape[-1]) if len(shape) > self.start.ndim else self.start.size

    @property
    def target(self) -> Gaussian:
        """The distribution of what `path` takes, for use in a one-call function."""
        return Gaussian.standard(self.num_steps * self.num_motions)

    def step(self, x: Array, time: Array, length: Array, noise: Array) -> Array:
        """From one standard normal number for each motion."""
        scale = as_float(self.volatility(time, x))
        spread = scale @ noise if scale.ndim > x.ndim else scale * noise.reshape(x.shape)
        return x + as_float(self.drift(time, x)) * length + spread * jnp.sqrt(length)

    def path(self, noise: Array) -> Array:
        """The state at each of `times`, from standardised increments."""

        def advance(x: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            return (x := self.step(x, *inputs)), x

        inputs = (self.times[:-1], jnp.diff(self.times), noise.reshape(self.num_steps, -1))
        return jnp.concatenate([self.start[None], jax.lax.scan(advance, self.start, inputs)[1]])

    def problem(self, functional: PointFunction, *, score: PointFunction | None = None) -> Problem:
        """The mean of a function of the path. Give a `score` of the path if few paths pay: see `Problem`."""
        on_noise = None if score is None else lambda noise: score(self.path(noise))
        return Problem(self.target.log_density, lambda noise: functional(self.path(noise)), score=on_noise)

    def proposal(self, basis: Basis) -> Drift:
        """Zero drift in this basis."""
        return Drift(basis, self.num_steps, self.num_motions)
