"""Greeks, by central differences on common paths. Unlike a pathwise derivative, they see a payoff's jumps."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.compiling import compiled
from jais.core.estimate import Estimate
from jais.core.mistakes import check_key
from jais.core.pytree import Pytree, select, take
from jais.core.status import Status
from jais.finance.contracts.barrier import Barrier
from jais.finance.contracts.options import Asian, Contract, Digital, European
from jais.finance.models.processes import BlackScholes, Model
from jais.finance.pricing.drift import TurnedDrift
from jais.finance.pricing.paths import rounding, simulated, terms
from jais.finance.pricing.settings import Settings
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.single import as_it_is_now, for_one, without_chance

DEFAULT_BUDGET = 2**17
_BUMP = 0.06  # Of the distance over which the price bends.
_FEW_PATHS = 10
_OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
# Fourth-order differences, and their distance from second-order ones. The error of the fourth order is smaller than
# that distance by a few times the square of the widest bump.
_LEFT_OVER = 4 * (2 * _BUMP) ** 2
_FIRST = np.array([[1, -8, 8, -1], _LEFT_OVER * np.array([1, -2, 2, -1])]) / 12
_SECOND = np.array([[-1, 16, 16, -1], _LEFT_OVER * np.array([-1, 4, 4, -1])]) / 12


class Greeks(Pytree):
    """Derivatives of a price. With several assets, the first three have an element for each.

    Attributes:
        delta: In the spot.
        gamma: In the spot, twice.
        vega: In the volatility; under Heston, in √v0.
        rho: In the rate.
        theta: In the passing of time, for each year.
    """

    delta: Estimate
    gamma: Estimate
    vega: Estimate
    rho: Estimate
    theta: Estimate

    def __str__(self) -> str:
        return "\n".join(f"{name:5} {estimate}" for name, estimate in vars(self).items())


def greeks(
    key: Array, contract: Contract, model: Model, *, budget: int = DEFAULT_BUDGET, num_steps: int | None = None
) -> Greeks:
    """The Greeks of one contract, with errors that include those of the differences and the time steps.

    Args:
        key: A JAX random key.
        contract: Any contract.
        model: Any model.
        budget: The most paths to draw. Each is valued under 17 sets of terms, and 8 more for each further asset.
        num_steps: As in `price`.

    >>> from jais.finance import Digital
    >>> print(f"{greeks(jax.random.key(0), Digital(100.0, 1.0), BlackScholes(100.0, 0.05, 0.2)).delta.value:.3f}")
    0.019
    """
    settings = Settings.of(contract, model, None, budget, "adaptive", num_steps)
    check_key(key)
    contract, code = as_it_is_now(contract, model)
    return _greeks(key, contract, model, for_one(settings, contract, model), owner=code)


def differences(key: Array, contract: Contract, model: Model, settings: Settings) -> Greeks:
    """`greeks` without its checks."""
    # A control's coefficient suits the price, and only an Asian's suits its derivatives too.
    settings = settings._replace(control_variates=isinstance(contract, Asian))
    estimate = simulated(key, contract, model, None, settings, _differences, _with_errors).result()
    assets, count = model.spot.size, 2 * model.spot.size + 2
    certain, exact = without_chance(contract, model)
    settled = jnp.all(contract.known(model.spot)[0])
    # Without variance the price has kinks where the Greeks would be.
    status = jnp.where(exact.ok & ~settled, Status.INVALID_INPUT, exact.status)
    estimate = select(
        certain, Estimate.exact(jnp.full(count + assets, jnp.where(settled, 0.0, jnp.nan)), 0.0, status), estimate
    )
    each = np.arange(assets).reshape(model.spot.shape)
    return Greeks(*(take(estimate, index) for index in (each, each + count, each + assets, 2 * assets, 2 * assets + 1)))


_greeks = compiled(3)(differences)


def _differences(simulation: Simulation, drift: TurnedDrift, noise: Array) -> Array:
    """For each Greek: one path's term, the bound on its difference's error, and that on the time step's if any."""
    assets, sizes = simulation.model.spot.size, _bump_sizes(simulation, drift)
    bumps = jnp.vstack([jnp.zeros(len(sizes)), (jnp.diag(sizes)[:, None] * _OFFSETS[:, None]).reshape(-1, len(sizes))])

    def bumped_terms(bump: Array) -> Array:
        bumped = _bumped(simulation, bump)
        if _is_reweighted(simulation):
            return terms(simulation, drift, noise) * _reweighting(simulation, bumped, drift.move(0, noise)[0][0])
        return terms(bumped, drift, noise)

    values = jax.vmap(bumped_terms)(bumps)
    changes = (values[1:] - values[0]).reshape(len(sizes), len(_OFFSETS), -1)
    both = jnp.concatenate([_FIRST @ changes, _SECOND @ changes[:assets]]) / _divisors(sizes, assets)[:, None, None]
    return jnp.hstack([both[:, :, 0], both[:, 0, 1:]])


