"""The choice among a pilot's candidates. Which suits Sobol points best shows only in their own spread."""

from typing import NamedTuple

from jax import Array

from jais.core.backend import stop_gradient, xp
from jais.core.compiling import portable
from jais.core.draws import Draws
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, select, static
from jais.finance.pricing.drift import Outcome, TurnedDrift
from jais.finance.pricing.facts import Facts
from jais.finance.pricing.pilot import SHIFTED, Candidates
from jais.finance.pricing.regions import DriftOrMixture
from jais.finance.pricing.simulation import Simulation

GROUPS, ROUNDS = 16, 3
_LEAST_GAIN = 1.5  # A smaller ratio of two trials' variances is as a rule chance.
_OFFSET = 0.382  # Of a step, so that no round spot lies where the rounding changes.
_LONG_SHIFT = 1.0  # Where the budget allows no trial, a longer drift is taken.


def at_round_spots(simulation: Simulation, facts: Facts) -> Simulation:
    """A small move of the spots then seldom changes which candidate wins, and so all of the paths."""
    if "spot" not in vars(model := simulation.model):
        return simulation
    return simulation.replace(model=model.replace(spot=_rounded(model.spot, facts.variances)))


@portable(small=True)
def _rounded(spots: Array, variances: Array) -> Array:
    """In steps of a power of two that is about a quarter of their deviation."""
    steps = 2 ** xp.round(xp.log2(xp.abs(spots) * xp.sqrt(xp.minimum(stop_gradient(variances), 1.0)) / 4))
    return xp.where(steps > 0, (xp.floor(spots / steps + _OFFSET) + 0.5 - _OFFSET) * steps, spots)


class Tried(NamedTuple):
    """The best proposal so far with its `variance`, and which candidates are `left`."""

    proposal: DriftOrMixture
    variance: Array
    candidates: Candidates
    left: Array


class Trials(Pytree):
    """Gives each candidate one round of `GROUPS` sets of Sobol points, and keeps the one that varies least."""

    has_dates: bool = static()

    def init(self, start: tuple[DriftOrMixture, Candidates]) -> Tried:
        proposal, found = start
        left = xp.stack([found.may_stay, found.may_stay & self.has_dates, found.may_drift])
        guess = xp.where(found.may_drift & (xp.linalg.norm(found.shift) > _LONG_SHIFT), SHIFTED, xp.argmax(left))
        proposal = proposal.replace(drift=found.drift(guess, proposal.dim))
        return Tried(proposal, xp.full((), xp.inf), found, left & (xp.sum(left) > 1))

    def propose(self, state: Tried) -> TurnedDrift:
        return state.candidates.drift(xp.argmax(state.left), state.proposal.dim)

    def update(self, key: Array, state: Tried, draws: Draws, found: Outcome) -> Tried:
        terms = found.payoffs[0, :, 0] * xp.exp(found.log_weights[0])
        variance = xp.var(xp.mean(terms.reshape(GROUPS, -1), axis=1))
        best = state._replace(proposal=state.proposal.replace(drift=self.propose(state)), variance=variance)
        state = select(variance * _LEAST_GAIN < state.variance, best, state)
        return state._replace(left=state.left & (xp.arange(ROUNDS) > xp.argmax(state.left)))

    def done(self, state: Tried) -> Array:
        return ~xp.any(state.left)

    def freeze(self, state: Tried) -> Learned:
        return Learned(state.proposal, state.proposal.is_settled)
