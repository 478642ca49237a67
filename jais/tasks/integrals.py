"""Integrals and expectations. Both become integrals over standard normal noise, which has no edges."""

from typing import Any, ClassVar

import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jais.adapt.fit.integrand import IntegrandMixture
from jais.adapt.fit.tensor_train import cross_stages
from jais.adapt.guide import Guide, log_importance
from jais.adapt.plan import Plan
from jais.core.backend import limits, to_complex, xp
from jais.core.checks import Numbers
from jais.core.draws import Draws
from jais.core.estimate import Estimate
from jais.core.normal import log_normal_density
from jais.core.problem import PointFunction
from jais.core.progress import Progress
from jais.core.protocols import Learned
from jais.core.pytree import Pytree, select, static
from jais.core.run import Run
from jais.core.status import Status
from jais.core.varied import Varied
from jais.core.weights import align, normalize, safe_divide
from jais.distributions.box import Box
from jais.distributions.gaussian import Gaussian
from jais.distributions.marginals import as_distribution, layout_of
from jais.estimators.slopes import Sample, slopes
from jais.estimators.streaming import MAX_UNRESOLVED, DefendedMean, Parts
from jais.tasks.differentiating import Terms, moving_as
from jais.tasks.solving import AnyAdapter, Checkpoint, Statement, Target, adapting, checked_rtol, placing, solve, tamed

DEFAULT_BUDGET = 2**17
_POLE_VOLUME = 100  # Of the box, in units of rounding.
_POLE_HEIGHT = 10  # Times the largest finite value: the mean under |x|^−0.9, which can barely be integrated.


def integrate(
    key: Array,
    f: PointFunction,
    lower: Numbers,
    upper: Numbers,
    *,
    budget: int = DEFAULT_BUDGET,
    rtol: ArrayLike | None = None,
    adapter: AnyAdapter = None,
    progress: Progress = None,
    checkpoint: Checkpoint = None,
) -> Estimate:
    """The integral of `f` over a box, whose bounds may be infinite.

    Args:
        key: A JAX random key.
        f: Takes one point, shaped like the bounds. It may have either sign, be complex, and return an array.
            Outside `jit` and `vmap` it may be any Python function, or a `black_box`.
        lower: A scalar or a vector.
        upper: Likewise. As in calculus, swapping an axis's bounds changes the sign.
        budget: The most evaluations of `f`, adaptation included.
        rtol: Stop once `std_error <= rtol * |value|`.
        adapter: An `Adapter` or a `Rule`, in place of the self-tuning mixture.
        progress: True for a bar, or a function of the evaluations so far and the result so far (None while adapting).
        checkpoint: A file that is written after each batch. If it exists, the run goes on from there.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> wavy = lambda x: jnp.exp(-x**2) * (2 + jnp.sin(5 * x))
    >>> print(f"{integrate(jax.random.key(0), wavy, -jnp.inf, jnp.inf).value:.2f}")
    3.54
    """
    return solve("f", f, over_box(key, lower, upper, rtol, adapter), budget, progress, checkpoint)


def expectation(
    key: Array,
    f: PointFunction,
    target: Target,
    *,
    budget: int = DEFAULT_BUDGET,
    rtol: ArrayLike | None = None,
    adapter: AnyAdapter = None,
    progress: Progress = None,
    checkpoint: Checkpoint = None,
) -> Estimate:
    """The mean of `f(X)` for X drawn from `target`. For a density without its constant, use `posterior`.

    The elements of an array that `f` returns share one set of draws, and each must meet `rtol`. The other arguments
    are those of `integrate`.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> print(f"{expectation(jax.random.key(0), lambda x: jnp.exp(2 * x), Gaussian(0.0, 1.0)).value:.2f}")
    7.39
    """
    return solve("f", f, over_target(key, target, rtol, adapter), budget, progress, checkpoint)


def over_box(key: Array, lower: Numbers, upper: Numbers, rtol: Any, adapter: AnyAdapter) -> Statement[Estimate]:
    box = Box.between(lower, upper)
    return _statement(key, Integral(box.lower.size, box), Partial(Box.transform, box), box.lower.shape, rtol, adapter)


def over_target(key: Array, target: Target, rtol: Any, adapter: AnyAdapter) -> Statement[Estimate]:
    target = as_distribution("target", target)
    statement = _statement(key, Integral(target.noise_dim, None), placing(target), target.shape, rtol, adapter)
    return statement._replace(layout=layout_of(target))


def _statement(
    key: Array, task: "Integral", place: Any, shape: Any, rtol: Any, adapter: AnyAdapter
) -> Statement[Estimate]:
    def run_for(budget: int) -> Run:
        plan = Plan.of(budget, task.dim, checked_rtol(rtol))
        mixture = IntegrandMixture(
            plan.round_size, plan.group_size, float(budget), np.False_ if task.box is None else task.box.is_bounded
        )
        stages = [plan.rounds(mixture)]
        if task.box is not None:
            stages += cross_stages(plan, mixture, task.dim)
        return Run(
            key,
            task,
            (*adapting(plan, adapter, stages), plan.groups(Parts(DefendedMean()))),
            place,
            rtol,
        )

    return Statement(shape, run_for, derivative=_derivative)


