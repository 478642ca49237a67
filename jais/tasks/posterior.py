"""Posteriors and model evidence."""

from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from jais.adapt import tuning
from jais.adapt.imitation import Imitation
from jais.adapt.method import density_stages
from jais.adapt.plan import Plan
from jais.core.backend import assigned, fori_loop, prefers_numpy, to_device, xp
from jais.core.checks import as_count
from jais.core.compiling import freshly
from jais.core.draws import Draws
from jais.core.functions import as_scalars
from jais.core.layout import Layout
from jais.core.problem import PointFunction
from jais.core.progress import Progress
from jais.core.protocols import Learned
from jais.core.run import Run
from jais.core.skipping import changed_if
from jais.core.status import Status
from jais.core.varied import Varied, blank
from jais.core.weights import normalize
from jais.distributions.base import Distribution
from jais.distributions.marginals import as_distribution, has_atoms, is_distribution, layout_of
from jais.estimators.bridge import Side, bridged
from jais.estimators.missed_mass import may_hide_mass
from jais.estimators.slopes import Sample, slopes
from jais.estimators.streaming import DefendedMean, Keeper, KeptDraws
from jais.tasks.differentiating import Terms, moving_as
from jais.tasks.model import Model
from jais.tasks.parameters import Transformed, flat_start
from jais.tasks.posterior_means import as_sample
from jais.tasks.posterior_result import Posterior
from jais.tasks.solving import AnyAdapter, Checkpoint, Statement, Target, adapting, solve, tamed

DEFAULT_BUDGET = 2**18
_NOTHING = -1e29  # Users of nested samplers write -1e30 or -1e300 for a density of zero.


def posterior(
    key: Array,
    log_density: PointFunction,
    initial: Any = None,
    *,
    budget: int = DEFAULT_BUDGET,
    adapter: AnyAdapter = None,
    progress: Progress = None,
    checkpoint: Checkpoint = None,
    draws: Any = None,
) -> Posterior:
    """Weighted draws from a density that is known up to a constant, and that constant.

    Args:
        key: A JAX random key.
        log_density: Takes one point. `-inf` outside the support. Its gradient is used if JAX can find one.
        initial: A broad distribution, such as the prior: modes are sought where it has mass, and beyond. Or a point
            to start at, which may be any pytree, and whose form all points then have.
        budget: The most evaluations of `log_density`, adaptation included. The draws are kept in memory.
        adapter: As in `integrate`, like `progress` and `checkpoint`.
        draws: From the posterior, as a chain gives them, along a first axis; or along several, if `initial` shows the
            form of a point. The search starts from them, and the result is from fresh draws.

    >>> import jax.numpy as jnp
    >>> import jais
    >>> result = posterior(jax.random.key(0), lambda x: -((x - 3) ** 2) / 2, jais.Gaussian(0.0, 100.0))
    >>> print(f"{result.log_evidence.value:.2f} {result.expectation(jnp.square).value:.1f}")
    0.92 10.0
    """
    rest = as_count("budget", budget), progress, checkpoint
    if initial is None and draws is None:
        raise ValueError("initial must be a distribution such as jais.Gaussian or a point, unless there are draws")
    if is_distribution(initial):
        initial = as_distribution("initial", initial)
        if draws is None:
            result = solve("log_density", log_density, of_density(key, initial, adapter), *rest)
            return with_density(named(result, layout_of(initial)), log_density)
        initial = dict(form.tree(np.zeros(initial.dim))) if (form := layout_of(initial)) else initial
    layout, start = flat_start(initial, draws)
    result = solve("log_density", layout.of_vectors(log_density), of_density(key, start, adapter), *rest)
    points = _in_form(result.points, layout)
    if isinstance(initial, Transformed):
        points, result = freshly(jax.vmap(initial.constrain), points), result.replace(improper=tuple(initial.improper))
    return with_density(result.replace(points=points), log_density, initial)


def with_density(posterior: Posterior, log_density: PointFunction, initial: Any = None) -> Posterior:
    """The same posterior, knowing its log density, which `loo` needs for its refits.

    A function is no leaf of a pytree, so a posterior from `jit`, from a file or from a `Study` has none. `initial` is
    needed only if it came from `from_numpyro` or `from_pymc`.
    """
    if not isinstance(posterior, Posterior):
        raise ValueError(f"expected a result of posterior, got {type(posterior).__name__}")
    if not callable(log_density):
        raise ValueError(f"log_density must be a function of one point, got {type(log_density).__name__}")
    return posterior._knowing(Model(_again, log_density, initial if isinstance(initial, Transformed) else None))


def _again(key: Array, log_density: PointFunction, initial: Distribution, budget: int) -> Posterior:
    return posterior(key, log_density, initial, budget=budget)


def named(result: Posterior, layout: Layout | None) -> Posterior:
    return result.replace(points=_in_form(result.points, layout)) if layout else result


def _in_form(points: Array, layout: Layout) -> Any:
    return to_device(layout.tree(np.asarray(points))) if prefers_numpy() else layout.tree(points)


