"""Whether a payoff of unknown shape can do without a mixture, judged from one round of wide draws.

Sobol points that are left as they are, or only shifted, are far quicker than a mixture's and stay more even. They serve
if the payoff is common, and if the paths that are too rare to be drawn hold next to nothing of its price.
"""

from typing import NamedTuple

from jax import Array

from jais.core.backend import xp
from jais.core.draws import Draws
from jais.core.pytree import select
from jais.core.weights import effective_count, normalize, safe_divide
from jais.finance.pricing.drift import WIDENING, TurnedDrift, significant

_MAX_SECOND_MOMENT = 16  # Over the squared mean size. A digital has this if one path in sixteen pays.
_LARGEST = 1e12  # Times the mean size. The widest draws would overflow a square, so they are cut, if they hold nothing.
_LEAST_PAYING = 16  # Effective draws of the pilot.
# A run expects so many draws beyond some height, and the mass beyond that may be so many deviations over its paths.
# The first limit is about the error of a smooth payoff's Sobol points, and the second that of a rough one's.
_EXPECTED, _MAX_BEYOND = (1, 16), (8, 128)
SMOOTH_FIRST, BY_DATE, SHIFTED = range(3)


class Candidates(NamedTuple):
    """The noise `may_stay` as it is, in either order, or `may_drift` by this `shift` of its first coordinates.

    Attributes:
        unseen: For staying and for drifting, the part of the price that lies beyond the largest term of a whole run.
    """

    shift: Array
    may_stay: Array
    may_drift: Array
    unseen: Array

    @classmethod
    def none(cls, dim: int) -> "Candidates":
        return cls(xp.zeros(dim), xp.array(False), xp.array(False), xp.zeros(2))

    @classmethod
    def of(cls, draws: Draws, dim: int, path_counts: tuple[int, ...]) -> "Candidates":
        """From draws that are wide in `dim` coordinates, for a run that ends with about any of so many paths."""
        points, chances = draws.points[:, :dim], normalize(draws.log_weights)
        size = chances @ xp.abs(draws.values)
        values = xp.clip(safe_divide(draws.values, size), -_LARGEST, _LARGEST)
        shares = chances * xp.abs(values)
        is_common = (chances @ values**2 <= _MAX_SECOND_MOMENT) & (effective_count(shares) >= _LEAST_PAYING)
        is_common &= xp.all(chances * (xp.abs(values) == _LARGEST) * xp.abs(draws.values) <= size / _LARGEST)
        mean = shares @ points
        shift = significant(mean, shares**2 @ (points - mean) ** 2)
        length = xp.linalg.norm(shift)
        along = xp.where(length > 0, safe_divide(points @ shift, length), points[:, 0])
        ratios = xp.exp(xp.clip(along**2 - ((along - length) / WIDENING) ** 2, -30, 30) / 2) / WIDENING
        plain = _is_seen(values, chances, path_counts)
        drifted = _is_seen(values / ratios, chances * ratios, path_counts)
        return cls(shift, is_common & plain[0], is_common & drifted[0], size * xp.stack([plain[1], drifted[1]]))

    @property
    def are_none(self) -> Array:
        return ~(self.may_stay | self.may_drift)

    def drift(self, index: Array, dim: int) -> TurnedDrift:
        """Of one candidate: the smooth directions first, the dates in their order, or the shift."""
        unseen = xp.where(self.are_none, 0.0, xp.where(index == SHIFTED, self.unseen[1], self.unseen[0]))
        still = TurnedDrift.none(1, dim).replace(by_date=index == BY_DATE, unseen=unseen)
        shifts = xp.pad(self.shift, (0, dim - len(self.shift)))[None]
        return select(index == SHIFTED, still.replace(shifts=shifts, widening=xp.full((), WIDENING)).turned(), still)


def _is_seen(terms: Array, chances: Array, path_counts: tuple[int, ...]) -> tuple[Array, Array]:
    """Whether E[(|t − E t| − h)⁺] is small, for the heights h that a run will seldom pass; and the first of those."""
    chances = chances / xp.sum(chances)
    heights = xp.abs(terms - chances @ terms)
    order, counts = xp.argsort(-heights), xp.asarray(path_counts, float)[:, None]
    passed = xp.cumsum(chances[order]) >= (xp.asarray(_EXPECTED) / counts)[..., None]
    levels = xp.max(xp.where(passed, heights[order], 0.0), axis=-1, keepdims=True)
    beyond = xp.maximum(heights - levels, 0.0) @ chances
    return xp.all(beyond * counts <= xp.asarray(_MAX_BEYOND) * xp.sqrt(chances @ heights**2)), beyond[0, 0]
