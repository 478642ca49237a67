"""JAX's derivative of a price: on each path where that is sure to be right, and otherwise by differences."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from jais.core import replicates
from jais.core.estimate import Estimate
from jais.core.precision import precise
from jais.core.replicates import Jacobian
from jais.core.status import Status
from jais.core.varied import Varied, jacobian
from jais.core.weights import safe_divide
from jais.finance.contracts.base import Contract
from jais.finance.models.base import Model
from jais.finance.pricing.bumps import CENTRAL, ONE_SIDED, correlation_bump, has_correlation, one_path, relative_bumps
from jais.finance.pricing.facts import Certainty
from jais.finance.pricing.routes import simulated
from jais.finance.pricing.settings import Settings
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Steering

Terms: TypeAlias = tuple[Contract, Model]
Pricer: TypeAlias = Callable[[Array, Contract, Model, Array | None, Settings], Estimate]

_FEW_NUMBERS = 8  # In so many, the whole run is differentiated. More get a run of their own, in reverse mode.
_BUMPED_AT_ONCE = 16  # Numbers.
_BUDGET_TO_TOLERANCE = 2**18  # A tolerance is for the price, and would not end the derivative's run.
_LEAST_PARAMETER = 0.02  # A smaller one is bumped as if it were this.


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def differentiable(
    pricer: Pricer, settings: Settings, key: Array, terms: Terms, rtol: Array | None, replicate: Array | None
) -> Estimate:
    return pricer(key, *terms, rtol, settings)


@precise
def _derivative(pricer: Pricer, settings: Settings, primals: Any, tangents: Any) -> tuple[Estimate, Estimate]:
    """The whole gradient comes first, since reverse mode cannot pass a loop that stops on a tolerance."""
    (key, terms, rtol, replicate), (contract, model) = primals, primals[1]
    changes = {
        index: each for index, each in enumerate(jax.tree.leaves(tangents[1])) if not isinstance(each, SymbolicZero)
    }
    smooth = model.is_continuous and Simulation.of(contract, model, 1, settings.conditioning).is_conditioned
    varied = Varied(terms if smooth else jax.tree.map(_not_again, terms), tuple(changes), replicate is not None)
    pathwise, direction = smooth or (model.is_continuous and contract.is_continuous), ravel_pytree(changes)[0]

    def value(numbers: Array) -> tuple[Array, Estimate]:
        own: Terms = varied.at(numbers)
        estimate = pricer(key, *own, rtol, settings)
        return estimate.value, estimate

    if not changes:
        estimate = value(varied.numbers)[1]
        change = jnp.zeros_like(estimate.value)
    elif pathwise and replicate is None and direction.size <= _FEW_NUMBERS:
        gradient, estimate = jax.jacfwd(value, has_aux=True)(varied.numbers)
        change = jnp.sum(gradient * direction)
    else:
        estimate = value(varied.numbers)[1]
        own = settings if rtol is None else settings._replace(budget=min(settings.budget, _BUDGET_TO_TOLERANCE))
        change = _gradient(key, varied, estimate, own, pathwise).along(direction, replicate)
    zeros = jax.tree.map(lambda leaf: SymbolicZero(jax.typeof(leaf).to_tangent_aval()), estimate)
    return estimate, zeros.replace(value=change, log_value=change * safe_divide(jnp.ones(()), estimate.value))


differentiable.defjvp(_derivative, symbolic_zeros=True)


@jax.custom_jvp
def _not_again(term: Array) -> Array:
    return term


@_not_again.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise ValueError("a second derivative of a price would miss the payoff's kinks: use greeks for gamma")


def _gradient(key: Array, terms: Varied, price: Estimate, settings: Settings, pathwise: bool) -> Jacobian:
    simulation, facts = settings.prepared(*terms.tree)
    # A control's coefficient suits the price. It suits the derivatives too only if the two pay alike.
    settings = settings._replace(
        with_groups=True, tolerance=None, control_variates=settings.control_variates and facts.matched
    )
    integrand = functools.partial(_on_paths if pathwise else _by_differences, terms)
    run = simulated(key, simulation, facts, None, settings, integrand)
    (_, sums, counts), steering = run.states[-1][0], run.task.steering(run.proposal)
    sums, count = sums * jnp.exp(steering.log_scale), jnp.sum(counts)
    means, rounding = jnp.sum(sums, axis=0) / count, steering.rounding(facts)
    if pathwise:
        unseen = rounding * jnp.abs(means[0])
    else:
        unseen = (
            jnp.abs(price.value) * jnp.hypot(2 * rounding, one_path(price)) / _bump_sizes(terms, simulation, steering)
        )
    found = replicates.of_sums(sums[:, 0], counts, *means[1:], unseen)
    found = jnp.where(jnp.any(run.result().status == Status.NON_FINITE), jnp.nan, found)
    if facts.exercise_value is not None:
        today = jax.jacfwd(lambda numbers: settings.prepared(*terms.at(numbers))[1].exercise_value)(terms.numbers)
        found = jnp.where(price.value == facts.exercise_value, today, found)
    exact = jax.jacfwd(lambda numbers: Certainty.of(*terms.at(numbers)).value)(terms.numbers)
    return Jacobian(jnp.where(facts.certainty.holds, exact, found))


def _terms_at(terms: Varied, simulation: Simulation, steering: Steering, noise: Array, numbers: Array) -> Array:
    contract, model = terms.at(numbers)
    return steering.terms(simulation.replace(contract=contract.latched(simulation.model.spot), model=model), noise)


def _on_paths(terms: Varied, simulation: Simulation, steering: Steering, noise: Array) -> Array:
    """The gradient of each path's term, and those of the bounds on its error."""
    return jacobian(functools.partial(_terms_at, terms, simulation, steering, noise), terms.numbers)


