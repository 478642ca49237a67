"""Spreading work over JAX's devices, on one host or many."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

T = TypeVar("T")

AXIS = "jais_devices"


def device_mesh(mesh: Mesh | None = None) -> Mesh:
    """The devices of `mesh`, or all, along one axis."""
    return Mesh(np.ravel(jax.devices() if mesh is None else mesh.devices), (AXIS,))


def on_each_core(function: Callable[[Any], T], jobs: Sequence[Any], mesh: Mesh) -> Iterator[T]:
    """`map`, in threads where the mesh is one CPU. The first job runs alone, so that its program compiles once."""
    if mesh.size > 1 or mesh.devices[0].platform != "cpu":
        yield from map(function, jobs)
        return
    wide, device = jax.config.read("jax_enable_x64"), jax.default_device.value

    def as_here(job: Any) -> T:
        # JAX's context managers hold for one thread.
        with jax.enable_x64(wide), jax.default_device(device):
            return function(job)

    yield from map(as_here, jobs[:1])
    with ThreadPoolExecutor(len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()) as pool:
        yield from pool.map(as_here, jobs[1:])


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