def _with_errors(simulation: Simulation, drift: TurnedDrift, means: Estimate) -> Estimate:
    assets, sizes = simulation.model.spot.size, _bump_sizes(simulation, drift)
    error = jnp.hypot(
        jnp.linalg.norm(means.value[:, 1:], axis=1), 2 * rounding(simulation, drift) / _divisors(sizes, assets)
    )
    if not _is_reweighted(simulation):
        error = jnp.hypot(error, _unseen_kink(means, sizes[:assets]))
    return take(means, (slice(None), 0)).with_error(absolute=error).scaled(drift.log_scale)


def _divisors(sizes: Array, assets: int) -> Array:
    return jnp.concatenate([sizes, sizes[:assets] ** 2])


def _is_reweighted(simulation: Simulation) -> bool:
    return isinstance(simulation.model, BlackScholes) and isinstance(simulation.contract, European | Digital)


def _unseen_kink(means: Estimate, spot_bumps: Array) -> Array:
    """Gamma comes from the paths that a bump moves across a kink. If few are seen, their count is unsure by one.

    Deep in the money none is, and the spread of the groups alone would vouch for a gamma of zero.
    """
    values, assets = means.value[:, 0], len(spot_bumps)
    one_path = jnp.abs(values[:assets]) / spot_bumps / means.num_evaluations[:assets, 0]
    few = jnp.abs(values[-assets:]) < _FEW_PATHS * one_path
    return jnp.zeros_like(values).at[-assets:].set(jnp.where(few, one_path, 0.0))


def _reweighting(old: Simulation, new: Simulation, z: Array) -> Array:
    """Keep the last spot and change its discounted density instead, so that no bump moves a jump or a kink."""

    def law(simulation: Simulation) -> tuple[Array, Array, Array]:
        model, maturity = simulation.model, simulation.contract.maturity
        variance = model.total_variance(maturity)
        centre = jnp.log(model.spot / old.model.spot) + (model.rate - model.dividend_yield) * maturity - variance / 2
        return centre, jnp.sqrt(variance), model.rate * maturity

    (centre, deviation, decay), (new_centre, new_deviation, new_decay) = law(old), law(new)
    new_z = (centre - new_centre + deviation * z) / new_deviation
    return deviation / new_deviation * jnp.exp((z**2 - new_z**2) / 2 + decay - new_decay)


def _volatility(model: Model) -> Array:
    return model.volatility if isinstance(model, BlackScholes) else jnp.sqrt(model.v0)


def _bump_sizes(simulation: Simulation, drift: TurnedDrift) -> Array:
    """For each spot, each volatility, the rate and time."""
    contract, model = simulation.contract, simulation.model
    # Far from the money the price bends sooner.
    distance = 1 + jnp.linalg.norm(drift.shifts[0])
    deviation = jnp.minimum(jnp.sqrt(model.total_variance(contract.maturity)), 1.0)
    spot, time = _BUMP * model.spot * deviation / distance, _BUMP * contract.maturity / distance**2
    # A bump must not cross the barrier, or the first date.
    if isinstance(contract, Barrier):
        spot = jnp.minimum(spot, jnp.abs(model.spot - contract.barrier) / 3)
    dates = contract.dates(contract.num_monitored or 1)
    time = jnp.minimum(time, jnp.min(jnp.where(dates > 0, dates, jnp.inf)) / 4)
    volatility = _BUMP * jnp.maximum(_volatility(model), 1e-3) / distance**2
    rate = _BUMP * jnp.min(deviation) / distance / contract.maturity
    return jnp.hstack([spot, volatility, rate, time])


def _bumped(simulation: Simulation, bump: Array) -> Simulation:
    model = simulation.model
    spot, volatility = bump[:-2].reshape(2, *model.spot.shape)
    volatility += _volatility(model)
    model = model.replace(volatility=volatility) if isinstance(model, BlackScholes) else model.replace(v0=volatility**2)
    model = model.replace(spot=model.spot + spot, rate=model.rate + bump[-2])
    return simulation.replace(contract=simulation.contract.later(bump[-1]), model=model)
