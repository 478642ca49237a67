"""One source, two backends: NumPy in float64 within `on_numpy`, and JAX everywhere else.

The engine takes its namespace `xp`, its loops and its special functions from here, and never asks which it is on.
NumPy's arrays are mutable, so the engine uses `+=` only on an array that it has just made.
"""

from jais.core.backend.arrays import (
    assigned,
    cummax,
    filled_rows,
    histogram,
    largest,
    looked_up,
    sums_to_end,
    to_complex,
    top_k,
)
from jais.core.backend.bits import fold_in, key_words, long_bits, random_bits
from jais.core.backend.control import (
    cond,
    fori_loop,
    in_blocks,
    in_columns,
    like_result,
    over_points,
    stop_gradient,
    vmap,
    while_loop,
)
from jais.core.backend.special import gammaln, log_ndtr, logsumexp, ndtri, scipy_special, softmax
from jais.core.backend.switch import (
    coarsened,
    default_float,
    is_numpy,
    is_outermost,
    limits,
    numpy_form,
    on_numpy,
    prefers_numpy,
    xp,
)
from jais.core.backend.transfer import Flattened, instant, is_at_hand, is_key, store, to_device, to_host

__all__ = [
    "Flattened",
    "assigned",
    "coarsened",
    "cond",
    "cummax",
    "default_float",
    "filled_rows",
    "fold_in",
    "fori_loop",
    "gammaln",
    "histogram",
    "in_blocks",
    "in_columns",
    "instant",
    "is_at_hand",
    "is_key",
    "is_numpy",
    "is_outermost",
    "key_words",
    "largest",
    "like_result",
    "limits",
    "log_ndtr",
    "logsumexp",
    "long_bits",
    "looked_up",
    "ndtri",
    "numpy_form",
    "on_numpy",
    "over_points",
    "prefers_numpy",
    "random_bits",
    "scipy_special",
    "softmax",
    "stop_gradient",
    "store",
    "sums_to_end",
    "to_complex",
    "to_device",
    "to_host",
    "top_k",
    "vmap",
    "while_loop",
    "xp",
]
