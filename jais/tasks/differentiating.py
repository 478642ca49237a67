"""Derivatives of the one-call functions, from the draws that gave their values. The proposal is frozen."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jais.adapt import tuning
from jais.core import replicates
from jais.core.backend import is_outermost, to_device
from jais.core.checks import as_float
from jais.core.compiling import compiled
from jais.core.draws import Draws
from jais.core.estimate import Estimate
from jais.core.functions import codes_in
from jais.core.precision import precise
from jais.core.protocols import Learned
from jais.core.pytree import take
from jais.core.replicates import Jacobian
from jais.core.run import Run
from jais.core.status import Status
from jais.core.varied import Varied, blank, differentiable
from jais.estimators.slopes import Sample
from jais.estimators.streaming import Keeper, KeptDraws


class Terms(NamedTuple):
    """All that a result may be differentiated in."""

    task: Any
    place: Any
    function: Any

    def at(self, point: Array) -> Array:
        """The function's value, for a point of the task's space."""
        return jnp.asarray(self.function(self.place(point)))


Derivative: TypeAlias = Callable[[Varied, Any, Any, Sample], Any]
"""`(terms, the task at its end, result, draws) -> slopes`, which are as `differentiable` wants them."""


@precise
def derivative(function: Callable[[Any], Estimate], parameters: Any) -> Any:
    """The derivative of an estimate in each leaf of `parameters`, with an error bar.

    Its value is that of `jax.jacrev` of the estimate's value, and its error holds the bias of any smoothing or bump.

    Args:
        function: Takes the parameters, and returns an `Estimate` of a one-call function, of `portfolio_risk` or of
            `price`. That may be a part of a result, such as `.index`, or its `.log()`.
        parameters: Any pytree of numbers. For each leaf, the result has an `Estimate` with the axes of the function's
            estimate and then the leaf's.

    >>> import jais
    >>> def chance(shift):
    ...     return jais.probability(jax.random.key(0), lambda z: z + shift, jais.Gaussian(0.0, 1.0), 3.0)
    >>> print(f"{derivative(chance, 0.0).value:.4f}")
    0.0044
    """
    parameters = jax.tree.map(as_float, parameters)

    def parts(parameters: Any) -> tuple[Array, Estimate]:
        found = function(parameters)
        if not isinstance(found, Estimate):
            raise ValueError(
                f"the function must return an Estimate, such as a result's .expected_shortfall or .log_evidence, and "
                f"not its value; got {type(found).__name__}"
            )
        value = found.value
        return jnp.stack([value.real, value.imag]) if jnp.iscomplexobj(value) else value[None], found

    mode = jax.jacfwd if sum(leaf.size for leaf in jax.tree.leaves(parameters)) <= replicates.GROUPS else jax.jacrev
    slopes, estimates = replicates.over_all(lambda: mode(parts, has_aux=True)(parameters))
    return _with_errors(slopes, take(estimates, 0))


@compiled(small=True)
def _with_errors(slopes: Any, like: Estimate) -> Any:
    def estimate(parts: Array) -> Estimate:
        found = replicates.as_estimate(parts[:, 0] if len(parts[0]) == 1 else parts[:, 0] + 1j * parts[:, 1], like)
        # Every replicate is the same only if the estimate's derivative is JAX's own, as a sampler's is.
        is_unknown = (found.std_error == 0) & (found.value != 0)
        return found.with_error(absolute=jnp.where(is_unknown, jnp.inf, 0.0)).flagged(is_unknown, Status.INVALID_INPUT)

    return jax.tree.map(estimate, slopes)


def with_derivative(drive: Callable[[Run, Any], Run], run: Run, function: Any, slopes: Derivative) -> Any:
    """The result of `drive(run, function)`, under a transformation of JAX's."""

    def plain(terms: Terms, run: Run) -> Any:
        return _solved(drive, _joined(terms, run), terms.function, owner=codes_in(terms))

    def rule(terms: Varied, run: Run) -> tuple[Any, Any]:
        arguments = drive, _keeping(_joined(terms.tree, run)), terms.tree.function
        found = to_device(_sampled(*arguments)) if is_outermost() else _traced(*arguments, owner=codes_in(terms))
        return found[1], _applied(slopes, terms, *found, owner=codes_in(terms))

    return differentiable(plain, rule, Terms(run.task, run.place, function), run.replace(task=None, place=None))


def moving_as(estimate: Estimate, slopes: Array, log_slopes: Array | None = None) -> Estimate:
    """From the replicates of the Jacobians of its value and, by default from those, of that value's log."""
    if log_slopes is None:
        log_slopes = jnp.where(estimate.value[..., None] == 0, 0.0, slopes / estimate.value[..., None]).real
    return blank(estimate).replace(value=Jacobian(slopes), log_value=Jacobian(log_slopes))


def _joined(terms: Terms, run: Run) -> Run:
    return run.replace(task=terms.task, place=terms.place)


@compiled(0)
def _solved(drive: Callable[[Run, Any], Run], run: Run, function: Any) -> Any:
    return drive(run, function).result()


def _sampled(drive: Callable[[Run, Any], Run], run: Run, function: Any) -> tuple[Any, Any, Sample]:
    run = drive(run, function)
    return run.task, run.result(), kept_sample(run)


_traced = compiled(0)(_sampled)


@compiled(0)
def _applied(slopes: Derivative, terms: Varied, task: Any, result: Any, sample: Sample) -> Any:
    return slopes(terms, task, result, sample)


def kept_sample(run: Run) -> Sample:
    kept: KeptDraws = run.states[-1][0]
    target, proposal = kept.draws.log_target, kept.draws.log_proposal
    return Sample(kept.draws.points, target - proposal, kept.num_filled)


class _Recorder(Keeper):
    """Keeps the points and their weights, and gives the result of the estimator beside it."""

    def finish(self, state: KeptDraws, learned: Learned, num_evaluations: Array) -> Any:
        return self.beside.finish(state.beside, learned, num_evaluations)

    def _needed(self, draws: Draws) -> Draws:
        return super()._needed(draws).replace(values=None, unresolved=None)


def _keeping(run: Run) -> Run:
    """With an estimator that keeps its draws, also where an earlier stage feeds it."""
    *earlier, last = run.stages
    if isinstance(last.method, Keeper):
        recorder = last.method.replace(with_points=True)
    else:
        room = max(tuning.KEPT_NUMBERS // (last.size * run.task.dim), tuning.AMPLE_GROUPS)
        recorder = _Recorder(min(last.limit // last.size, room), beside=last.method)
    stages = [
        stage.replace(method=stage.method.replace(estimator=recorder)) if stage.weighed else stage for stage in earlier
    ]
    return run.replace(stages=(*stages, last.replace(method=recorder)))
