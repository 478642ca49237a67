"""Saving a state, to go on with a run later.

A file is a zip archive, as `numpy.savez` writes: `header` holds JSON with the format's name and version and each
leaf's path in the pytree, and `leaf_0`, `leaf_1`, ... hold the arrays. Nothing in it is code. Format 1 differs from
format 2 in one thing: it holds the counts of draws as int32.
"""

import json
import os
import zipfile
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jais.core.files import atomic

T = TypeVar("T")

FORMAT, VERSION = "jais-state", 2
_COUNTS = (".num_draws", ".num_groups", ".num_evaluations")


class CheckpointError(ValueError):
    """The file is damaged, too new, or holds another kind of state."""


def save_state(path: str | os.PathLike[str], state: Any) -> None:
    """Write any pytree of arrays and random keys, all at once or not at all."""
    leaves = by_path(state)
    header = json.dumps({"format": FORMAT, "version": VERSION, "paths": list(leaves)})
    arrays: dict[str, Any] = {f"leaf_{index}": to_host(leaf) for index, leaf in enumerate(leaves.values())}
    with atomic(Path(path)) as stream:
        np.savez(stream, allow_pickle=False, header=np.array(header), **arrays)


def load_state(path: str | os.PathLike[str], like: T) -> T:
    """Read a state with the structure, shapes and types of `like`, such as `sampler.init(proposal)`.

    To equal an unbroken run, go on with the same key and `first_step=state.num_steps`.
    """
    return restored(read_arrays(path), like, path)


def read_arrays(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """Each leaf in a file, by its path in the pytree."""
    with Path(path).open("rb") as stream:
        try:
            archive = np.lib.npyio.NpzFile(stream, allow_pickle=False)
            header = json.loads(str(archive["header"]))
            known, version = header["format"] == FORMAT, int(header["version"])
            readable = known and version <= VERSION
            stored = {name: archive[f"leaf_{index}"] for index, name in enumerate(header["paths"])} if readable else {}
        except (zipfile.BadZipFile, KeyError, ValueError, TypeError, EOFError, OSError, RuntimeError) as error:
            raise CheckpointError(f"{path} is damaged, or is not a saved jais state") from error
    if not known:
        raise CheckpointError(f"{path} is not a saved jais state")
    if not readable:
        raise CheckpointError(f"{path} has format {version}, and this jais reads up to {VERSION}: upgrade jais")
    return stored


def restored(stored: dict[str, np.ndarray], like: T, path: str | os.PathLike[str]) -> T:
    """The arrays of the file at `path`, in the structure of `like`."""
    expected = by_path(like)
    if unmatched := sorted(stored.keys() ^ expected.keys()):
        raise CheckpointError(f"{path} holds another kind of state: only one of the two has {unmatched[0]}")
    leaves = []
    for name, leaf in expected.items():
        found, wanted = stored[name], to_host(leaf)
        if found.dtype == np.int32 and name.endswith(_COUNTS):
            found = found.astype(wanted.dtype)
        if (found.shape, found.dtype) != (wanted.shape, wanted.dtype):
            raise CheckpointError(
                f"in {path}, {name} is {found.dtype}{list(found.shape)}, but {wanted.dtype}{list(wanted.shape)} is "
                "expected: use the same sampler, proposal and precision"
            )
        array = jnp.asarray(found)
        leaves.append(jax.random.wrap_key_data(array, impl=jax.random.key_impl(leaf)) if _is_key(leaf) else array)
    loaded: T = jax.tree.unflatten(jax.tree.structure(like), leaves)
    return loaded


def by_path(tree: Any) -> dict[str, Any]:
    return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def to_host(leaf: Any) -> np.ndarray:
    return np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else jnp.asarray(leaf))
