"""An adapter and an estimator as one sampler, whose step draws, weights, accumulates and adapts."""

from collections.abc import Callable
from typing import Any, get_args

import jax
import jax.numpy as jnp
from jax import Array

from jais.adapt.guide import Towards, guide_towards
from jais.adapt.rules import Rule, RuleAdapter
from jais.core.checks import as_count
from jais.core.counts import counted
from jais.core.draws import Draws, draw
from jais.core.estimate import Estimate
from jais.core.functions import evaluate, evaluate_scalar
from jais.core.noise import Independent, Noise, side_key
from jais.core.precision import precise
from jais.core.problem import Problem
from jais.core.protocols import Learned, Sampler
from jais.core.pytree import Pytree, select
from jais.core.skipping import changed_if
from jais.core.status import Status, first_status
from jais.core.weights import effective_sample_size
from jais.distributions.base import Distribution
from jais.distributions.marginals import as_distribution, is_distribution
from jais.estimators.streaming import Accumulator, Mean


class State(Pytree):
    """What the next step needs. Its size does not depend on the number of steps.

    Attributes:
        proposal: The distribution that the next step draws from, before any defensive part is added.
        memory: The rule's own.
        num_steps: Steps taken.
        num_evaluations: Draws evaluated, whether or not they count.
    """

    proposal: Any
    memory: Any
    accumulator: Accumulator  # The draws that count towards the estimate.
    num_steps: Array
    num_evaluations: Array
    num_adapted: Array  # With the next and the first two, a `RuleState`, for the adapter.
    num_widened: Array
    provisional: Array  # The accumulator holds only a step that adapted, and the next step replaces it.
    fault: Array  # A status that no later step can clear.


class Info(Pytree):
    """Diagnostics of one step.

    Attributes:
        proposal: What it drew from.
        estimate: The estimate after it.
        weight_ess: Of its weights p/q.
        draws: The batch itself, if the sampler was asked to keep it.
    """

    proposal: Any
    estimate: Estimate
    weight_ess: Array
    draws: Any = None


def adaptive(
    problem: Problem,
    rule: Rule | None,
    num_samples: int = 1024,
    *,
    noise: Noise | None = None,
    adapt_steps: int | None = 5,
    towards: Towards | None = None,
    defensive: float = 0.0,
    check_tails: bool = True,
    keep_draws: bool = False,
    draw: Callable[[Array, Problem, Any, Noise, int], Draws] = draw,
) -> Sampler[State, Info]:
    """Compose a sampler from an adaptation rule.

    It adapts, freezes the proposal, and estimates from fresh draws: pooling early steps wastes accuracy, and
    weighting steps by their own variance is biased. Until it freezes, the estimate is the last step's.

    Args:
        problem: What to estimate.
        rule: How to adapt; None for never.
        num_samples: Draws in each step.
        noise: Independent by default.
        adapt_steps: Steps to adapt for, not counting those spent in search of the mass. None adapts for
            ever and pools every step.
        towards: "target" for p, "integrand" for |h| p, "residual" for |h − I| p. By default, whichever of
            the last two gives the problem's estimator the least variance.
        defensive: Share of the draws that come from heavy-tailed copies of a Gaussian proposal.
        check_tails: Flag heavy-tailed weights. Turn it off only where they are known to be bounded.
        keep_draws: Put each batch in its step's info. The memory of a `run` then grows with its steps.
        draw: `(key, problem, proposal, noise, num_samples) -> Draws`, to draw and weight a batch in another way.
    """
    adapter = RuleAdapter(rule or _KEEP, adapt_steps if rule else 0, defensive)
    return compose(
        problem, adapter, num_samples, noise, towards, check_tails=check_tails, keep_draws=keep_draws, draw=draw
    )


_KEEP = Rule(lambda key, proposal, memory, draws, guide: (proposal, memory))


