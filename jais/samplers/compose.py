"""The step that samplers share: draw, weight, accumulate, adapt."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, get_args

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.checks import as_count, require
from jais.core.estimate import Estimate
from jais.core.noise import Independent, Noise, side_key
from jais.core.problem import Problem
from jais.core.pytree import Pytree, select
from jais.core.sampler import Sampler
from jais.core.status import Status, first_status
from jais.core.weights import effective_sample_size
from jais.distributions.base import Distribution
from jais.distributions.mixture import with_heavy_tails
from jais.estimators.accumulator import PlainAccumulator, RatioAccumulator, default_tail_size
from jais.samplers.draws import Draws, draw, evaluate, evaluate_scalar
from jais.samplers.guide import Guide, Towards, guide

Accumulator: TypeAlias = PlainAccumulator | RatioAccumulator

WIDENING = 1.6
_MAX_WIDENINGS = 30


class Rule(NamedTuple):
    """How a proposal adapts.

    Attributes:
        update: `(key, proposal, memory, draws, guide) -> (proposal, memory)`.
        init: `proposal -> memory`: whatever the rule carries from step to step.
        extra_evaluations: `proposal ->` the evaluations that one update makes on its own.
    """

    update: Callable[[Array, Any, Any, Draws, Guide], tuple[Any, Any]]
    init: Callable[[Any], Any] = lambda proposal: ()
    extra_evaluations: Callable[[Any], int] = lambda proposal: 0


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
    num_adapted: Array  # Steps that adapted on enough useful draws.
    num_widened: Array  # Steps that found nothing, and widened the proposal.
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
    num_samples = as_count("num_samples", num_samples, minimum=2)
    if adapt_steps is not None:
        as_count("adapt_steps", adapt_steps, minimum=0)
    require("defensive", defensive, lambda share: (share >= 0) & (share < 1), "at least 0 and under 1")
    aim = default_aim(problem, towards)
    source = Independent() if noise is None else noise
    tail_size = default_tail_size(num_samples) if check_tails else 0

    def init(proposal: Distribution) -> State:
        if not isinstance(proposal, Distribution):
            raise ValueError(f"init takes a distribution such as jais.Gaussian, got {type(proposal).__name__}")
        zero = jnp.int32(0)
        uncovered, num_probes = _probe_support(problem, proposal)
        return State(
            proposal=proposal,
            memory=() if rule is None else rule.init(proposal),
            accumulator=empty_accumulator(problem, proposal, tail_size),
            num_steps=zero,
            num_evaluations=zero + num_probes,
            num_adapted=zero,
            num_widened=zero,
            provisional=jnp.array(False),
            fault=first_status((uncovered, Status.SUPPORT_NOT_COVERED)),
        )

    def adapt(rule: Rule, key: Array, state: State, draws: Draws) -> State:
        advice = guide(problem, draws, aim)
        proposal, memory = rule.update(side_key(key), state.proposal, state.memory, draws, advice)
        lost = jnp.sum(advice.weights) == 0
        widen = lost & (state.num_widened < _MAX_WIDENINGS)
        wider = state.proposal.widened(jnp.where(widen, WIDENING, 1.0))
        # The family's best member may leave few useful draws, and the search must still end.
        arrived = ~advice.exploring | (advice.ess >= max(num_samples / 64, 16))
        return state.replace(
            proposal=select(lost, wider, proposal),
            memory=select(lost, state.memory, memory),
            num_evaluations=state.num_evaluations + rule.extra_evaluations(proposal),
            num_adapted=state.num_adapted + arrived,
            num_widened=state.num_widened + widen,
            provisional=jnp.array(adapt_steps is not None),
        )

    def step(key: Array, state: State) -> tuple[State, Info]:
        draws = draw(key, problem, with_heavy_tails(state.proposal, defensive), source, num_samples)
        kept = select(state.provisional, empty_accumulator(problem, state.proposal, tail_size), state.accumulator)
        new = state.replace(
            accumulator=kept.add(draws.values, draws.log_weights, draws.num_groups),
            num_steps=state.num_steps + 1,
            num_evaluations=state.num_evaluations + num_samples,
            provisional=jnp.array(False),
            fault=first_status((draws.non_finite, Status.NON_FINITE), otherwise=state.fault),
        )
        if rule is not None and adapt_steps is not None:
            adapting = state.num_adapted < adapt_steps
            new = jax.lax.cond(adapting, lambda new: adapt(rule, key, new, draws), lambda new: new, new)
        elif rule is not None:
            new = adapt(rule, key, new, draws)
        ess = effective_sample_size(draws.log_weights)
        return new, Info(state.proposal, estimate(new), ess, draws if keep_draws else None)

    def estimate(state: State) -> Estimate:
        result = state.accumulator.estimate(state.num_evaluations, state.proposal.dim)
        return result.overruled(state.fault != Status.OK, state.fault)

    return Sampler(init, step, estimate)


def default_aim(problem: Problem, towards: Towards | None) -> Towards:
    """`towards` if it is given, and otherwise the aim that gives the problem's estimator the least variance."""
    aim: Towards = towards or ("residual" if problem.self_normalized else "integrand")
    if aim not in get_args(Towards):
        raise ValueError(f"towards must be one of {get_args(Towards)}, got {towards!r}")
    return aim


def empty_accumulator(problem: Problem, proposal: Distribution, tail_size: int) -> Accumulator:
    """An accumulator for the problem's estimator, shaped like its integrand."""
    one_point = jax.ShapeDtypeStruct((1, *proposal.shape), jnp.result_type(float))
    shape = jax.eval_shape(lambda points: evaluate(problem.integrand, points), one_point).shape[1:]
    return (RatioAccumulator if problem.self_normalized else PlainAccumulator).empty(shape, tail_size)


def _probe_support(problem: Problem, proposal: Distribution) -> tuple[Array, int]:
    """Whether the problem has mass just beyond a bounded proposal's reach, and the evaluations that took."""
    points = proposal.outside_points()
    if points is None:
        return jnp.array(False), 0
    has_mass = evaluate_scalar("log_density", problem.log_density, points) > -jnp.inf
    if not problem.self_normalized:
        has_mass &= jnp.any(jnp.abs(evaluate(problem.integrand, points)).reshape(len(points), -1) > 0, axis=1)
    return jnp.any(has_mass & (proposal.log_prob(points) == -jnp.inf)), len(points)