def _by_differences(terms: Varied, simulation: Simulation, steering: Steering, noise: Array) -> Array:
    """Likewise, with a bound on the differences' own error."""
    numbers, sizes = terms.numbers, _bump_sizes(terms, simulation, steering)
    terms_at = functools.partial(_terms_at, terms, simulation, steering, noise)
    unmoved = terms_at(numbers)

    def are_valid(numbers: Array) -> Array:
        contract, model = terms.at(numbers)
        return jnp.logical_and(contract.valid, model.valid)

    def slope(axis: Array) -> Array:
        size = sizes @ axis
        # At the edge of its range, a number moves only inwards.
        down, up = (are_valid(numbers + side * size * axis) for side in (-2, 2))
        size = jnp.where(up, size, -size)
        offsets, weights, _ = (jnp.where(down & up, *pair) for pair in zip(CENTRAL, ONE_SIDED, strict=True))
        changes = jax.vmap(terms_at)(numbers + jnp.outer(offsets * size, axis)) - unmoved
        first, bound = jnp.tensordot(weights, changes, 1) / size
        return jnp.concatenate([first, bound[..., :1]], axis=-1)

    return jnp.moveaxis(jax.lax.map(slope, jnp.eye(len(numbers)), batch_size=_BUMPED_AT_ONCE), 0, -1)


def _bump_sizes(terms: Varied, simulation: Simulation, steering: Steering) -> Array:
    contract, model = terms.tree
    level, other, rate = relative_bumps(simulation, steering.distance)
    level = jnp.min(level)

    def like_levels(leaf: Array) -> Array:
        return level * Model.size_of(leaf)

    sizes = jax.tree.map(lambda leaf: other * jnp.maximum(jnp.abs(leaf), _LEAST_PARAMETER), model)
    rates = {name: getattr(model, name) for name in vars(model).keys() & {"rate", "dividend_yield"}}
    sizes = sizes.replace(**jax.tree.map(lambda leaf: jnp.full(leaf.shape, rate), rates))
    if "spot" in vars(model):
        sizes = sizes.replace(spot=like_levels(model.spot))
    if has_correlation(model):
        sizes = sizes.replace(correlation=jnp.full(model.spot_shape * 2, correlation_bump(model, other)))
    return terms.flat((jax.tree.map(like_levels, contract), sizes))