def of_density(key: Array, initial: Target, adapter: AnyAdapter) -> Statement[Posterior]:
    initial = as_distribution("initial", initial)
    if has_atoms(initial):
        raise ValueError("initial must be continuous: sum discrete parameters out of the log density")

    def run_for(budget: int, has_gradient: bool = False) -> Run:
        plan = Plan.of(budget, initial.dim)
        stages = adapting(plan, adapter, density_stages(plan, initial.dim, has_gradient=has_gradient))
        keeper = Keeper(plan.room_for_groups(initial.dim), beside=DefendedMean())
        return Run(key, Density(initial), (*stages, plan.groups(keeper)))

    def gradient_run_for(budget: int) -> Run | None:
        return None if adapter is not None else run_for(budget, has_gradient=True)

    return Statement(initial.shape, run_for, gradient_run_for, layout_of(initial), _derivative)


class Density(Imitation):
    """The mass of a density, and weighted draws from it."""

    stated: ClassVar[tuple[str, ...]] = ("initial",)

    def weigh(self, draws: Draws, values: Array, reach: Any) -> Draws:
        logs = tamed(as_scalars("log_density", values), draws.points, reach, -xp.inf)
        return draws.weighed(xp.where(logs < _NOTHING, -xp.inf, logs), xp.ones(len(values)))

    def conclude(self, kept: KeptDraws, learned: Learned) -> Posterior:
        draws, num_groups = kept.draws, len(kept.draws.points)
        evidence = kept.beside.flagged(may_hide_mass(learned, draws, kept.beside.relative_error), Status.HEAVY_TAILS)
        # A corner that is known to be served badly is in the error, and explains an outlier that is well within that.
        is_explained = (evidence.status == Status.HEAVY_TAILS) & learned.settled
        is_explained &= xp.max(normalize(draws.log_weights.ravel())) < learned.unreached / 2
        evidence = evidence.with_error(relative=learned.unreached).overruled(is_explained, Status.OK)
        evidence = evidence.overruled(kept.num_filled < tuning.LEAST_GROUPS, Status.TOO_FEW_DRAWS).log()
        # Rows that have no weight still hold points of the support.
        points = fori_loop(
            kept.num_filled, num_groups, lambda row, old: assigned(old, row, old[0], overwrite=True), draws.points
        )
        result = Posterior(evidence, points.reshape(-1, *self.initial.shape), draws.log_weights.ravel(), num_groups)
        if learned.sample is None:
            return result
        return changed_if(learned.sample.used, lambda result: _with_chains(result, kept, learned), result)


def _with_chains(result: Posterior, kept: KeptDraws, learned: Learned) -> Posterior:
    """Each group becomes a block of each set of fresh draws, and its share of the chains."""
    sample, mixture, (groups, size) = learned.sample, learned.proposal.second, kept.draws.log_weights.shape
    dim, block = mixture.dim, size // groups

    def blocks(array: Array) -> Array:
        array = array[: sample.num_fresh, : groups * block].reshape(sample.num_fresh, groups, block, -1)
        return xp.swapaxes(array, 0, 1).reshape(groups, sample.num_fresh * block, -1)

    def shares(array: Array) -> Array:
        return xp.swapaxes(array, 0, 1).reshape(groups, len(array) * array.shape[1] // groups, -1)

    def side(points: Array, log_weights: Array) -> Side:
        return Side(log_weights, mixture.nearest(points.reshape(-1, dim)).reshape(log_weights.shape))

    fresh, states = blocks(kept.draws.points), shares(sample.points)
    # The keeper's weights make up for the groups that are not filled.
    logs = blocks(kept.draws.log_weights)[..., 0] + xp.log(xp.clip(kept.num_filled, 1, groups) / groups)
    at_states = shares(sample.heights - sample.log_proposal)[..., 0]
    spent = result.log_evidence.num_evaluations
    mass, logs = bridged(side(fresh, logs), side(states, at_states), len(mixture.clusters.mean), spent)
    mass = mass.overruled(~sample.agree, Status.CHAINS_DISAGREE)
    mass = mass.overruled(kept.beside.status == Status.NON_FINITE, Status.NON_FINITE)
    mass = mass.overruled(kept.num_filled < sample.num_fresh, Status.TOO_FEW_DRAWS)
    # The places that are left repeat the points, with no weight.
    places = xp.arange(size) % logs.shape[1]
    points = xp.concatenate([fresh, states], axis=1)[:, places].reshape(result.points.shape)
    logs = xp.where(xp.arange(size) < logs.shape[1], logs[:, places] + xp.log(groups * size), -xp.inf)
    return result.replace(log_evidence=mass.log(), points=points, log_weights=logs.ravel())


def _derivative(terms: Varied, task: Density, result: Posterior, _: Sample) -> Posterior:
    """From the result's own draws, which a bridge may have changed."""
    found = slopes(_density, terms, None, as_sample(result))
    evidence = moving_as(result.log_evidence, found.relative[:, 0])
    return blank(result).replace(log_evidence=evidence, log_weights=found.by_draw)


def _density(terms: Terms, _: None, point: Array) -> tuple[Array, Array]:
    return xp.ones(()), terms.function(point.reshape(terms.task.initial.shape))
