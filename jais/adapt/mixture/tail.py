"""A mixture for the upper tail of a function of standard normal noise."""

from typing import Any

import jax.numpy as jnp
from jax.typing import ArrayLike

from jais.adapt import tuning
from jais.adapt.mixture.base import SelfTuning
from jais.adapt.mixture.clustering import Pool
from jais.adapt.mixture.learning import Learning
from jais.adapt.plan import Plan
from jais.adapt.subset import Climb, Climber
from jais.core.driver import Stage
from jais.core.normal import log_normal_density
from jais.core.protocols import Learned
from jais.core.sobol import Sobol
from jais.distributions.cluster import make_cluster
from jais.distributions.stretched import Stretched


def tail_stages(plan: Plan, probability: Any = 0.0) -> list[Stage]:
    """Climb towards the goal or the probability, then learn a mixture from the points that got there.

    The climb follows the score, and so finds regions that are small. A score can also mislead, so the mixture's
    fallback searches far and wide without it.
    """
    steps, mixture = (
        int(plan.max_rounds * tuning.CLIMB_SHARE),
        plan.rounds(TailMixture(plan.round_size, plan.group_size)),
    )
    if steps < tuning.MIN_CLIMB_STEPS:
        return [mixture]
    return [plan.rounds(Climber(plan.round_size, steps, probability), Sobol(1)), mixture]


class TailMixture(SelfTuning):
    """Its notes are the points of the climb, if that reached the top, and the log probability of its level."""

    def init(self, start: Any) -> Learning:
        size, dim = self.round_size, start.moves.points.shape[1] if isinstance(start, Climb) else start.dim
        state = Learning.about(make_cluster(jnp.zeros(dim), jnp.ones(dim), in_tail=True), size, None, jnp.ones(dim))
        if not isinstance(start, Climb):
            return state.replace(notes=(None, 0.0))
        points = start.moves.points
        pool = Pool(points.T, jnp.full(size, 1 / size), jnp.full(size, tuning.CLIMB_COPIES), -jnp.sum(points**2, 1) / 2)
        notes = jnp.where(start.steps_at_top > 0, points, jnp.nan), start.log_probability
        return state.replace(pool=pool, scores=start.scores, level=start.level, trust=jnp.ones(()), notes=notes)

    def freeze(self, state: Learning) -> Learned:
        proposal, (points, log_mass) = self.proposal(state, final=True), state.notes
        witnesses = None if points is None else log_normal_density(points) - proposal.log_prob(points)
        return Learned(proposal, witnesses=witnesses, log_mass=log_mass)

    def proposal(self, state: Learning, *, final: bool, part: ArrayLike = 1.0) -> Any:
        dim, count, first = len(state.unit), state.mixture.count, state.num_rounds == 0
        wide = Stretched(jnp.asarray(1 + tuning.TAIL_REACH / dim**tuning.TAIL_REACH_POWER), dim)
        # One Gaussian about all the components serves where they are too many to learn, as around a sphere.
        centre, spread = state.mixture.envelope()
        envelope = make_cluster(centre, jnp.maximum(spread, 1.0), in_tail=True), jnp.where(first, 0.0, 0.5), 0.0
        # Where there are many regions, the climb may well have lost one.
        doubt = jnp.where((count > tuning.CROWDED) & (dim > 3), tuning.DOUBT, 1)
        poor = (state.best_ess > 0) & (state.best_ess < self.round_size * tuning.POOR_ESS_SHARE) & (count > 1)
        usual = (tuning.FINAL_FALLBACK_SHARE if final else tuning.FALLBACK_SHARE) * doubt
        share = jnp.where(first, 1.0, jnp.where(poor, tuning.DOUBT * tuning.FALLBACK_SHARE, usual))
        copy_share = jnp.where(state.best_ess > 0, tuning.COPY_SHARE, tuning.LEADING_COPY_SHARE)
        return self.defended(state, wide, share, final=final, copy_share=copy_share, envelope=envelope)
