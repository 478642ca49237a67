"""Many options through one compiled program."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jais.core.batching import map_in_chunks
from jais.core.compiling import compiled
from jais.core.devices import device_mesh, on_each_core, on_each_device
from jais.core.mistakes import check_key
from jais.core.pytree import take
from jais.finance.contracts.base import Contract
from jais.finance.models.base import Model
from jais.finance.pairs import checked_pair
from jais.finance.pricing import bundles, sensitivities
from jais.finance.pricing.comparison import step_size
from jais.finance.pricing.freshness import as_they_are_now
from jais.finance.pricing.lattice import Lattices
from jais.finance.pricing.settings import Method, Pricing, Settings, refinement_for
from jais.finance.pricing.single import simulate

T = TypeVar("T")

_DRAWS_PER_CHUNK = 2**19
_MAX_CHUNK, ACCELERATOR_SCALE = 1024, 16


def price_chain(
    key: Array,
    contracts: Contract,
    models: Model,
    *,
    budget: int | None = None,
    rtol: ArrayLike | None = None,
    method: Method = "adaptive",
    num_steps: int | None = None,
    drift: bool = True,
    conditioning: bool = True,
    control_variates: bool = True,
    sobol: bool = True,
    progress: Callable[[int], object] | None = None,
) -> Pricing:
    """Price a table of options on all of JAX's devices, in bounded memory. Not for use under `jit`.

    A row's result depends on its terms and the key, not on its position or its neighbours. Rows on paths that
    differ only in a near strike share those paths, so their errors are correlated. All others are independent.

    Args:
        key: A JAX random key.
        contracts: Their terms are vectors, or scalars that all rows share. All share any schedule or function.
        models: Likewise.
        budget: For each row, as in `price`.
        rtol: As in `price`, like the method, the time steps and the four switches.
        progress: Called with the number of rows in each chunk that is done.

    >>> from jais.finance import BlackScholes, European
    >>> chain = price_chain(jax.random.key(0), European([90.0, 110.0], 1.0), BlackScholes(100.0, 0.05, 0.2), rtol=1e-4)
    >>> print(np.round(chain.estimate.value, 1))
    [16.7  6. ]
    """
    contracts, models = checked_pair(contracts, models)
    settings = Settings.of(
        contracts, models, rtol, budget, method, num_steps, drift, conditioning, control_variates, sobol
    )
    chunk_size = _chunk_size(contracts, models, settings, rtol is not None)
    function = bundles.simulate_bundle if bundles.can_bundle(contracts, models, settings) else simulate
    pricing: Pricing = _by_chunks(key, function, contracts, models, (rtol,), settings, chunk_size, progress)
    return pricing


def greeks_chain(
    key: Array,
    contracts: Contract,
    models: Model,
    *,
    budget: int = sensitivities.DEFAULT_BUDGET,
    num_steps: int | None = None,
    progress: Callable[[int], object] | None = None,
) -> sensitivities.Greeks:
    """The Greeks of a table of options. See `price_chain` and `greeks`."""
    contracts, models = checked_pair(contracts, models)
    settings = sensitivities.settings_for(contracts, models, budget, num_steps)
    chunk_size = max(_chunk_size(contracts, models, settings, False) // 4, 1)
    return _by_chunks(key, sensitivities.differences, contracts, models, (), settings, chunk_size, progress)


def _chunk_size(contracts: Contract, models: Model, settings: Settings, has_rtol: bool) -> int:
    """A row on paths fills a core by itself, and would only wait for its neighbours. An accelerator holds many."""
    scale = 1 if jax.default_backend() == "cpu" else ACCELERATOR_SCALE
    if not settings.is_one_dimensional(contracts, models):
        return 1 if contracts.can_exercise else scale
    lattices = Lattices.of(settings)
    draws = lattices.number * lattices.size if settings.method == "adaptive" else step_size(settings, has_rtol)
    return scale * min(max(_DRAWS_PER_CHUNK // draws, 1), _MAX_CHUNK)


def _by_chunks(
    key: Array,
    function: Callable[..., T],
    contracts: Contract,
    models: Model,
    shared: tuple[Any, ...],
    settings: Settings,
    chunk_size: int,
    progress: Callable[[int], object] | None,
) -> T:
    """Chunks have one size whatever the table's, since another program could round differently."""
    check_key(key)
    if models.spot_shape:
        raise ValueError("a chain holds contracts on one asset each: use jax.vmap for others")
    for each in (contracts, models):
        if unsure := each.undeclared_vectors():
            raise ValueError(
                f"is {unsure[0]!r} one term for each row, or shared by all? Give {type(each).__name__} the class "
                "attribute WHOLE, a tuple of the names of the fields that are shared"
            )
    fields = contracts.rows(), models.rows()
    columns = np.broadcast_arrays(*(np.atleast_1d(column) for each in fields for column in each.values()))
    if columns[0].ndim != 1 or not columns[0].size:
        raise ValueError(f"the terms must be scalars or non-empty vectors, got shape {columns[0].shape}")
    terms = tuple(
        dict(zip(each, columns[at:], strict=False)) for each, at in zip(fields, (0, len(fields[0])), strict=True)
    )
    *blanks, owner = as_they_are_now(*_filled((contracts, models), take(terms, 0)))
    shared = _filled(blanks, [dict.fromkeys(each) for each in fields]), *shared
    own: tuple[np.ndarray, ...] = ()
    members = np.arange(len(columns[0]))[:, None]
    if function is bundles.simulate_bundle:  # From here on a row is a bundle, at its typical strike.
        strikes, deviations = terms[0]["strike"], jax.vmap(lambda row: bundles.deviation(*_filled(blanks, row)))(terms)
        terms[0]["strike"] = bundles.typical_strikes(strikes, np.asarray(deviations))
        members = bundles.members([*terms[0].values(), *terms[1].values()])
        terms, own = take(terms, members[:, 0]), (strikes[members],)
    keys, refinements = _row_keys(key, [*terms[0].values(), *terms[1].values()]), np.ones(len(members), int)
    if settings.may_refine(contracts, models):
        refinements = np.asarray(jax.vmap(lambda row: refinement_for(*_filled(blanks, row)))(terms))
    # A chunk runs as long as its slowest row, so rows that are alike go together.
    order = (
        np.argsort(_difficulty(*terms))
        if settings.is_for_comparison(contracts, models)
        else np.argsort(refinements, kind="stable")
    )
    mesh, results = device_mesh(), []
    shared = jax.device_get(shared) if jax.process_count() > 1 else shared

    def solved(span: tuple[int, int]) -> Any:
        start, stop = span
        rows = order[np.minimum(start + np.arange(mesh.size * chunk_size), stop - 1)].reshape(mesh.size, chunk_size)
        chosen = settings._replace(refinement=int(refinements[order[start]]))
        serial = chunk_size == 1  # A row's kernels are too small for several cores.
        batch = _batch(function, chosen, mesh, take((keys, terms, own), rows), shared, owner=owner, serial=serial)
        return jax.tree.map(lambda leaf: np.asarray(leaf).ravel()[: (stop - start) * members.shape[1]], batch)

    for spans in _batches(refinements[order], mesh.size * chunk_size):
        for (start, stop), result in zip(spans, on_each_core(solved, spans), strict=True):
            results.append(result)
            if progress is not None:
                progress(len(np.unique(members[order[start:stop]])))
    place = np.empty(len(columns[0]), int)
    place[members[order].ravel()] = np.arange(members.size)
    joined: T = jax.device_put(jax.tree.map(lambda *parts: np.concatenate(parts)[place], *results))
    return joined


