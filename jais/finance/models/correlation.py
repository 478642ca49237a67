"""Correlation between underlyings."""

import jax
import numpy as np
from jax import Array

from jais.core.backend import stop_gradient, xp
from jais.core.checks import Numbers, as_float
from jais.core.compiling import portable
from jais.finance.models.equity import LEAST_OWN_SHARE

_SLACK = 1e-6


def correlation_matrix(correlation: Numbers, size: int) -> Array:
    """A matrix from one number or a matrix. If it is concrete and not valid, `ValueError` names the fault."""
    given = as_float(correlation)
    if given.shape not in ((), (size, size)):
        raise ValueError(f"correlation must be one number or a {size} by {size} matrix, got shape {given.shape}")
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(correlation)):
        values = np.asarray(correlation, float)
        if not np.all(np.abs(values) <= 1 + _SLACK):
            raise ValueError("the correlation is not valid: every entry must lie between −1 and 1")
        matrix = values if values.ndim else np.where(np.eye(size), 1.0, values)
        if fault := _fault(matrix):
            raise ValueError(f"the correlation matrix is not valid: {fault}")
        return as_float(matrix)
    return given if given.ndim else xp.where(xp.eye(size, dtype=bool), 1.0, given)


def correlation_root(correlation: Numbers, size: int) -> Array:
    """R with R Rᵀ = the matrix, which may be singular. The largest factors come first; NaN if there is no root."""
    return _root(correlation_matrix(correlation, size))


@portable(small=True)
def _root(matrix: Array) -> Array:
    fixed = stop_gradient(matrix)
    variances, factors = xp.linalg.eigh(fixed)
    scales = xp.sqrt(xp.maximum(variances, 0.0))
    # The second term is zero, and has the derivative that the eigenvectors lack where eigenvalues repeat.
    root = (factors * scales + (matrix - fixed) @ factors / xp.maximum(2 * scales, _SLACK))[:, ::-1]
    return xp.where(variances[0] > -10 * _SLACK * len(matrix), root, xp.nan)


def smooth_root(matrix: Array) -> Array:
    """A root that moves smoothly with the matrix, so that near matrices give near paths. NaN if there is none.

    It is the symmetric root, times cosines of rising frequency. The first factor then moves all assets together.
    """
    fixed, size = stop_gradient(matrix), len(matrix)
    variances, factors = xp.linalg.eigh(fixed)
    scales, change = xp.sqrt(xp.maximum(variances, 0.0)), (matrix - fixed + (matrix - fixed).T) / 2
    # The second term is zero, and has the derivative that the eigenvectors lack where eigenvalues repeat.
    inner = xp.diag(scales) + factors.T @ change @ factors / xp.maximum(scales[:, None] + scales, _SLACK)
    waves = np.cos(np.pi * np.outer(np.arange(size) + 0.5, np.arange(size)) / size)
    root = factors @ inner @ factors.T @ as_float(waves / np.linalg.norm(waves, axis=0))
    return xp.where(variances[0] > -10 * _SLACK * size, root, xp.nan)


def given_the_others(variances: Array, correlation: Array) -> Array:
    """What is left of each variance when the other assets are known."""
    return xp.divide(variances, xp.diagonal(xp.linalg.inv(correlation + LEAST_OWN_SHARE * xp.eye(len(correlation)))))


def _fault(matrix: np.ndarray) -> str | None:
    if np.max(np.abs(matrix - matrix.T)) > _SLACK:
        return "it is not symmetric"
    if np.max(np.abs(np.diagonal(matrix) - 1)) > _SLACK:
        return "its diagonal is not all 1"
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_SLACK * len(matrix):
        return f"it is not positive semi-definite (its smallest eigenvalue is {least:.3g})"
    return None
