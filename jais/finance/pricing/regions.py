"""A mixture for a payoff that may pay in any number of regions, unless a pilot shows that it can do without."""

from typing import Any

from jax import Array

from jais.adapt import tuning
from jais.adapt.fit.gaussians import SelfTuning, defended
from jais.adapt.fit.learning import Learning
from jais.adapt.guide import Guide
from jais.core.backend import xp
from jais.core.draws import Draws
from jais.core.normal import log_normal_density
from jais.core.pytree import Pytree, static
from jais.core.skipping import changed_if
from jais.distributions.base import Distribution
from jais.distributions.components.stretched import Stretched
from jais.distributions.gaussian import Gaussian
from jais.finance.pricing.drift import TurnedDrift
from jais.finance.pricing.pilot import Candidates

_LEARNED_DIM = 12
_WIDE_ROUNDS, _MIN_ROUNDS, MAX_ROUNDS = 3, 5, 16
_WIDENING = 1.5


class Padded(Distribution):
    """A proposal for the first coordinates, with standard normal noise for the rest.

    Its density leaves the rest out, as must the target's: they would cancel.
    """

    head: Any
    size: int = static()

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def noise_dim(self) -> int:
        return int(self.head.noise_dim + self.size - self.head.dim)

    def transform(self, noise: Array) -> Array:
        return self.draw(noise[None])[0][0]

    def log_density(self, point: Array) -> Array:
        return xp.asarray(self.head.log_density(point[: self.head.dim]))

    def draw(self, noise: Array) -> tuple[Array, Array]:
        points, log_densities = self.head.draw(noise[:, : self.head.noise_dim])
        return xp.concatenate([points.T, noise.T[self.head.noise_dim :]]).T, log_densities


def log_target(points: Array) -> Array:
    """The standard normal density, without the coordinates that `Padded` leaves out."""
    return log_normal_density(points[:, :_LEARNED_DIM])


class DriftOrMixture(Pytree):
    """How the noise of a payoff with many regions is moved: by the `mixture` if the payoff `is_far`, else by a `drift`.

    Attributes:
        is_settled: As in `Learned`.
    """

    drift: TurnedDrift
    mixture: Padded
    is_far: Array
    is_settled: Array

    @property
    def dim(self) -> int:
        return self.drift.dim

    noise_dim = dim

    def draw(self, noise: Array) -> tuple[Array, Array]:
        return self.drift.draw(noise)


class RegionMixture(SelfTuning):
    """A mixture over the smoothest directions of noise that has `dim` coordinates.

    Its first round is a pilot, for a run that will have about any of `path_counts`. If that finds `Candidates`, and it
    `may_stop`, no mixture is learned.
    """

    dim: int = static()
    path_counts: tuple[int, int] = static()
    may_stop: bool = static()

    def init(self, start: Any) -> Learning:
        head = min(self.dim, _LEARNED_DIM)
        return super().init(Gaussian.standard(head)).replace(notes=Candidates.none(head))

    def update(self, key: Array, state: Learning, draws: Draws, guide: Guide) -> Learning:
        def piloted(state: Learning) -> Learning:
            return state.replace(notes=Candidates.of(draws, len(state.unit), self.path_counts))

        state = changed_if(state.num_rounds == 0, piloted, state) if self.may_stop else state
        return changed_if(state.notes.are_none, lambda state: state.updated(key, draws, guide, _WIDENING), state)

    def done(self, state: Learning) -> Array:
        return xp.logical_or(~state.notes.are_none, state.is_calm & (state.num_rounds >= _MIN_ROUNDS))

    def hand_over(self, state: Learning) -> tuple[DriftOrMixture, Candidates]:
        is_far = state.notes.are_none
        still = TurnedDrift.none(1, self.dim).replace(by_date=xp.array(False))
        return DriftOrMixture(still, self.proposal(state, final=True), is_far, state.is_calm | ~is_far), state.notes

    def proposal(self, state: Learning, *, final: bool) -> Padded:
        # The first rounds search widely, since a second region may lie far from the first one found.
        share = xp.where((state.num_rounds < _WIDE_ROUNDS) | state.is_lost, tuning.FIRST_OPEN_SHARE, tuning.OPEN_SHARE)
        fallback = Stretched(xp.ones(()), len(state.unit))
        share = xp.where(final, tuning.FINAL_FALLBACK_SHARE, share)
        return Padded(defended(state, self.size(final=final), fallback, share, final=final), self.dim)
