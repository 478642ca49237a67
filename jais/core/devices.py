"""Spreading work over JAX's devices, on one host or many."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

T = TypeVar("T")

AXIS = "jais_devices"


def device_mesh(mesh: Mesh | None = None) -> Mesh:
    """The devices of `mesh`, or all, along one axis."""
    return Mesh(np.ravel(jax.devices() if mesh is None else mesh.devices), (AXIS,))


def on_each_device(function: Callable[..., T], mesh: Mesh, *shared: Any) -> T:
    """Stack `function(device's number, *shared)` over the devices. Every device gets the whole result."""
    if mesh.size == 1:
        alone: T = jax.tree.map(lambda leaf: leaf[None], function(np.int32(0), *shared))
        return alone

    def gathered(*shared: Any) -> Any:
        return jax.lax.all_gather(function(jax.lax.axis_index(AXIS), *shared), AXIS)

    # The check of varying axes would make every loop in a user's function mark its carry.
    spread = jax.shard_map(gathered, mesh=mesh, in_specs=PartitionSpec(), out_specs=PartitionSpec(), check_vma=False)
    result: T = spread(*shared)
    return result
