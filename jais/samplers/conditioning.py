"""Rao-Blackwellisation: integrate some variables out, and sample only the rest."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import as_count, as_float
from jais.core.problem import PointFunction, Problem
from jais.distributions.base import Distribution

_MAX_GRID = 2**16


def rao_blackwellized(
    log_marginal: PointFunction,
    conditional: Callable[[Array], ArrayLike | Distribution],
    integrand: Callable[[Array, Array], ArrayLike] | None = None,
    *,
    normalized: bool = True,
    num_nodes: int = 32,
) -> Problem:
    """E[h(X, Y)] as the problem E[E[h(X, Y) | Y]] in Y alone, for any sampler. Its variance is never larger.

    Args:
        log_marginal: The log density of Y.
        conditional: `y -> E[h(X, y) | y]` or, if `integrand` is given, `y ->` the distribution of X given y.
        integrand: `(x, y) -> h`, to be integrated over x by Gauss-Hermite quadrature. That error is not in the
            interval: it is negligible where h is smooth in x, but a jump needs the closed form.
        normalized: As for `Problem`.
        num_nodes: Of the quadrature, along each dimension of X.

    >>> from jais.distributions import Gaussian
    >>> problem = rao_blackwellized(Gaussian(0.0, 1.0).log_prob, lambda y: Gaussian(y, 4.0), lambda x, y: x**2)
    >>> print(f"{problem.integrand(1.0):.3f}")
    5.000
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(as_count("num_nodes", num_nodes))

    def expectation(given: Array) -> ArrayLike:
        law = conditional(given)
        if integrand is None and not isinstance(law, Distribution):
            return law
        if integrand is None or not isinstance(law, Distribution):
            raise ValueError("conditional must return a distribution if there is an integrand, and numbers if not")
        if len(nodes) ** law.noise_dim > _MAX_GRID:
            raise ValueError(f"{len(nodes)} nodes in {law.noise_dim} dimensions are too many: lower num_nodes")
        grid = np.indices((len(nodes),) * law.noise_dim).reshape(law.noise_dim, -1).T
        values = jax.vmap(lambda noise: as_float(integrand(law.transform(noise), given)))(as_float(nodes[grid]))
        return jnp.tensordot(as_float(np.prod(weights[grid] / weights.sum(), axis=1)), values, 1)

    return Problem(log_marginal, expectation, normalized)