def compose(
    problem: Problem,
    adapter: Any,
    num_samples: int,
    noise: Noise | None,
    towards: Towards | None = None,
    *,
    check_tails: bool = True,
    keep_draws: bool = False,
    draw: Callable[[Array, Problem, Any, Noise, int], Draws] = draw,
) -> Sampler[State, Info]:
    """For an adapter whose state is a `RuleState`. The other arguments are those of `adaptive`."""
    size, aim = as_count("num_samples", num_samples, minimum=2), default_aim(problem, towards)
    estimator = Mean(problem.self_normalized, check_tails)

    def init(start: Distribution) -> State:
        if not is_distribution(start):
            raise ValueError(f"init takes a distribution such as jais.Gaussian, got {type(start).__name__}")
        start = as_distribution("start", start)
        adapting, zero = adapter.init(start), jnp.int32(0)
        uncovered, num_probes = _probe_support(problem, adapting.proposal)
        points = jax.ShapeDtypeStruct((size, *start.shape), jnp.result_type(float))
        values = jax.eval_shape(lambda points: evaluate(problem.integrand, points), points)
        return State(
            **vars(adapting),
            accumulator=estimator.init(Draws._from_fields(values=values))[0],
            num_steps=zero,
            num_evaluations=counted(0, num_probes),
            provisional=jnp.array(False),
            fault=first_status((uncovered, Status.SUPPORT_NOT_COVERED)),
        )

    def adapt(key: Array, state: State, draws: Draws) -> State:
        scores = problem.score and evaluate_scalar("score", problem.score, draws.points)
        new: State = adapter.update(side_key(key), state, draws, guide_towards(draws, aim, scores))
        extra = adapter.rule.extra_evaluations(new.proposal) if isinstance(adapter, RuleAdapter) else 0
        return new.replace(
            num_evaluations=counted(new.num_evaluations, extra), provisional=jnp.array(adapter.adapt_steps is not None)
        )

    def step(key: Array, state: State) -> tuple[State, Info]:
        draws = draw(key, problem, adapter.propose(state), noise or Independent(), size)
        new = _added(estimator, state, draws)
        if adapter.adapt_steps is None:
            new = adapt(key, new, draws)
        elif adapter.adapt_steps:
            new = changed_if(~adapter.done(state), lambda new: adapt(key, new, draws), new)
        ess = effective_sample_size(draws.log_weights)
        return new, Info(state.proposal, _estimate(estimator, new), ess, draws if keep_draws else None)

    return Sampler(precise(init), precise(step), precise(lambda state: _estimate(estimator, state)))


# These two hold no code of the user's, so a run that traces its step again finds them ready.
@jax.jit
def _added(estimator: Mean, state: State, draws: Draws) -> State:
    kept = select(state.provisional, estimator.init(draws)[0], state.accumulator)
    accumulator, fault = estimator.add((kept, state.fault), draws)
    counts = {"num_steps": state.num_steps + 1, "num_evaluations": counted(state.num_evaluations, len(draws.points))}
    return state.replace(accumulator=accumulator, fault=fault, provisional=jnp.array(False), **counts)


@jax.jit
def _estimate(estimator: Mean, state: State) -> Estimate:
    return estimator.finish((state.accumulator, state.fault), Learned(state.proposal), state.num_evaluations)


def default_aim(problem: Problem, towards: Towards | None) -> Towards:
    """`towards` if it is given, and otherwise the aim that gives the problem's estimator the least variance."""
    aim: Towards = towards or ("residual" if problem.self_normalized else "integrand")
    if aim not in get_args(Towards):
        raise ValueError(f"towards must be one of {get_args(Towards)}, got {towards!r}")
    return aim


def _probe_support(problem: Problem, proposal: Distribution) -> tuple[Array, int]:
    """Whether the problem has mass just beyond a bounded proposal's reach, and the evaluations that took."""
    points = proposal.outside_points()
    if points is None:
        return jnp.array(False), 0
    has_mass = evaluate_scalar("log_density", problem.log_density, points) > -jnp.inf
    if not problem.self_normalized:
        has_mass &= jnp.any(jnp.abs(evaluate(problem.integrand, points)).reshape(len(points), -1) > 0, axis=1)
    return jnp.any(has_mass & (proposal.log_prob(points) == -jnp.inf)), len(points)
