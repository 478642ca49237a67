"""A contract under a model, as a function of standard normal noise whose first coordinates matter most."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.normal import normal_cdf
from jais.core.pytree import Pytree, static
from jais.finance.contracts.barrier import Barrier
from jais.finance.contracts.options import Asian, Contract, Digital, European, Path
from jais.finance.models.correlation import correlation_root
from jais.finance.models.heston import variance_path
from jais.finance.models.processes import BlackScholes, Heston, Model

_MAX_ROTATED_STEPS = 512


class Simulation(Pytree):
    """Paths on a fine grid and, where steps cause an error, on grids a half and a quarter as fine from the same noise.

    Attributes:
        num_steps: At least this many, where the model or the contract needs steps at all.
        conditioning: Average over what can be averaged exactly, instead of drawing it: a touch of a barrier
            between dates, and under Heston the spot's own noise in a payoff that looks only at maturity.
    """

    contract: Contract
    model: Model
    num_steps: int = static()
    conditioning: bool = static()

    @property
    def continuous(self) -> bool:
        return self.contract.num_monitored is None

    @property
    def order(self) -> int | None:
        """The power of the step's length in the error; None if there is no error."""
        if self.continuous:
            return 1
        return 2 if isinstance(self.model, Heston) else None

    @property
    def dim(self) -> int:
        return sum(self._sizes)

    @property
    def _num_dates(self) -> int:
        return self.contract.num_monitored or 4 * math.ceil(self.num_steps / 4)

    @property
    def _num_grids(self) -> int:
        """A third grid shows the error of the extrapolation itself. It is left out where it would need more steps."""
        if self.order is None:
            return 1
        return 3 if self.continuous or self.num_steps > 2 * self._num_dates else 2

    @property
    def _lead(self) -> int:
        """More steps for the way to an Asian's first fixing, which may be most of its life."""
        return 4 * math.ceil(self.num_steps / 8) if isinstance(self.contract, Asian) else 0

    @property
    def _sizes(self) -> tuple[int, int, int]:
        """Of the noise of the variance, of the spots, and of a barrier's coin."""
        dates = self._num_dates
        coin = int(isinstance(self.contract, Barrier) and self.continuous and not self.conditioning)
        if isinstance(self.model, BlackScholes):
            return 0, dates * self.model.spot.size, coin
        multiple = dates * 2 ** (self._num_grids - 1)
        steps = dates if self.continuous else multiple * math.ceil(self.num_steps / multiple)
        return (
            steps + self._lead,
            0 if self.conditioning and isinstance(self.contract, European | Digital) else dates,
            coin,
        )

    def paths(self, noise: Array) -> list[Path]:
        """One on each grid, the finest first."""
        # Deal the coordinates out in turn, so that each source has some of the first.
        ranks = np.concatenate([np.arange(size) for size in self._sizes])
        places = np.argsort(np.argsort(ranks, kind="stable"))
        shocks, own, coin = jnp.split(noise[places], np.cumsum(self._sizes)[:2])
        shocks, dates = smooth_first(shocks), self.contract.dates(self._num_dates)
        if own.size:
            own = own.reshape(self._num_dates, *self.model.spot.shape)
            own = smooth_first(own, end_first=not isinstance(self.contract, Asian))
        paths: list[Path] = []
        for _ in range(self._num_grids):
            if paths:
                shocks = halved(shocks)
                dates, own = (dates[1::2], halved(own)) if self.continuous else (dates, own)
            paths.append(self._path(dates, shocks, own).replace(coin=normal_cdf(coin[0]) if coin.size else None))
        return paths

    def extrapolated(self, values: Array) -> Array:
        """From a value on each grid: Richardson's estimate for a step of zero, then any bound on its error."""
        if self.order is None:
            return values
        changes = values[:-1] - values[1:]
        limits = values[:-1] + changes / (2**self.order - 1)
        # The bounds allow for an error that falls more slowly than the order says.
        bound = (limits[0] - limits[1]) / (2 * self.order - 1) if len(limits) > 1 else changes[0] / 3
        return jnp.stack([limits[0], bound])

    def _path(self, dates: Array, shocks: Array, own: Array) -> Path:
        model, times = self.model, jnp.concatenate([jnp.zeros(1), dates])
        lengths = jnp.diff(times).reshape(-1, *(1,) * model.spot.ndim)
        moves = (model.rate - model.dividend_yield) * lengths
        if isinstance(model, BlackScholes):
            variances = unresolved = model.total_variance(lengths)
            if model.correlation is not None:
                own = own @ correlation_root(model.correlation, len(model.spot)).T
        else:
            lead = self._lead * len(shocks) // self._sizes[0]
            substeps = (len(shocks) - lead) // len(dates)
            counts = np.array([substeps + lead] + [substeps] * (len(dates) - 1))
            steps = variance_path(model, jnp.repeat(lengths / counts, counts), shocks)
            _, variances, growth, unresolved = (
                jnp.sum(part[lead:].reshape(-1, substeps), axis=1).at[0].add(jnp.sum(part[:lead])) for part in steps
            )
            moves += growth
        if own.size:
            moves += jnp.sqrt(jnp.maximum(unresolved, 1e-36)) * own - unresolved / 2
        log_spots = jnp.log(model.spot) + jnp.concatenate([jnp.zeros_like(moves[:1]), _running_sum(moves)])
        left = None if own.size else unresolved[0]
        slope = model.rate - model.dividend_yield - model.volatility**2 / 2 if isinstance(model, BlackScholes) else None
        return Path(times, log_spots, variances, model.rate, left, slope=slope)


def smooth_first(noise: Array, *, end_first: bool = False) -> Array:
    """Independent normal increments along the first axis, from the principal components of their running sums.

    With `end_first`, the first coordinate alone sets the last sum, and the rest are those of the bridge to it.
    """
    count = len(noise)
    if count < 2:
        return noise
    if count <= _MAX_ROTATED_STEPS:
        return jnp.matmul(jnp.asarray(_components(count, end_first), noise.dtype), noise, precision="highest")
    return jnp.asarray(jax.scipy.fft.idct(noise, axis=0, norm="ortho"))


@functools.lru_cache(maxsize=16)
def _components(count: int, end_first: bool) -> np.ndarray:
    odd = 2 * np.arange(count) + 1
    waves = np.cos(np.pi * np.outer(odd, np.arange(count) / (2 * count) if end_first else odd / (4 * count + 2)))
    return np.asarray(waves / np.linalg.norm(waves, axis=0))


def _running_sum(moves: Array) -> Array:
    """On a CPU a small triangular product is quicker than `cumsum`."""
    if len(moves) > _MAX_ROTATED_STEPS:
        return jnp.cumsum(moves, axis=0)
    return jnp.matmul(jnp.tri(len(moves), dtype=moves.dtype), moves, precision="highest") if len(moves) > 1 else moves


def halved(noise: Array) -> Array:
    """The same increments on a grid half as fine."""
    return (noise[::2] + noise[1::2]) / math.sqrt(2)
