"""The derivatives of Value-at-Risk and Expected Shortfall (Hong 2009; Hong and Liu 2009).

The VaR v solves P(L > v) = α, so dv = (dα − ∂P/∂θ dθ) / (∂P/∂v). Inside an atom it moves as the loss there does.
The shortfall is v + E[(L − v)⁺] / α.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.backend import limits
from jais.core.varied import Varied
from jais.core.weights import safe_divide
from jais.estimators.quantiles import TailRisk
from jais.estimators.slopes import Integrand, Sample, slopes

_LEAST_ATOM = 0.02  # Of the tail.


def beyond(loss: Array, level: Array) -> Array:
    """Whether a loss passes the level, and by how much; then whether it is at the level, and by how much if so."""
    loss = jnp.asarray(loss, float).reshape(())
    # The VaR is one of the losses, which another program may round differently.
    slack = 4 * limits().eps * jnp.abs(jax.lax.stop_gradient(level))
    passes, ties = loss > level + slack, jax.lax.stop_gradient(jnp.abs(loss - level)) <= slack
    return jnp.stack([passes, jnp.where(passes, loss - level, 0.0), ties, jnp.where(ties, loss - level, 0.0)])


def tail_slopes(
    integrand: Integrand, terms: Varied, risk: TailRisk, sample: Sample, tail: Any, tail_change: Array
) -> tuple[Array, Array]:
    """The replicates of both Jacobians. The integrand takes the terms with a level, and gives `beyond`."""
    found = slopes(integrand, terms.extended(risk.value_at_risk.value), None, sample, jump=[1.0, 0.0])
    unit = jnp.exp(found.log_scale) / tail
    passed, excess, tied, _ = unit * found.means.T[..., None]
    of_passed, of_excess, _, of_tied = unit * jnp.swapaxes(found.slopes, 0, 1)
    in_level, change = of_passed[:, -1:], tail_change / tail
    is_atom = (tied[0] > _LEAST_ATOM) | (in_level[0] == 0)
    level = jnp.where(is_atom, safe_divide(of_tied[:, :-1], tied), safe_divide(change - of_passed[:, :-1], in_level))
    shortfall = of_excess[:, :-1] - excess * change + (1 - passed) * level
    # The VaR's own error moves the place where its slope is taken: by this share of the way to the shortfall.
    share = jnp.where(is_atom, 0.0, safe_divide(passed[0] - passed, in_level * excess))
    return level + share * (of_excess[0, :-1] - passed[0] * level[0]), shortfall
