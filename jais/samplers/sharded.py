"""One large estimate, split over devices."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from jais.core.checks import as_count
from jais.core.compiling import freshly
from jais.core.counts import counted
from jais.core.devices import device_mesh, on_each_device
from jais.core.loops import run_until
from jais.core.mistakes import check_key
from jais.core.protocols import Sampler
from jais.core.pytree import select, take
from jais.samplers.compose import State


def run_sharded(
    key: Array, sampler: Sampler[State, Any], state: State, num_steps: int, *, mesh: Mesh | None = None
) -> State:
    """Deal `num_steps` steps out to the devices, and merge their accumulators. Memory does not grow with the steps.

    Adapt first: the state's proposal must be frozen, or the sampler `fixed`. The result then equals, to rounding,
    that of `run(key, sampler, state, num_steps, first_step=state.num_steps)` on any number of devices.

    Args:
        key: As in `run`.
        sampler: Any of `jais.samplers` but `amis`.
        state: Where to start.
        num_steps: In all.
        mesh: By default all of JAX's devices, on every host of a `jax.distributed` job.

    >>> import jais
    >>> target = jais.Gaussian(0.0, 1.0)
    >>> sampler = jais.samplers.fixed(jais.Problem(target.log_prob, jnp.square), 4096)
    >>> print(f"{sampler.estimate(run_sharded(jax.random.key(0), sampler, sampler.init(target), 100)).value:.1f}")
    1.0
    """
    if not isinstance(state, State):
        raise ValueError(
            f"run_sharded takes the state of a sampler that `adaptive` composed, got {type(state).__name__}"
        )
    check_key(key)
    return freshly(
        lambda *args: _dealt(sampler, device_mesh(mesh), *args), key, state, as_count("num_steps", num_steps)
    )


def _dealt(sampler: Sampler[State, Any], mesh: Mesh, key: Array, state: State, num_steps: Array) -> State:
    terms = state.accumulator.terms
    empty = state.accumulator.empty(terms.mean.shape, terms.largest.shape[-1])

    def share(device: Array, key: Array, state: State, num_steps: Array) -> State:
        each, rest = jnp.divmod(num_steps, mesh.size)
        start = state.replace(accumulator=select(device == 0, state.accumulator, empty))
        first = (state.num_steps + device * each + jnp.minimum(device, rest)).astype(jnp.int32)
        return run_until(key, sampler, start, max_steps=each + (device < rest), first_step=first)[0]

    parts = on_each_device(share, mesh, key, state, num_steps)
    each: Any = parts.accumulator
    accumulator, _ = jax.lax.scan(
        lambda total, part: (total.merge(part), None), take(each, 0), take(each, slice(1, None))
    )
    return take(parts, 0).replace(
        accumulator=accumulator,
        num_steps=state.num_steps + jnp.sum(parts.num_steps - state.num_steps, dtype=jnp.int32),
        num_evaluations=functools.reduce(counted, parts.num_evaluations - state.num_evaluations, state.num_evaluations),
        fault=jnp.max(parts.fault),
    )
