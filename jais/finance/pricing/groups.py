"""One step of an estimate on paths, from the bits of its noise to its payoffs.

A large set of Sobol points is made in blocks that stay in the cache. Eagerly, one program draws and moves a block, and
the payoff's own takes it from there, so NumPy sees only a few numbers for each path.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.backend import default_float, fold_in, is_outermost, to_device, xp
from jais.core.compiling import compiled, portable
from jais.core.devices import on_each_core
from jais.core.draws import ask
from jais.core.noise import Noise
from jais.core.run import Run
from jais.core.skipping import changed_if, only_if
from jais.core.sobol import JitteredSobol, Net
from jais.core.stages import Clock
from jais.finance.pricing import regions
from jais.finance.pricing.drift import TurnedDrift
from jais.finance.pricing.programs import batch_size, over_columns, over_noise

Function = Callable[..., Array]

_NUMBERS_FOR_THREADS = 2**16  # In a block. With fewer, Python's share of the work makes threads a loss.


class Block(NamedTuple):
    """Points in columns, or their values in rows; the log weights of a drift; and those of the noise."""

    paths: Any
    log_weights: Any
    log_noise_weights: Any


class InBlocks(NamedTuple):
    """`size` paths. They come from `net`, or through the `mixture` from its own net if the payoff `is_far`."""

    size: int
    owner: Hashable
    net: Net
    is_first: Any
    is_far: Any = False
    mixture: Any = None
    mixture_net: Any = None

    def mapped(self, function: Function, *args: Any, drift: TurnedDrift | None, cost: int = 1) -> Block:
        """`function(*args, point)` for each point, moved by a `drift` of one part. It makes about `cost` paths."""
        size = batch_size(len(self.net.shift), cost)
        if not is_outermost():
            return self._traced(function, args, drift, min(size, self.size))
        net, drift = (self.mixture_net, None) if self.is_far else (self.net, drift)
        net, drift, args = to_device((net, drift, args))

        def of_block(index: int) -> Block:
            block = _drawn(net, drift, np.int32(index), size, serial=True)
            if self.is_far:
                block = _mixed(self.mixture, block)
                block = block._replace(paths=block.paths.astype(default_float()))
            return Block(*map(np.asarray, (over_columns(function, args, block.paths, self.owner), *block[1:])))

        jobs, is_large = range(-(-self.size // size)), size * cost * len(net.shift) >= _NUMBERS_FOR_THREADS
        blocks = on_each_core(of_block, jobs, is_compiled=not self.is_first) if is_large else map(of_block, jobs)
        return Block(*(np.concatenate(each)[: self.size] for each in zip(*blocks, strict=True)))

    def _traced(self, function: Function, args: tuple[Any, ...], drift: TurnedDrift | None, size: int) -> Block:
        def of_block(index: Array) -> Block:
            def mixed(_: Block) -> Block:
                return _mixed(self.mixture, _drawn(self.mixture_net, None, index, size))

            block = _drawn(self.net, drift, index, size)
            block = block if self.mixture is None else changed_if(self.is_far, mixed, block)
            return block._replace(paths=over_columns(function, args, block.paths, self.owner))

        blocks = jax.lax.map(of_block, jnp.arange(self.size // size, dtype=jnp.int32))
        return Block(*(each.reshape(self.size, *each.shape[2:]) for each in blocks))


class Whole(NamedTuple):
    """A step's noise that was drawn at once, being small or independent."""

    noise: Block
    owner: Hashable

    def mapped(self, function: Function, *args: Any, drift: TurnedDrift | None, cost: int = 1) -> Block:
        """See `InBlocks`."""
        block = self.noise if drift is None else _moved(drift, self.noise)
        return block._replace(paths=over_noise(function, *args, noise=block.paths.T, cost=cost, owner=self.owner))


def next_group(run: Run, dim: int, owner: Hashable) -> InBlocks | Whole:
    """The paths of a run's next step, whose noise is `Deferred`, in `dim` coordinates."""
    stage: Any = run.stages[-1]
    size, noise, proposal = stage.size, stage.noise.noise, run.proposal
    may_be_far = isinstance(proposal, regions.DriftOrMixture) and (not is_outermost() or proposal.is_far)
    mixture: Any = proposal.mixture.replace(size=dim) if may_be_far else None
    if not isinstance(noise, JitteredSobol):
        return Whole(_whole(run.key, run.clock, mixture, noise, size, dim), owner)
    net, is_first = _net(run.key, run.clock.steps, size, dim, False), run.clock.stage_steps == 0
    if mixture is None:
        return InBlocks(size, owner, net, is_first)
    own = _net(run.key, run.clock.steps, size, mixture.noise_dim, mixture.noise_dim > dim)
    return InBlocks(size, owner, net, is_first, proposal.is_far, mixture, own)


def by_parts(group: InBlocks | Whole, function: Function, *args: Any, drift: TurnedDrift, settled: Array) -> Block:
    """`group.mapped` for each part of a drift, along a first axis. A later part that is `settled` gets zeros."""

    def of_part(part: Any) -> Block:
        own = {name: getattr(drift, name)[part][None] for name in ("shifts", "left", "right")}
        return group.mapped(function, *args, drift=drift.replace(**own))

    if is_outermost():
        first, later = of_part(0), enumerate(np.asarray(settled)[1:], 1)
        parts = first, *(jax.tree.map(np.zeros_like, first) if skip else of_part(part) for part, skip in later)
        return Block(*map(np.stack, zip(*parts, strict=True)))
    if len(settled) == 1:
        return Block(*(each[None] for each in of_part(0)))
    found: Block = jax.lax.map(
        lambda part: only_if((part == 0) | ~settled[part], lambda: of_part(part)), jnp.arange(len(settled))
    )
    return found


@portable(4, 5)
def _whole(key: Array, clock: Clock, mixture: Any, noise: Noise, size: int, dim: int) -> Block:
    draws = ask(fold_in(key, clock.steps), mixture or TurnedDrift.none(1, dim), noise, size, clock.stage_steps)
    log_target = 0.0 if mixture is None else regions.log_target(draws.points)
    return Block(draws.points.T, xp.zeros(size), log_target - draws.log_proposal)


@portable(2, 3, 4)
def _net(key: Array, step: Array, size: int, dim: int, picks: bool) -> Net:
    return JitteredSobol(size).net(fold_in(key, step), dim, picks=picks)


@compiled(3)
def _drawn(net: Net, drift: TurnedDrift | None, index: Array, size: int) -> Block:
    columns, log_ratios = net.block(index, size)
    noise = Block(columns, jnp.zeros(size), -log_ratios)
    return noise if drift is None else _moved(drift, noise)


@portable()
def _moved(drift: TurnedDrift, noise: Block) -> Block:
    points, log_weights = drift.move(noise.paths.T)
    return noise._replace(paths=points[0].T, log_weights=log_weights[0])


@portable()
def _mixed(mixture: regions.Padded, noise: Block) -> Block:
    points, log_densities = mixture.draw(noise.paths.T)
    return Block(points.T, xp.zeros(len(points)), noise.log_noise_weights + regions.log_target(points) - log_densities)