def _filled(blanks: Any, numbers: Any) -> Any:
    return tuple(blank.replace(**own) for blank, own in zip(blanks, numbers, strict=True))


def _difficulty(contracts: dict[str, Any], models: dict[str, Any]) -> np.ndarray:
    """Roughly how many standard deviations each option is out of the money."""
    with np.errstate(all="ignore"):
        deviation = models["volatility"] * np.sqrt(contracts["maturity"])
        distance = np.log(contracts["strike"] / models["spot"]) / deviation + deviation / 2
        return np.asarray(np.where(contracts["is_call"], distance, -distance))


def _batches(refinements: np.ndarray, size: int) -> Iterator[list[tuple[int, int]]]:
    """For each refinement, ranges of at most `size` rows."""
    edges = [0, *(np.flatnonzero(np.diff(refinements)) + 1), len(refinements)]
    for first, last in itertools.pairwise(edges):
        yield [(start, min(start + size, last)) for start in range(first, last, size)]


@compiled(0, 1, 2)
def _batch(function: Callable[..., T], settings: Settings, mesh: Mesh, rows: Any, shared: Any) -> T:
    """One chunk for each device. A row is its key, its terms and any further arguments."""

    def chunk(device: Array, rows: Any, shared: Any) -> T:
        def price_row(row: Any) -> T:
            key = jax.random.wrap_key_data(row[0], impl="threefry2x32")
            return function(key, *_filled(shared[0], row[1]), settings, *shared[1:], *row[2])

        return map_in_chunks(price_row, take(rows, device), rows[0].shape[1])

    return on_each_device(chunk, mesh, rows, shared)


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
