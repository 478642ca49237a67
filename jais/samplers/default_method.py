"""The one-call functions' method as a sampler, which the same loops run as they do the published ones."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jais.adapt.imitation import Imitation
from jais.adapt.method import density_stages
from jais.adapt.plan import Plan
from jais.core.backend import to_device
from jais.core.checks import as_budget
from jais.core.counts import counted
from jais.core.draws import Draws, draw
from jais.core.driver import drive
from jais.core.estimate import Estimate
from jais.core.functions import captured_for, evaluate, gradients_at, has_gradient, point_of, values_at
from jais.core.noise import side_key
from jais.core.precision import precise
from jais.core.problem import Problem
from jais.core.protocols import Learned, Sampler
from jais.core.pytree import Pytree
from jais.core.run import Run
from jais.core.skipping import changed_if
from jais.core.weights import effective_sample_size
from jais.distributions.base import Distribution
from jais.distributions.marginals import as_distribution
from jais.estimators.streaming import DefendedMean
from jais.samplers.compose import Info


class DefaultState(Pytree):
    """What was `learned` from the `start`, and the `sums` of the groups since."""

    start: Distribution
    learned: Learned
    sums: Any
    num_steps: Array
    num_evaluations: Array


def default(problem: Problem, *, budget: int = 2**16) -> Sampler[DefaultState, Info]:
    """Explore, fit and estimate, as `posterior` does. Start it from any broad continuous distribution.

    The first step explores and fits, for |h| p or, if the problem is self-normalised, for p. That takes at most two
    thirds of `budget`. Every step then adds one group of Sobol points, of about a 24th of `budget`. Unsound weights are
    flagged, since no chains take over. It does not use a `score`: for a rare event, call `probability`.
    """
    budget, estimator = as_budget(budget), DefendedMean(problem.self_normalized)

    def log_aim(point: Array) -> Array:
        if problem.integrand is None or problem.self_normalized:
            return jnp.asarray(problem.log_density(point))
        return jnp.log(jnp.sum(jnp.abs(jnp.asarray(problem.integrand(point)) * 1.0))) + problem.log_density(point)

    def adaptation(key: Array, start: Distribution) -> tuple[Run, Any]:
        plan, like = Plan.of(budget, start.dim), point_of(start.shape)
        function = captured_for(log_aim, like)
        stages = density_stages(plan, start.dim, has_gradient=has_gradient(function, like), may_bridge=False)
        return Run(key, Imitation(start), (*stages, plan.groups(estimator).replace(max_steps=0))), function

    def init(start: Distribution) -> DefaultState:
        run, _ = adaptation(jax.random.key(0), start := as_distribution("start", start))
        for index in range(len(run.stages)):  # With no steps, this shows the shapes.
            run = run.entering(index)
        points = point_of((run.stages[-1].size, *start.shape))
        sums = estimator.init(
            Draws._from_fields(values=jax.eval_shape(lambda x: evaluate(problem.integrand, x), points))
        )
        return DefaultState(start, to_device(run.learned), sums, jnp.int32(0), counted(0, 0))

    def step(key: Array, state: DefaultState) -> tuple[DefaultState, Info]:
        run, function = adaptation(side_key(key), state.start)

        def adapted(state: DefaultState) -> DefaultState:
            ended = drive(run, lambda run, x: (gradients_at if run.wants_gradient else values_at)(function, x))
            learned = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), ended.learned, state.learned)
            return state.replace(learned=learned, num_evaluations=counted(0, ended.clock.spent))

        state, groups = changed_if(state.num_steps == 0, adapted, state), run.stages[-1]
        draws = draw(key, problem, state.learned.proposal, groups.noise, groups.size)
        state = state.replace(
            sums=estimator.add(state.sums, draws),
            num_steps=state.num_steps + 1,
            num_evaluations=counted(state.num_evaluations, groups.size),
        )
        return state, Info(None, estimate(state), effective_sample_size(draws.log_weights))

    def estimate(state: DefaultState) -> Estimate:
        return estimator.finish(state.sums, state.learned, state.num_evaluations)

    return Sampler(precise(init), precise(step), precise(estimate))
