"""Fitting a model's parameters to quotes."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jais.adapt.plan import power_of_two
from jais.core.checks import Numbers, as_count
from jais.core.mistakes import check_key
from jais.core.precision import precise
from jais.core.pytree import Pytree, static
from jais.finance.calibration import by_formula, by_simulation
from jais.finance.calibration.fitting import Solution, in_own_precision, least_squares, with_jacobian
from jais.finance.calibration.parameters import Parameters
from jais.finance.calibration.quotes import Chain, Market, Smiles, Vanillas
from jais.finance.models.base import Model
from jais.finance.models.heston import Heston
from jais.paths.grid import DEFAULT_STEPS

_QUADRATURE_ERROR = 1e-5  # In volatility. With more, the fit goes on with more nodes.
_ON_PATHS = 1e-5  # The solver's tolerance where prices are simulated.


class Calibration(Pytree):
    """A fitted model.

    Attributes:
        residuals: For each quote, the model's Black volatility less the market's: 0.01 is one point.
        at_bounds: The parameters that ended on a bound.
        has_converged: Whether the solver met its tolerance.
    """

    model: Model
    residuals: Array
    at_bounds: tuple[str, ...] = static()
    has_converged: bool = static()

    @property
    def ok(self) -> bool:
        """Whether it converged within its bounds."""
        return self.has_converged and not self.at_bounds

    @property
    def message(self) -> str:
        """Why not, and the remedy."""
        if not self.has_converged:
            return "the fit did not converge: hold some parameters fixed, or start from others"
        if self.at_bounds:
            return f"the fit ended on a bound of {' and '.join(self.at_bounds)}, which the quotes do not pin down"
        return "ok"


class _Problem(NamedTuple):
    model: Model
    parameters: Parameters
    bounds: tuple[np.ndarray, np.ndarray]
    smiles: Smiles

    def solved(self, evaluate: Any, start: np.ndarray | None = None, **how: Any) -> Solution:
        start = self.parameters.numbers(self.model) if start is None else start
        return least_squares(evaluate, self.smiles.volatility, self.smiles.weights, start, self.bounds, **how)


@precise
def calibrate(
    model: Model,
    contracts: Vanillas,
    prices: Numbers,
    *,
    spreads: Numbers | None = None,
    fixed: Sequence[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    key: Array | None = None,
    num_paths: int = 2**15,
    num_steps: int = DEFAULT_STEPS,
) -> Calibration:
    """Fit a model to calls and puts, by least squares in Black volatility. It finds a local minimum.

    Black-Scholes, Merton, Heston and Bates have formulas. Any other model, or one with cash dividends, is simulated on
    common paths. Its residuals are then from fresh paths, so they show the sampling error too.

    Args:
        model: Gives the market, which is the spot, the rate and the dividends, and the start of all other fields.
        contracts: A `European` or an `American` with vectors of terms, or a list of such. An American quote stands for
            the European one at its Black-Scholes volatility.
        prices: One for each.
        spreads: Ask less bid. A wide one, or a far strike, then lowers a quote's weight. By default all weigh alike.
        fixed: Fields to leave as they are.
        bounds: By field, a low and a high one. A built-in model has wide ones, and yours none.
        key: Of the paths, if it is simulated, like the next two.
        num_paths: Rounded down to a power of two.
        num_steps: Beside the expiries.

    >>> from jais.finance import European, Merton, closed_form
    >>> puts = European(np.arange(70.0, 120, 5), 0.5, is_call=False)
    >>> prices = closed_form(puts, Merton(100, 0.03, 0.15, jump_rate=0.5, jump_mean=-0.2, jump_std=0.1))
    >>> print(f"{calibrate(Merton(100, 0.03, 0.2, 1.0, -0.1, 0.2), puts, prices).model.jump_mean:.2f}")
    -0.20
    """
    chain = Chain.of(contracts, prices, spreads)
    if not isinstance(model, Model) or model.spot_shape:
        raise ValueError("calibrate takes a model of one asset, then the contracts and their prices")
    key = jax.random.key(0) if key is None else key
    check_key(key)
    sizes = power_of_two(as_count("num_paths", num_paths, by_simulation.BLOCK)), as_count("num_steps", num_steps)
    with jax.enable_x64(True):
        found = fitted(in_own_precision(model.with_arrays()), chain, fixed, bounds, (key, *sizes))
    return in_own_precision(found)


def fitted(
    model: Model,
    chain: Chain,
    fixed: Sequence[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    paths: tuple[Any, ...] = (),
) -> Calibration:
    """`paths` are the key and the numbers of paths and steps, for a model that is simulated."""
    parameters = Parameters.of(model, fixed)
    _require_enough(model, parameters, chain)
    dividends = model.cash_dividends if len(model.cash_dividends) else None
    market = Market(model.spot, model.rate, getattr(model, "dividend_yield", 0.0), dividends)
    problem = _Problem(model, parameters, parameters.bounds(model, bounds or {}), Smiles.of(chain, market).checked())
    solution, found = _by_formula(problem) if by_formula.has_formula(model) else _on_paths(problem, chain, *paths)
    model, residuals = parameters.put(model, solution.numbers), found[: len(chain.price)] - problem.smiles.volatility
    return Calibration(model, residuals, parameters.at_bounds(model, problem.bounds), solution.has_converged)


def _require_enough(model: Model, parameters: Parameters, chain: Chain) -> None:
    count, distinct = len(parameters.labels(model)), len(set(zip(chain.maturity, chain.strike, strict=True)))
    if distinct < count:
        raise ValueError(f"{distinct} different options are too few to fit {count} parameters")
    if isinstance(model, Heston) and {"kappa", "theta"} <= set(parameters.names) and np.ptp(chain.maturity) == 0:
        raise ValueError("one expiry is too few to tell v0, kappa and theta apart: add another, or hold kappa fixed")


def _by_formula(problem: _Problem) -> tuple[Solution, Any]:
    model, parameters, bands = problem.model, problem.parameters, jax.device_put(by_formula.Bands.of(problem.smiles))
    if len(parameters.labels(model)) > len(parameters.names) and not model.curves:
        raise ValueError("each parameter of the model must be one number")
    model = model.replace(spot=1.0, rate=0.0, dividend_yield=0.0)  # They are in the smiles.
    numbers = None
    for count, more in itertools.pairwise(by_formula.NODES):
        evaluate = functools.partial(by_formula.with_slopes, parameters, count, model, bands)
        numbers, _ = solution = problem.solved(evaluate, numbers)
        found = np.asarray(by_formula.volatilities(parameters, more, model, bands, numbers))
        if np.abs(found - np.asarray(evaluate(numbers)[0])).max() < _QUADRATURE_ERROR:
            break
    return solution, found


def _on_paths(problem: _Problem, chain: Chain, key: Array, num_paths: int, num_steps: int) -> tuple[Solution, Any]:
    if np.ndim(problem.model.valid):
        raise ValueError("a model that is simulated needs one number for each term: give its rates as a Curve")
    simulation = by_simulation.simulation_of(chain, problem.model, num_steps)
    common, fresh = (by_simulation.noise_for(each, simulation, num_paths) for each in jax.random.split(key))

    @jax.jit
    def volatilities(noise: Array, numbers: Array) -> Array:
        model = problem.parameters.put(problem.model, numbers)
        return by_simulation.volatilities(simulation.replace(model=model), problem.smiles, noise)

    both = jax.jit(lambda noise, numbers: with_jacobian(functools.partial(volatilities, noise), numbers))
    start = problem.parameters.numbers(problem.model)
    if by_simulation.has_pathwise_slopes(problem.model) and np.isfinite(both(common, start)[1]).all():
        solution = problem.solved(functools.partial(both, common), tolerance=_ON_PATHS)
    else:
        solution = problem.solved(lambda numbers: (volatilities(common, numbers), None), tolerance=_ON_PATHS)
    return solution, np.asarray(volatilities(fresh, solution.numbers))
