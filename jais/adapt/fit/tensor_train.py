"""After an integrand's mixture, one batch that tries a control variate in its place."""

from typing import Any

from jax import Array

from jais.adapt import tuning
from jais.adapt.fit.integrand import IntegrandMixture, block_error
from jais.adapt.fit.learning import Learning
from jais.adapt.guide import Guide
from jais.adapt.plan import Plan
from jais.core.backend import limits, xp
from jais.core.draws import Draws, Probes
from jais.core.noise import Independent
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, static
from jais.core.stages import Stage
from jais.core.weights import effective_count, effective_sample_size
from jais.distributions.components.either import Either
from jais.distributions.components.vegas import VegasMap
from jais.estimators.tensor_train import TensorTrain, cross_points, num_cross_points


def cross_stages(plan: Plan, mixture: IntegrandMixture, dim: int) -> list[Stage]:
    """The highest rank that the budget allows at a fair degree, then the highest degree. None if nothing fits."""
    room = min(plan.budget * tuning.CROSS_SHARE, tuning.CROSS_POINTS, tuning.GROUP_NUMBERS / dim)
    most = min(tuning.MAX_RANK, plan.round_size) if dim > 1 else 1
    fair = tuning.FAIR_DEGREE[0] + tuning.FAIR_DEGREE[1] // dim
    rank = max((rank for rank in range(1, most + 1) if num_cross_points(dim, fair, rank) <= room), default=1)
    rank = max(rank, min(most, 2)) if num_cross_points(dim, tuning.FAIR_DEGREE[0], 2) <= room else rank
    degrees = [n for n in range(2, max(tuning.ALL_DEGREES // dim, fair) + 1) if num_cross_points(dim, n, rank) <= room]
    if not degrees:
        return []
    size = num_cross_points(dim, degrees[-1], rank)
    limit = plan.max_rounds * plan.round_size + size
    return [Stage(TensorTrainCross(mixture, degrees[-1], rank), Independent(), size, limit, max_steps=1)]


class TensorTrainCross(Pytree):
    """Its state is the mixture's, and the control."""

    mixture: IntegrandMixture
    degree: int = static()
    rank: int = static()

    def init(self, learning: Learning) -> tuple[Learning, TensorTrain]:
        cores = xp.zeros((len(learning.unit), self.degree, self.rank, self.rank))
        return learning, TensorTrain(cores, xp.array(False), xp.zeros(()), xp.zeros(()))

    def propose(self, state: tuple[Learning, TensorTrain]) -> Probes:
        return Probes(cross_points(state[0].notes.flat.points[: self.rank], self.degree))

    def done(self, state: tuple[Learning, TensorTrain]) -> Array:
        """It is tried on one number over a box, unless that is a narrow peak."""
        flat = state[0].notes.flat
        gentle = effective_sample_size(xp.log(xp.abs(flat.values))) > tuning.CROSS_ESS_SHARE * len(flat.values)
        return ~(xp.asarray(self.mixture.bounded) & gentle)

    def update(self, key: Array, state: tuple[Learning, TensorTrain], draws: Draws, guide: Guide) -> Any:
        learning, dim = state[0], len(state[0].unit)
        if draws.values.ndim > 1:
            return state
        pilot, control = learning.notes, TensorTrain.through(draws.values, dim, self.degree, self.rank)

        # In units of the integrand's size.
        unit = xp.mean(xp.abs(pilot.flat.values))
        flat, latest = ((sample.values - control(sample.points)) / unit for sample in (pilot.flat, pilot.latest))
        eps, square = limits().eps, xp.mean(flat**2)
        other = xp.minimum(pilot.error, pilot.rival_error)
        used = tuning.CROSS_HANDICAP * block_error(flat[:, None]) < other
        # The groups' spread may hide a remainder in a few places, such as a peak that the mixture's draws reach.
        # It then counts as if the draws were independent, and the control must still win by far.
        found = xp.mean(pilot.latest.weights * latest**2)
        spread_out = effective_count(flat**2 / xp.sum(flat**2)) > min(tuning.CROSS_LEAST_ESS, len(flat) / 8)
        hidden = xp.where(spread_out & (found < tuning.CROSS_MISFIT * square), 0.0, xp.maximum(found, square))
        used &= tuning.CROSS_MARGIN**2 * hidden <= other**2 * len(flat) / tuning.PILOT_GROUPS
        # The mean is rounded no more than a value is, and large entries cancel.
        growth = xp.max(xp.abs(control.cores[:-1]), initial=1.0)
        rounding = xp.clip(square**0.5, eps, eps * dim**0.5 * growth)
        return learning, control.replace(used=used, rounding=unit * rounding, hidden=unit * hidden**0.5)

    def freeze(self, state: tuple[Learning, TensorTrain]) -> Learned:
        (learning, control), learned = state, self.mixture.freeze(state[0])
        either: Either = learned.proposal
        rival = VegasMap(xp.where(control.used, 1.0, either.second.heights))
        proposal = Either(either.use_second | control.used, either.first, rival)
        return learned.replace(proposal=proposal, settled=learning.is_calm | control.used, control=control)
