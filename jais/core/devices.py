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


def on_each_core(function: Callable[[Any], T], jobs: Sequence[Any], *, is_compiled: bool = False) -> Iterator[T]:
    """`map`, in threads where JAX has one device and that is a CPU.

    Unless its program `is_compiled`, the first job runs alone, so that it compiles once.
    """
    alone = len(jobs) if jax.device_count() > 1 or jax.default_backend() != "cpu" else 0 if is_compiled else 1
    if len(jobs) - alone < 2:
        yield from map(function, jobs)
        return
    wide, device = jax.config.read("jax_enable_x64"), jax.default_device.value

    def as_here(job: Any) -> T:
        # JAX's context managers hold for one thread.
        with jax.enable_x64(wide), jax.default_device(device):
            return function(job)

    yield from map(as_here, jobs[:alone])
    with ThreadPoolExecutor(len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()) as pool:
        yield from pool.map(as_here, jobs[alone:])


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
