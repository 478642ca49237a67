"""Many options through one compiled program."""

import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.core.noise import Noise, Systematic, SystematicPool
from jais.finance.contracts import European
from jais.finance.models import BlackScholes
from jais.finance.pricing import DEFAULT_BUDGET, Method, Pricing, check_settings, simulate, step_sizes

_DRAWS_PER_CHUNK = 2**19
_MAX_POOLED_DRAWS = 2**14


def price_chain(
    key: Array,
    contracts: European,
    models: BlackScholes,
    *,
    budget: int = DEFAULT_BUDGET,
    rtol: ArrayLike | None = None,
    method: Method = "adaptive",
    progress: Callable[[int], object] | None = None,
) -> Pricing:
    """Price a table of options, several times faster than a `vmap` of `price`. Not for use under `jit`.

    A row's result depends on its terms and the key, not on its position or its neighbours. Rows with equal
    terms get equal results, and all others have independent errors.

    Args:
        key: A JAX random key.
        contracts: Their terms are vectors, or scalars that all rows share.
        models: Likewise.
        budget: For each row, as in `price`.
        rtol: As in `price`.
        method: As in `price`.
        progress: Called with the number of rows in each chunk that is done.

    >>> chain = price_chain(jax.random.key(0), European([90.0, 110.0], 1.0), BlackScholes(100.0, 0.05, 0.2), rtol=1e-4)
    >>> print(np.round(chain.estimate.value, 1))
    [16.7  6. ]
    """
    budget = check_settings(contracts, models, budget, rtol, method)
    leaves, structure = jax.tree.flatten((contracts, models))
    columns = np.broadcast_arrays(*map(np.atleast_1d, leaves))
    if columns[0].ndim != 1 or not columns[0].size:
        raise ValueError(f"the terms must be scalars or non-empty vectors, got shape {columns[0].shape}")
    num_rows = len(columns[0])
    _, size = step_sizes(budget, rtol is not None)
    noise = _make_pool(key, size) if method == "adaptive" and size <= _MAX_POOLED_DRAWS else Systematic()
    # Chunks have one size whatever the table's, since another program could round differently.
    chunk_size = max(_DRAWS_PER_CHUNK // (size if method != "algorithm1-as-printed" else 20_000), 1)

    # A chunk runs as long as its slowest row, so rows that are alike go together.
    order = np.argsort(_difficulty(*jax.tree.unflatten(structure, columns)))
    keys = _row_keys(key, columns)
    results = []
    for start in range(0, num_rows, chunk_size):
        rows = order[np.minimum(np.arange(start, start + chunk_size), num_rows - 1)]
        terms = jax.tree.unflatten(structure, [column[rows] for column in columns])
        results.append(_price_chunk(keys[rows], *terms, rtol, noise, budget, method))
        if progress is not None:
            jax.block_until_ready(results[-1])
            progress(min(chunk_size, num_rows - start))
    place = np.argsort(order)
    chain: Pricing = jax.tree.map(lambda *parts: jax.device_put(np.concatenate(parts)[place]), *results)
    return chain


def _difficulty(contracts: European, models: BlackScholes) -> np.ndarray:
    """Roughly how many standard deviations each option is out of the money."""
    spot, strike, volatility, maturity = map(
        np.asarray, (models.spot, contracts.strike, models.volatility, contracts.maturity)
    )
    with np.errstate(all="ignore"):
        deviation = volatility * np.sqrt(maturity)
        return np.asarray(np.where(contracts.is_call, 1, -1) * (np.log(strike / spot) / deviation + deviation / 2))


_make_pool = jax.jit(SystematicPool, static_argnums=1)


@functools.partial(jax.jit, static_argnums=(5, 6))
def _price_chunk(
    keys: Array,
    contracts: European,
    models: BlackScholes,
    rtol: Array | None,
    noise: Noise,
    budget: int,
    method: Method,
) -> Pricing:
    def row(key: Array, contract: European, model: BlackScholes) -> Pricing:
        return simulate(key, contract, model, rtol, budget, method, noise)

    return jax.vmap(row)(jax.random.wrap_key_data(keys, impl="threefry2x32"), contracts, models)


def _row_keys(key: Array, columns: Sequence[np.ndarray]) -> np.ndarray:
    """Key data for each row: a hash of the key and the row's terms, with the mixing step of SplitMix64."""
    # Adding zero turns −0 into 0.
    terms = [(column.astype(np.float64) + 0.0).view(np.uint64) for column in columns]
    state = np.zeros(len(terms[0]), np.uint64)
    for word in [*np.asarray(jax.random.key_data(key), np.uint64), *terms]:
        state = (state ^ word) + np.uint64(0x9E3779B97F4A7C15)
        for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(multiplier)
    return state.view(np.uint32).reshape(-1, 2)
