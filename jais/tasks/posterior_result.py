"""What `posterior` returns."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core import replicates
from jais.core.backend import instant, is_outermost, limits, xp
from jais.core.black_box import BlackBox
from jais.core.capture import Captured
from jais.core.checks import as_count, as_log_weights, require_fraction
from jais.core.compiling import freshly, portable
from jais.core.estimate import Estimate, handed_over
from jais.core.functions import as_function, as_real, as_scalars, one_of, values_at
from jais.core.layout import Layout
from jais.core.margins import CannotDifferentiate
from jais.core.mistakes import check_key
from jais.core.problem import PointFunction
from jais.core.pytree import Pytree, static
from jais.core.skipping import changed_if
from jais.core.status import Status, first_status
from jais.core.varied import undifferentiated
from jais.estimators.arrays import self_normalized
from jais.estimators.resampling import resampled
from jais.tasks.leave_one_out import LeaveOneOut, Weighted, leave_one_out
from jais.tasks.model import Model
from jais.tasks.posterior_means import differentiable_mean
from jais.tasks.reweighting import beyond_a_wall, reweighed_evidence
from jais.tasks.summary import Summary, by_name, summarize


class Posterior(Pytree):
    """Weighted draws from a posterior.

    Attributes:
        log_evidence: Log of the integral of `exp(log_density)`.
        points: The draws, along a first axis: an array, or a pytree of them.
        log_weights: Unnormalised. Where adaptation took their part of the budget, the last groups have none.
        num_groups: The draws form this many independent groups, one after another.
        improper: A model's variables whose prior has no constant. With any, that of the evidence is arbitrary.
    """

    log_evidence: Estimate
    points: Any
    log_weights: Array
    num_groups: int = static()
    improper: tuple[str, ...] = static(default=())

    # An instance may have its own, which is no field. As a static one it would compile every program again for each
    # posterior, and keep two of them from being stacked. So whatever rebuilds the pytree leaves it behind.
    _model: ClassVar[Model | None] = None

    def expectation(self, f: PointFunction) -> Estimate:
        """The posterior mean of `f`, which takes one point and may return an array."""
        f, points = _of_vectors(f, self.points)
        function = as_function("f", f, one_of(points), lambda _: points)
        if isinstance(function, BlackBox) or is_outermost():
            return self._mean_of(values_at(function, points))
        return differentiable_mean(_mean_at, function, self.replace(points=points))

    def reweighted(self, log_ratio: PointFunction) -> "Posterior":
        """The posterior whose log density is this one's plus `log_ratio`, with its own evidence, from the same draws.

        For another prior, `log_ratio(point)` is the new log prior less the old. For the likelihood to a power α, it is
        α − 1 times the log likelihood. The new density must vanish wherever the old one does. If it lies too far from
        the old one the result is flagged: then run `posterior` on it, with `draws=` from this one.

        >>> import jais
        >>> wide = jais.posterior(jax.random.key(0), lambda x: -(x**2) / 2, 0.0, budget=2**14)
        >>> print(f"{wide.reweighted(lambda x: x - x**2 / 2).expectation(lambda x: x).value:.2f}")
        0.50
        """
        if replicates.current() is not None:
            raise CannotDifferentiate("jais.derivative has no error bar for a reweighted posterior")
        ratios = as_scalars("log_ratio", _values("log_ratio", log_ratio, self.points))
        evidence, logs = handed_over(_reweighted(self.replace(points=None), ratios))
        evidence = _with_support(evidence, self.points, self.log_weights, ratios)
        model = self._model and self._model._replace(log_ratios=(*self._model.log_ratios, log_ratio))
        return self.replace(log_evidence=evidence, log_weights=logs)._knowing(model)

    def loo(
        self, log_likelihood: PointFunction | None = None, *, budget: int | None = None, max_refits: int = 100
    ) -> LeaveOneOut:
        """Leave-one-out cross-validation. Not for use under `jit`.

        The draws are reweighted to leave each observation out. Where those weights are in doubt, the model is fitted
        again without the observation. That needs the log density: see `with_density`.

        Args:
            log_likelihood: Takes one point, and gives each observation's term of the log density. By default, those of
                a NumPyro or PyMC model's observed variables, one after another.
            budget: The most evaluations for one refit. By default a sixteenth of the posterior's, and up to all of them
                if that falls short.
            max_refits: The worst observations come first. Those that are left over are flagged.
        """
        if not is_outermost():
            raise ValueError("loo must be called outside jit and vmap, since the number of refits is not known")
        if self.log_weights.ndim != 1:
            raise ValueError("loo takes one posterior: take it from the batch with jax.tree.map")
        if not isinstance(max_refits, int | np.integer) or max_refits < 0:
            raise ValueError(f"max_refits must be a whole number, 0 or more; got {max_refits!r}")
        budget = None if budget is None else as_count("budget", budget)
        if log_likelihood is None:
            log_likelihood = _in_a_row(self._observed())
        points, log_weights = jax.device_get((self.points, self.log_weights))
        draws = Weighted(self.log_evidence, points, log_weights, self.num_groups)
        return leave_one_out(draws, log_likelihood, self._model, budget, max_refits)

    def summary(self, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> Summary:
        """Each parameter's mean, standard deviation and quantiles, with their errors. Not for use under `jit`."""
        require_fraction("quantiles", quantiles)
        means = [self._mean_of(leaf) for leaf in jax.tree.leaves(self.points)]
        return summarize(self.points, means, self.log_weights, self.num_groups, quantiles)

    def to_arviz(self, key: Array, n: int = 4000, *, log_likelihood: PointFunction | bool = True) -> Any:
        """`n` equally weighted draws as one chain of ArviZ, with the evidence among its attributes.

        Its diagnostics of chains say nothing of these draws: the status does. `log_likelihood` gives the group that
        `arviz.loo` reads: a function as for `loo`, True for a NumPyro or PyMC model's observed variables, or False.
        """
        import arviz

        draws = self.resample(key, n)
        groups = {"posterior": by_name(draws)}
        if not isinstance(log_likelihood, bool):
            groups["log_likelihood"] = {"y": _values("log_likelihood", log_likelihood, draws)}
        elif log_likelihood and (observed := self._observed()):
            groups["log_likelihood"] = freshly(jax.vmap(observed), draws)
        groups = jax.tree.map(lambda leaf: np.asarray(leaf)[None], groups)
        data = arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
        evidence = self.log_evidence
        data["posterior"].attrs.update(
            inference_library="jais",
            log_evidence=float(evidence.value),
            log_evidence_std_error=float(evidence.std_error),
            status=Status(int(evidence.status)).name.lower(),
        )
        if self.improper:
            data["posterior"].attrs["improper"] = ", ".join(self.improper)
        return data

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. Other weights bring their own evidence, unless one is given."""
        changed = super().replace(**changes)
        if "log_weights" in changes and "log_evidence" not in changes:
            evidence = _evidence_for(self.replace(points=None), changes["log_weights"], changed.num_groups)
            changed._set(log_evidence=evidence)
        # Other draws or weights are those of another density.
        return changed._knowing(None) if changes.keys() & {"points", "log_weights"} else changed

    def __getstate__(self) -> dict[str, Any]:
        """Pickle cannot hold most functions."""
        return vars(self._knowing(None))

    def _knowing(self, model: Model | None) -> Self:
        return self._from_fields(**vars(self) | {"_model": model})

    def _observed(self) -> Callable[[Any], dict[str, Array]] | None:
        return self._model.transformed.log_likelihood if self._model and self._model.transformed else None

    def _mean_of(self, values: Array) -> Estimate:
        return handed_over(_mean(self.replace(points=None), values))

    def __str__(self) -> str:
        logs = self.log_weights
        count = logs.shape[-1] if isinstance(logs, jax.core.Tracer) else np.max(np.sum(np.asarray(logs) > -np.inf, -1))
        text = f"log evidence {self.log_evidence}, from {count:,} weighted draws"
        return f"{text}; the evidence's constant is arbitrary, {_because(self.improper)}" if self.improper else text

    def resample(self, key: Array, n: int) -> Any:
        """`n` equally weighted draws, in random order."""
        check_key(key)
        return resampled(key, self.points, self.log_weights, as_count("n", n))


def bayes_factor(first: Posterior, second: Posterior) -> Estimate:
    """The first model's evidence over the second's, from runs with different keys. `.log()` gives its log."""
    if not isinstance(first, Posterior) or not isinstance(second, Posterior):
        raise ValueError(f"expected two results of posterior, got {type(first).__name__} and {type(second).__name__}")
    if improper := tuple(dict.fromkeys(first.improper + second.improper)):
        warnings.warn(
            f"this Bayes factor's constant is arbitrary, {_because(improper)}: use a proper prior, "
            "unless both models share the flat one",
            stacklevel=2,
        )
    return _ratio(first.log_evidence, second.log_evidence)


@instant
def _ratio(a: Estimate, b: Estimate) -> Estimate:
    error = xp.hypot(a.std_error, b.std_error)
    return Estimate.from_scaled(
        xp.ones_like(error),
        error,
        a.value - b.value,
        ess=xp.minimum(a.ess, b.ess),
        num_evaluations=a.num_evaluations + b.num_evaluations,
        degrees_of_freedom=1 / sum((each.std_error / error) ** 4 / each.degrees_of_freedom for each in (a, b)),
        status=xp.where(a.ok, b.status, a.status),
    )


def _because(improper: tuple[str, ...]) -> str:
    return f"since the prior of {', '.join(map(repr, improper))} is improper"


def _in_a_row(observed: Any) -> PointFunction:
    if observed is None:
        raise ValueError(
            "log_likelihood must be a function of one point, unless the posterior is of a NumPyro or PyMC model with "
            "observed variables. After jit or a file, jais.with_density gives it its model back"
        )
    return lambda point: jnp.concatenate([jnp.ravel(each) for each in observed(point).values()])


def _of_vectors(function: PointFunction, points: Any) -> tuple[PointFunction, Array]:
    if jax.tree_util.all_leaves([points]):
        return function, points
    layout = Layout.of(points, 1)
    return layout.of_vectors(function), layout.flat(points)


def _values(name: str, function: PointFunction, points: Any) -> Array:
    function, points = _of_vectors(function, points)
    ready = as_function(name, function, one_of(points), lambda _: points)
    if isinstance(ready, Captured) and not ready.is_continuous:
        ready, points = undifferentiated((ready, points), f"{name} compares or rounds a number, so it may have a jump")
    return values_at(ready, points)


def _mean_at(function: Captured, result: Posterior) -> Estimate:
    return result._mean_of(values_at(function, result.points))


@portable()
def _reweighted(result: Posterior, ratios: Array) -> tuple[Estimate, Array]:
    old = result.log_weights
    # As elsewhere, a fault counts as zero. It is none at a draw so far out that its weight underflows.
    new = xp.where(old > -xp.inf, old + ratios, -xp.inf)
    faulty = xp.any(~(new < xp.inf) & (xp.exp(old - xp.max(old)) > limits().tiny))
    new = xp.where(new < xp.inf, new, -xp.inf)
    evidence = reweighed_evidence(result.log_evidence, old, new, result.num_groups)
    return evidence.overruled(faulty, Status.NON_FINITE), new


@instant
def _with_support(evidence: Estimate, points: Any, log_weights: Array, ratios: Array) -> Estimate:
    """Flagged if the new density has mass beyond a wall of the old one."""
    gained = (ratios == xp.inf) & (log_weights == -xp.inf)

    def checked(evidence: Estimate) -> Estimate:
        return evidence.flagged(xp.any(gained & beyond_a_wall(points, log_weights)), Status.SUPPORT_NOT_COVERED)

    return changed_if(xp.any(gained), checked, evidence)


def _evidence_for(old: Posterior, log_weights: Any, num_groups: int) -> Estimate:
    if old.log_weights.ndim > 1:
        return jax.vmap(lambda each, logs: _evidence_for(each, logs, num_groups))(old, log_weights)
    if (logs := as_log_weights(log_weights)).shape != old.log_weights.shape:
        raise ValueError("log_weights for another number of draws must come with their log_evidence")
    return handed_over(reweighed_evidence(old.log_evidence, old.log_weights, logs, num_groups))


@portable()
def _mean(result: Posterior, values: Array) -> Estimate:
    mean = self_normalized(as_real("f", values), result.log_weights, num_groups=result.num_groups)
    evidence = result.log_evidence
    status = first_status((evidence.status != Status.OK, evidence.status), otherwise=mean.status)
    filled = xp.sum(xp.any(result.log_weights.reshape(result.num_groups, -1) > -xp.inf, axis=1))
    # Groups without weight say nothing of the spread.
    factor = xp.sqrt((1 - 1 / result.num_groups) / (1 - 1 / xp.maximum(filled, 2)))
    return mean.replace(
        std_error=mean.std_error * factor,
        relative_error=mean.relative_error * factor,
        status=status,
        num_evaluations=xp.full(status.shape, evidence.num_evaluations),
        degrees_of_freedom=xp.minimum(mean.degrees_of_freedom, xp.maximum(filled - 1, 1)),
    )
