"""Drawing a batch again, as release 1ddeb10 drew it."""

import functools
from typing import Any

import jax
import numpy as np

from jais.core.draws import ask
from jais.core.formats.proposals import Space, drawn, moved, noise_dim
from jais.core.leaves import Arrays, filled
from jais.core.protocols import freeze
from jais.core.run import Run
from jais.core.sobol import JitteredSobol, Sobol
from jais.core.statement import given_adapter, transformed


def batch_sizes(run: Arrays, start: Run) -> tuple[int, int]:
    """Of a round of adaptation, and of a final group. The numbers are the release's plan."""
    budget, dim = start.stages[-1].limit, start.task.start().dim
    rounds = max(min(budget / 48, max(4096, 128 * dim), 2**23 / dim), min(budget / 12, 128))
    groups = min(budget / 24, 2**16, max(2**22 / dim, 256))
    if start.rtol is not None:
        groups = min(groups, max(budget / 256, 1024), 8192)
        if np.min(np.asarray(start.rtol)) >= 3e-3:
            rounds, groups = min(rounds, 128 * dim**2), min(groups, 128 * dim**2, 1024)
    if ".task.tail" in run and _power_of_two(rounds) >= 512 * dim:
        rounds, groups = rounds / 2, min(budget / 16, 2**16)
    return _power_of_two(rounds), _power_of_two(groups)


def redrawn(run: Arrays, proposal: Arrays, start: Run, step: int, size: int, *, is_final: bool) -> np.ndarray:
    """The points of that step in the task's space, from the leaves of its proposal."""
    key, first = jax.random.fold_in(start.key, step), start.task.start()
    sobol = JitteredSobol(batch_sizes(run, start)[1])
    if (adapter := given_adapter(start)) is not None:

        def propose(first: Any) -> Any:
            state = adapter.init(first)
            return freeze(adapter, state).proposal if is_final else adapter.propose(state)

        own = filled(jax.eval_shape(propose, first), proposal)
        return np.asarray(jax.jit(lambda key, own: ask(key, own, sobol, size).points)(key, own), float)

    leaves = {name: array.astype(float) if array.dtype.kind == "f" else array for name, array in proposal.items()}
    in_tail = any(name in run for name in (".task.threshold", ".task.event.threshold", ".task.tail"))
    is_density = any(name.startswith(".task.initial") for name in run)
    space = Space(first.dim, in_tail, functools.partial(transformed, first) if is_density else None, first.noise_dim)
    with np.errstate(all="ignore"):
        if ".gradient" in leaves:
            points = moved(leaves, np.asarray(_plain_noise(key, len(leaves[".points"]), 2 * first.dim), float))
        elif ".points" in leaves:  # They were chosen, not drawn.
            points = leaves[".points"]
        else:
            points = drawn(
                leaves, np.asarray(_jittered_noise(key, sobol, size, noise_dim(leaves, space)), float), space
            )
    return points.reshape(-1, *first.shape)


# By JAX as in the release, whichever generator the key is for.
@functools.partial(jax.jit, static_argnums=(1, 2))
def _plain_noise(key: Any, size: int, dim: int) -> Any:
    return Sobol(1).sample(key, size, dim)[0]


@functools.partial(jax.jit, static_argnums=(2, 3))
def _jittered_noise(key: Any, sobol: JitteredSobol, size: int, dim: int) -> Any:
    return sobol.shifted(key, size, dim, picks=True)[0][0]


def _power_of_two(limit: float) -> int:
    return 1 << (int(limit).bit_length() - 1)
