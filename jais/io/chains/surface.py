"""A local volatility from a table."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.io.messages import InputError, Notes
from jais.io.roles.fields import Fields
from jais.io.roles.hints import Hints

_ROLES = ("maturity", "spot", "volatility")
_MAX_VOLATILITY = 8.0


def read_surface(path: Path, hints: Hints) -> Callable[[Array, Array], Array]:
    """A row for each pair of a maturity and a spot. It is linear between them, and flat beyond."""
    fields = Fields(path, replace(Hints(), decimal=hints.decimal, encoding=hints.encoding), Notes())
    if not all(role in fields for role in _ROLES):
        raise InputError(f"--surface needs the columns {', '.join(_ROLES)}")
    times, spots, values = (fields.numbers(role).values for role in _ROLES)
    sound = (times >= 0) & (spots > 0) & (values >= 0) & (values < _MAX_VOLATILITY) & (fields.status == "ok")
    if not sound.all():
        raise InputError(
            f"--surface needs years, a spot and a volatility such as 0.2 or 20%: see line {fields.lines[~sound][0]}"
        )
    (times, rows), (spots, columns) = (np.unique(axis, return_inverse=True) for axis in (times, spots))
    if len(set(zip(rows, columns, strict=True))) != len(values) or len(values) != len(times) * len(spots):
        raise InputError(f"--surface needs one row for each pair of its {len(times)} maturities and {len(spots)} spots")
    table = np.empty((len(times), len(spots)))
    table[rows, columns] = values
    return jax.tree_util.Partial(_interpolated, times, spots, table)


def _interpolated(times: Array, spots: Array, table: Array, time: Array, spot: Array) -> Array:
    return jnp.interp(spot, spots, jax.vmap(jnp.interp, (None, None, 1))(time, times, table))
