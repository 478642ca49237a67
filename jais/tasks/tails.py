"""Finding a proposal for the upper tail of a function of standard normal noise."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.loops import run_until
from jais.core.problem import PointFunction, Problem
from jais.distributions.cluster import make_cluster
from jais.distributions.cluster_mixture import ClusterMixture
from jais.distributions.gaussian import Gaussian
from jais.distributions.mixture import Mixture
from jais.distributions.stretched import Stretched
from jais.samplers.clustering import Sample
from jais.samplers.draws import Draws, evaluate_scalar
from jais.samplers.learner import Focus, Learning, learner, proposal_of
from jais.samplers.subset import Climb, subset_simulation
from jais.tasks.stages import Plan, learn

_CLIMB_COPIES = 8.0  # Points of the climb that are worth one independent draw.


class Tail(NamedTuple):
    """The proposal, the climb that started it, and the evaluations that both took."""

    proposal: ClusterMixture
    climb: Climb
    spent: Array


def scores_at(score: PointFunction, points: Array) -> Array:
    """Finite scores, so that they can be ranked. NaN ranks last; the final draws report it."""
    scores = evaluate_scalar("score", score, points)
    return jnp.nan_to_num(jax.lax.stop_gradient(scores), nan=jnp.finfo(scores.dtype).min)


def find_tail(
    key: Array,
    score: PointFunction,
    start: Climb,
    plan: Plan,
    focus: Callable[[Draws, Array], Focus],
    *,
    threshold: Array | float = jnp.inf,
    log_probability: Array | float = -jnp.inf,
) -> Tail:
    """Climb towards the threshold or the probability, then learn a mixture from the points that got there.

    The climb follows the score, and so finds regions that are small. A score can also mislead, so the mixture's
    fallback searches far and wide without it.
    """
    climb_key, learn_key = jax.random.split(key)
    size, dim = start.points.shape
    max_steps = plan.max_rounds * 5 // 9
    climber = subset_simulation(
        lambda points: scores_at(score, points), max_steps, threshold=threshold, log_probability=log_probability
    )
    climb, _ = run_until(climb_key, climber, start, max_steps=max_steps - 1, stop=lambda state: state.done)

    wide = Stretched(jnp.asarray(1 + 2 / dim**0.75), dim)
    points = climb.points.T
    pool = Sample(points, jnp.full(size, 1 / size), jnp.full(size, _CLIMB_COPIES), -jnp.sum(points**2, axis=0) / 2)
    state = Learning.start(make_cluster(jnp.zeros(dim), jnp.ones(dim), in_tail=True), size)
    state = state.replace(pool=pool, scores=climb.scores, level=climb.level, trust=jnp.ones(()))

    def proposal_for(state: Learning, batch_size: int, *, final: bool = False) -> ClusterMixture:
        # One Gaussian about all the components serves where they are too many to learn, as around a sphere.
        centre, spread = state.mixture.envelope()
        envelope = Gaussian.standard(dim).replace(mean=centre, scale=jnp.maximum(spread, 1.0))
        first = state.num_rounds == 0
        fallback = Mixture([wide, envelope], jnp.stack([1.0, jnp.where(first, 0.0, 1.0)]))
        # Where there are many regions, the climb may well have lost one.
        doubt = jnp.where((state.mixture.count > 3) & (dim > 3), 3, 1)
        poor = (state.best_ess > 0) & (state.best_ess < size / 10) & (state.mixture.count > 1)
        share = jnp.where(first, 1.0, jnp.where(poor, 3 / 8, (1 / 16 if final else 1 / 8) * doubt))
        # A component that hugs one level is too narrow to reach the next, so until the last its wide copy leads.
        wide_share = jnp.where(state.best_ess > 0, 3 / 16, 3 / 4)
        return proposal_of(state.mixture, fallback, batch_size, share, tail_share=wide_share, final=final)

    problem = Problem(Gaussian.standard(dim).log_density, lambda z: scores_at(score, z[None])[0])
    state = learn(
        learn_key,
        learner(problem, lambda state: proposal_for(state, size), jnp.ones(dim), focus=focus, refining=True),
        state,
        plan.max_rounds - climb.num_steps,
    )
    proposal = proposal_for(state, plan.group_size, final=True)
    return Tail(proposal, climb, (climb.num_steps + state.num_rounds) * size)


def missed_share(tail: Tail, log_probability: Array, num_draws: Array | int) -> Array:
    """The share of the climb's points that lie where the final draws could not be expected to land.

    Those points sample the tail without help from the proposal, so they show what it lost.
    """
    points = tail.climb.points
    log_weights = Gaussian.standard(points.shape[1]).log_prob(points) - tail.proposal.log_prob(points)
    return jnp.where(tail.climb.steps_at_top > 0, jnp.mean(log_weights - log_probability > jnp.log(num_draws)), 0.0)
