"""A book's loss as a function of noise.

Only functions of a block of positions and their own underlyings' shocks are compiled. So no program depends on the
number of positions, of underlyings or of scenarios.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jais.core.backend import default_float, is_outermost, xp
from jais.core.compiling import compiled, portable
from jais.core.pytree import take
from jais.distributions.student_t import t_radius
from jais.finance.models.black_scholes import BlackScholes
from jais.finance.models.heston import Heston
from jais.finance.risk.blocks import by_blocks, each_block, in_blocks
from jais.finance.risk.factors import Factors
from jais.finance.risk.positions import Portfolio
from jais.finance.risk.revaluation import Position, UnderBlackScholes, UnderHeston

_SCENARIOS = 512  # In one call.


class Market(NamedTuple):
    """The underlyings. `root` is that of their correlation."""

    model: BlackScholes | Heston
    factors: Factors
    root: Array


class Book:
    """Positions that are valued, in their market."""

    def __init__(self, positions: Position, market: Market) -> None:
        self.positions, self.market, self.size = positions, market, len(positions.today)
        # The rows that fill the last block hold nothing.
        self._blocks = in_blocks(_filled(positions), positions.BLOCK)

    @classmethod
    def of(cls, portfolio: Portfolio, market: Market, num_steps: int) -> "Book":
        positions = _positions(portfolio, market, num_steps)
        return cls(by_blocks(_valued, positions, positions.BLOCK).tabulated(), market)

    @property
    def dim(self) -> int:
        """Of the noise."""
        return len(self.market.root) * sum(self.positions.num_shocks) + (self.market.factors.tails is not None)

    @property
    def value(self) -> Array:
        """Today."""
        return _value(self.positions.terms, self.positions.today)

    def coarser(self) -> "Book | None":
        """With half the time steps or half the nodes of a table, if values rest on any."""
        positions = self.positions.coarser()
        return None if positions is None else Book(positions, self.market)

    def own_shocks(self, shocks: Array) -> Array:
        """From a row for each scenario, shaped `(underlyings, shocks of each, scenarios)`."""
        return _own_shocks(self.market.root, shocks, self.positions.num_shocks[0])

    @np.errstate(all="ignore")
    def losses(self, noise: Array) -> Array:
        """For each row."""
        return self.parts(self._from_noise(noise), lambda parts: parts.sum(axis=0, keepdims=True)).sum(axis=0)

    def weighted_parts(self, noise: Array, weights: Array) -> Array:
        """For each row of weights, the weighted sum of each position's loss."""
        return self.parts(self._from_noise(noise), lambda parts: _weighted(parts, weights))[: self.size].T

    @np.errstate(all="ignore")
    def parts(self, own: Array, reduce: Callable[[Array], Array] = lambda parts: parts) -> Array:
        """Each position's loss in each scenario, or `reduce` of them for each block."""
        if not is_outermost():
            return each_block(lambda block: reduce(_losses(block, own[block.terms.underlying])), self._blocks)
        count, own = own.shape[-1], np.asarray(own, default_float())  # type: ignore[assignment]
        batches = np.split(np.pad(own, ((0, 0), (0, 0), (0, -count % _SCENARIOS))), -(-count // _SCENARIOS), axis=2)

        def of_block(block: Position) -> Array:
            found: Any = [_losses(block, batch[np.asarray(block.terms.underlying)]) for batch in batches]
            return reduce(np.concatenate(found, axis=1)[:, :count])  # type: ignore[arg-type]

        return each_block(of_block, self._blocks)

    def underlyings_at(self, shocks: Array) -> tuple[Array, Array]:
        """Their spots and volatilities in one scenario."""
        rows = _underlyings(self.positions, self.market), self.own_shocks(shocks[None])[..., 0]
        return by_blocks(_markets, rows, self.positions.BLOCK)

    def _from_noise(self, noise: Array) -> Array:
        return self.own_shocks(shocks_of(noise, self.market.factors.tails))


@portable(1)
def shocks_of(noise: Array, tails: float | None) -> Array:
    """For each row. With heavy tails, the first normal number is one more, which scales all the others."""
    if tails is None:
        return noise
    return noise[:, 1:] * (t_radius(tails, -noise[:, 0]) * math.sqrt(1 - 2 / tails))[:, None]


@portable(2)
def _own_shocks(root: Array, shocks: Array, num_correlated: int) -> Array:
    kinds = shocks.T.reshape(-1, len(root), len(shocks))
    return xp.concatenate([root @ kinds[:num_correlated], kinds[num_correlated:]]).transpose(1, 0, 2)


@portable(2)
def _positions(portfolio: Portfolio, market: Market, num_steps: int) -> Position:
    model, factors = _of_underlyings(market, portfolio.underlying)
    if isinstance(model, Heston):
        return UnderHeston(portfolio, model, factors, None, num_steps)
    return UnderBlackScholes(portfolio, model, factors, None)


@portable()
def _underlyings(positions: Position, market: Market) -> Position:
    """A position in each, whatever its terms."""
    each = np.arange(len(market.root))
    model, factors = _of_underlyings(market, each)
    return take(positions, 0 * each).replace(model=model, factors=factors)


def _of_underlyings(market: Market, index: Any) -> Any:
    return jax.tree.map(lambda leaf: xp.broadcast_to(leaf, len(market.root))[index], market[:2])


@portable()
def _filled(positions: Position) -> Position:
    count = len(positions.today)
    rows = np.arange(count + -count % positions.BLOCK)
    filled = take(positions, np.minimum(rows, count - 1))
    return filled.replace(terms=filled.terms.replace(quantity=filled.terms.quantity * (rows < count)))


@portable()
def _value(portfolio: Portfolio, today: Array) -> Array:
    return portfolio.quantity @ (today if portfolio.is_future is None else xp.where(portfolio.is_future, 0.0, today))


@portable()
def _weighted(parts: Array, weights: Array) -> Array:
    return xp.where(xp.any(weights > 0, axis=0), parts, 0.0) @ weights.T


@compiled(small=True)
def _valued(block: Position) -> Position:
    return jax.vmap(type(block).valued)(block)


@compiled()
def _losses(block: Position, shocks: Array) -> Array:
    return jax.vmap(jax.vmap(Position.loss, (None, 1)))(block, shocks)


@compiled(small=True)
def _markets(block: tuple[Position, Array]) -> tuple[Array, Array]:
    return jax.vmap(type(block[0]).market)(*block)
