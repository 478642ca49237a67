"""The Gaussian that matches |h| p at its mode."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.checks import Numbers, as_count, as_float, require_finite
from jais.core.compiling import freshly
from jais.core.functions import evaluate, evaluate_scalar
from jais.core.precision import precise
from jais.core.problem import Problem
from jais.core.status import Status, first_status
from jais.distributions.gaussian import Gaussian


class Laplace(NamedTuple):
    """A proposal, and a `Status` code. If that is not OK, the proposal is still valid, at the best point found."""

    proposal: Gaussian
    status: Array


@precise
def laplace(problem: Problem, start: Numbers, *, max_steps: int = 100) -> Laplace:
    """N(x*, H⁻¹), for the mode x* of |h| p and the Hessian H of −log |h| p there, by Newton's method from `start`.

    A self-normalised problem needs all of p covered, so there h is left out. The tails may be too light: draw from
    `StudentT.like(proposal, df)`, or hand the proposal to an adaptive sampler.

    The status is `NOT_DEFINITE` at a saddle or on a flat ridge, `NOT_CONVERGED` if the slope never vanished,
    as at the edge of the support, and `NO_HITS` or `NON_FINITE` if |h| p is zero or NaN at the start.

    >>> proposal, status = laplace(Problem(Gaussian(0.0, 1.0).log_prob, lambda x: jnp.exp(2 * x)), 0.0)
    >>> print(f"{proposal.mean:.3f} {proposal.scale:.3f} {Status(int(status)).name}")
    2.000 1.000 OK
    """
    require_finite("start", start)
    first, max_steps = as_float(start), as_count("max_steps", max_steps)
    if first.ndim > 1 or not first.size:
        raise ValueError(f"start must be a scalar or a vector, got shape {first.shape}")
    return freshly(lambda *args: _laplace(problem, *args), first, max_steps)


def _laplace(problem: Problem, first: Array, max_steps: Array) -> Laplace:
    def energy(flat: Array) -> Array:
        points = flat.reshape(1, *first.shape)
        size = 1.0 if problem.self_normalized else jnp.sum(jnp.abs(evaluate(problem.integrand, points)))
        return -evaluate_scalar("log_density", problem.log_density, points)[0] - jnp.log(size)

    mode, root, status = _newton(energy, jnp.ravel(first), max_steps)
    scale = root if first.ndim else root[0, 0]
    return Laplace(Gaussian._from_fields(mean=mode.reshape(first.shape), scale=scale), status)


def _newton(energy: Callable[[Array], Array], start: Array, max_steps: Array) -> tuple[Array, Array, Array]:
    """The lowest point found, a Cholesky factor of the inverse Hessian there, and a status."""
    eps = jnp.finfo(start.dtype).eps
    least = 4 * len(start) * eps
    lengths = 2.0 ** jnp.concatenate([jnp.zeros(1), jnp.arange(-30.0, 5.0)])

    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        index, point = carry[:2]
        value, gradient = jax.value_and_grad(energy)(point)
        hessian = jax.hessian(energy)(point)
        # A unit diagonal keeps the eigenvalues precise, however unequal the scales are.
        diagonal = jnp.abs(jnp.diagonal(hessian))
        unit = jnp.where(diagonal > 0, diagonal**-0.5, 1.0)
        curvatures, axes = jnp.linalg.eigh(unit[:, None] * hessian * unit)
        # Taking sizes makes the step go downhill where the Hessian is not definite.
        half = axes * jnp.where(jnp.abs(curvatures) > least, jnp.abs(curvatures), 1.0) ** -0.5
        slope = (gradient * unit) @ half
        trials = point - lengths[:, None] * unit * (half @ slope)
        values = jax.vmap(energy)(trials)
        best = jnp.argmin(jnp.where(jnp.isfinite(values), values, jnp.inf))
        going = (values[best] < value) & jnp.isfinite(values[best]) & (slope @ slope > eps) & (index < max_steps)
        status = first_status(
            (value == jnp.inf, Status.NO_HITS),
            (~jnp.isfinite(value), Status.NON_FINITE),
            (~(curvatures[0] > least), Status.NOT_DEFINITE),
            (~(slope @ slope < 1e-2 + 8 * eps * jnp.abs(value)), Status.NOT_CONVERGED),
        )
        return index + 1, jnp.where(going, trials[best], point), unit, half, status, going

    identity = jnp.eye(len(start))
    carry: tuple[Array, ...] = jnp.int32(0), start, jnp.ones_like(start), identity, jnp.int32(0), jnp.array(True)
    _, point, unit, half, status, _ = jax.lax.while_loop(lambda carry: carry[-1], advance, carry)
    upper = jnp.linalg.qr(half.T, mode="r")
    root = unit[:, None] * upper.T * jnp.sign(jnp.diagonal(upper))
    return point, jnp.where(jnp.all(jnp.isfinite(root)), root, identity), status
