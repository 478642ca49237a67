"""Early exercise as a task of the driver: search for the payoff, learn the rule, then average on fresh paths."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jais.adapt.plan import power_of_two
from jais.core.draws import Draws
from jais.core.driver import drive
from jais.core.estimate import Estimate
from jais.core.noise import Independent, Noise, side_key
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, static
from jais.core.run import Run
from jais.core.sobol import MAX_DIM, Sobol
from jais.core.stages import Stage
from jais.estimators.streaming import Mean
from jais.finance.pricing.exercise.drifts import ROUND_SIZE, ROUNDS, Centres, exercisable, straight_payoff
from jais.finance.pricing.exercise.rule import Rule
from jais.finance.pricing.exercise.walker import Shocks, num_branches
from jais.finance.pricing.facts import Facts
from jais.finance.pricing.settings import Settings
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Integrand, price_from, price_terms

_SEARCH = ROUNDS * ROUND_SIZE
_TRAINING_PATHS = (512, 4096)  # At most: for one factor, and for more.
_STEP_SIZE, _GROUPS = 256, 8


class Exercise(Pytree):
    """The means of some terms of paths, or the price that they give."""

    simulation: Simulation
    facts: Facts
    is_price: bool = static()

    def start(self) -> Centres:
        return Centres.none(self.simulation)

    def steering(self, proposal: Rule) -> Rule:
        return proposal

    def guide(self, draws: Draws, values: Array, level: Array) -> tuple["Exercise", Draws, Array]:
        return self, draws, values

    def weigh(self, draws: Draws, values: Array, reach: Any) -> Draws:
        return draws.weighed(jnp.zeros(len(values)), values)

    def conclude(self, means: Estimate, learned: Learned) -> Estimate:
        means = means.replace(num_evaluations=_SEARCH + (means.num_evaluations - _SEARCH) * learned.proposal.cost)
        return price_from(self.facts, learned.proposal, means) if self.is_price else means


class RuleLearner(Pytree):
    """Its state is the search's centres. Freezing draws the paths that the rule is learned on."""

    simulation: Simulation
    key: Array
    noise: Noise
    num_paths: int = static()
    steer: bool = static()

    def init(self, start: Centres) -> Centres:
        return start

    def propose(self, state: Centres) -> Centres:
        return state

    def update(self, key: Array, state: Centres, draws: Draws, payoffs: Array) -> Centres:
        return state.updated(key, draws, payoffs)

    def done(self, state: Centres) -> bool:
        return False

    def freeze(self, state: Centres) -> Learned:
        noise = self.noise.sample(self.key, self.num_paths, Shocks.size(self.simulation)).reshape(self.num_paths, -1)
        centres = state.replace(strength=state.strength * self.steer)
        return Learned(Rule.learned(self.simulation, centres, noise), num_evaluations=self.num_paths)


def exercised(
    key: Array,
    simulation: Simulation,
    facts: Facts,
    rtol: Array | None,
    settings: Settings,
    integrand: Integrand | None,
) -> Run:
    frozen, cost = jax.lax.stop_gradient(simulation), 1 + num_branches(simulation)
    paths, sobol = (settings.budget - _SEARCH) // cost, settings.sobol and Shocks.size(simulation) <= MAX_DIM
    state_size = len(simulation.model.start()) + len(exercisable(simulation).running_today)
    is_simple = state_size == 1 and simulation.model.jumps is None
    training = power_of_two(min(paths / 2.5, _TRAINING_PATHS[not is_simple]))
    learner = RuleLearner(frozen, side_key(key), Sobol(1) if sobol else Independent(), training, settings.drift)
    size = power_of_two(min(max((paths - training) / 4, _GROUPS), _STEP_SIZE))
    mean = settings.estimator(Mean(check_tails=False))
    stages = (
        Stage(learner, Independent(), ROUND_SIZE, _SEARCH),
        Stage(mean, Sobol(_GROUPS) if sobol else Independent(), size, _SEARCH + paths, min_steps=2),
    )

    def evaluate(run: Run, points: Array) -> Array:
        if run.estimating:
            return (integrand or price_terms)(simulation, run.proposal, points)
        return jax.vmap(functools.partial(straight_payoff, frozen))(points)

    return drive(Run(key, Exercise(simulation, facts, integrand is None), stages, rtol=rtol), evaluate)