class Integral(Pytree):
    """Over a box, or without one against the normal density.

    Attributes:
        unresolved: The share of the integral that lies as near an end as floats can come.
    """

    stated: ClassVar[tuple[str, ...]] = ("box",)

    dim: int = static()
    box: Box | None
    unresolved: Any = np.float32(0)

    def start(self) -> Gaussian:
        return Gaussian.standard(self.dim)

    def guide(self, draws: Draws, values: Array, level: Array) -> tuple["Integral", Draws, Guide]:
        draws = Parts.real(self.weigh(draws, values, None))
        guide = Guide.of(log_importance(draws))
        if draws.at_edge is None:
            return self, draws, guide
        shares = normalize(guide.log_weights)
        unresolved = draws.at_edge @ shares + (0.0 if self.box is None else _share_of_a_pole(draws, shares))
        return self.replace(unresolved=xp.asarray(unresolved, xp.float32)), draws, guide

    def weigh(self, draws: Draws, values: Array, reach: Any) -> Draws:
        z, values = draws.points, values if xp.iscomplexobj(values) else values.astype(float)
        values = tamed(values, z, reach, 0.0)
        if self.box is None:
            return draws.weighed(log_normal_density(z), values)
        log_jacobian = self.box.log_jacobian(z)
        if not xp.iscomplexobj(values):
            # Beside a pole a value may round to infinity. On next to none of the box, it counts as the largest.
            endless, chances = xp.isinf(values), align(xp.exp(log_normal_density(z) - draws.log_proposal), values)
            endless &= self.box.is_bounded & (xp.mean(chances * endless, 0) < _POLE_VOLUME * limits().eps)
            largest = xp.max(xp.abs(values), axis=0, where=xp.isfinite(values), initial=0.0)
            volume = xp.mean(xp.where(endless, align(xp.exp(log_jacobian - draws.log_proposal), values), 0.0), axis=0)
            values = xp.where(endless, xp.sign(values) * largest, values)
            draws = draws.replace(unresolved=_POLE_HEIGHT * volume * largest)
        return draws.weighed(log_jacobian, values)

    def conclude(self, result: Estimate, learned: Learned) -> Estimate:
        unresolved = xp.asarray(self.unresolved, float)
        hidden: Any = 0.0
        if self.box is not None and learned.control is not None:
            volume = xp.where(self.box.is_bounded, xp.abs(xp.prod(self.box.upper - self.box.lower)), 0.0)
            hidden = volume * learned.control.error(result.num_evaluations - learned.num_evaluations)
        result = result.with_error(absolute=hidden, relative=unresolved).flagged(
            unresolved > MAX_UNRESOLVED, Status.UNRESOLVED_EDGE
        )
        if self.box is None:
            return result
        sign = self.box.sign
        empty = Estimate.exact(0 * result.ess * sign, status=xp.where(sign == 0, Status.OK, Status.INVALID_INPUT))
        return select(xp.abs(sign) == 1, result.replace(value=sign * result.value), empty)


def _derivative(terms: Varied, task: Integral, result: Estimate, sample: Sample) -> Estimate:
    found, shape = slopes(_integrand, terms, None, sample), result.value.shape

    def shaped(parts: Array) -> Array:
        if xp.iscomplexobj(result.value):
            parts = to_complex(*xp.split(parts, 2, axis=1))
        return parts.reshape(len(parts), *shape, -1)

    changes, means = shaped(found.slopes), shaped(found.means)
    return moving_as(result, changes * xp.exp(found.log_scale), safe_divide(changes, means).real)


def _integrand(terms: Terms, _: None, point: Array) -> tuple[Array, float]:
    values, box = terms.at(point), terms.task.box
    values = xp.stack([values.real, values.imag]) if xp.iscomplexobj(values) else values
    return values if box is None else values * box.relative_volume, 0.0


def _share_of_a_pole(draws: Draws, shares: Array) -> Array:
    """Of the integral, at the one float nearest a pole inside the box. Draws that round to it have one, huge value."""
    sizes = xp.max(xp.abs(draws.values.reshape(len(shares), -1)), axis=1) * (shares > 0)
    at_top, mean = sizes == xp.max(sizes), normalize(draws.log_weights) @ sizes
    is_pole = (xp.sum(at_top) > 1) & (xp.max(sizes) * limits().eps > MAX_UNRESOLVED * mean)
    # A step, however narrow, has all its mass there.
    return xp.where(is_pole & (at_top @ shares < 1 / 2), at_top @ shares, 0.0)
