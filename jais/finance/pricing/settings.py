"""The choices that shape a pricing program, and the result of running one."""

from collections.abc import Hashable
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import as_budget, as_count, require_positive
from jais.core.compiling import compiled
from jais.core.estimate import Estimate
from jais.core.pytree import Pytree
from jais.distributions.gaussian import Gaussian
from jais.estimators.streaming import WithGroups
from jais.finance.contracts.base import Contract
from jais.finance.models.base import Model
from jais.finance.pairs import require_one
from jais.finance.pricing.facts import Facts, prepared
from jais.finance.pricing.programs import once
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.timeline import REFINEMENTS
from jais.paths.grid import DEFAULT_STEPS

Method: TypeAlias = Literal["adaptive", "plain", "fixed", "algorithm1-as-printed"]

DEFAULT_BUDGET = 2**20
_BUDGET_TO_TOLERANCE = 2**22  # On paths, where a tolerance as a rule ends the run long before.
_BUDGET_TO_EXERCISE = 2**18  # More would hardly shrink the interval, which the bounds then make.
MIN_BUDGET, _MIN_BUDGET_TO_EXERCISE = 512, 2**14
LOOSE = 1e-3
_TOLERANCES = (LOOSE, 1e-5, 1e-8)


class Settings(NamedTuple):
    """See `price`.

    Attributes:
        refinement: None if it is decided as the program runs.
        tolerance: The first of a few levels that is within a concrete `rtol`, which sizes the steps.
        owner: Of the programs that an eager call compiles, as in `compiled`.
        with_groups: The estimator is a `WithGroups`.
    """

    budget: int
    method: Method = "adaptive"
    num_steps: int | None = None
    drift: bool = True
    conditioning: bool = True
    control_variates: bool = True
    sobol: bool = True
    refinement: int | None = 1
    tolerance: float | None = None
    owner: Hashable = None
    with_groups: bool = False

    @classmethod
    def of(
        cls, contract: Contract, model: Model, rtol: ArrayLike | None, budget: int | None, *choices: Any
    ) -> "Settings":
        """With the default for a `budget` of None. A mistake raises `ValueError`."""
        settings = cls(DEFAULT_BUDGET, *choices)
        contract.check(model.spot_shape)
        if settings.method not in get_args(Method):
            raise ValueError(f"method must be one of {get_args(Method)}, got {settings.method!r}")
        on_lattice = settings.is_one_dimensional(contract, model)
        if settings.method not in ("adaptive", "plain") and not on_lattice:
            raise ValueError(
                f"{settings.method!r} is only for European options under Black-Scholes, with no switch off"
            )
        if rtol is not None:
            require_positive("rtol", rtol)
        if rtol is not None and not isinstance(rtol, jax.core.Tracer):
            least = np.min(np.asarray(rtol, float)) * 1.001
            settings = settings._replace(tolerance=next((each for each in _TOLERANCES if each <= least), 1e-16))
        # On one lognormal spot the bounds on early exercise are close, so more paths can still meet a tolerance.
        has_close_bounds = rtol is not None and model.is_lognormal and not model.spot_shape
        if budget is None and contract.can_exercise and not has_close_bounds:
            budget = _BUDGET_TO_EXERCISE * (1 if model.jumps is None else 2)  # Jumps double the branches.
        elif budget is None:
            budget = DEFAULT_BUDGET if rtol is None or on_lattice or contract.can_exercise else _BUDGET_TO_TOLERANCE
        if settings.method == "plain" and not on_lattice:
            settings = settings._replace(drift=False, conditioning=False, control_variates=False, sobol=False)
        return settings._replace(
            budget=as_budget(budget, _MIN_BUDGET_TO_EXERCISE if contract.can_exercise else MIN_BUDGET),
            num_steps=None if settings.num_steps is None else as_count("num_steps", settings.num_steps),
        )

    def estimator(self, mean: Any) -> Any:
        return WithGroups(mean) if self.with_groups else mean

    def is_one_dimensional(self, contract: Contract, model: Model) -> bool:
        """Whether the price is an integral over one normal number, for which a lattice beats Sobol points."""
        return contract.is_vanilla and model.is_lognormal and self.drift and self.sobol

    def is_for_comparison(self, contract: Contract, model: Model) -> bool:
        return self.is_one_dimensional(contract, model) and self.method != "adaptive"

    def prepared(self, contract: Contract, model: Model) -> tuple[Simulation, Facts]:
        default = 2 * DEFAULT_STEPS if contract.can_exercise else DEFAULT_STEPS // (1 if model.order else 2)
        return once(prepared, contract, model, static=(self.num_steps or default, self.conditioning), owner=self.owner)

    def may_refine(self, contract: Contract, model: Model) -> bool:
        """Whether the number of steps depends on the terms."""
        return self.num_steps is None and not contract.can_exercise and model.may_refine

    def for_one(self, contract: Contract, model: Model) -> "Settings":
        """With the refinement decided, if the terms are concrete. That spares compiling the others."""
        if not self.may_refine(contract, model):
            return self
        needed = refinement_for(contract, model)
        return self._replace(refinement=None if isinstance(needed, jax.core.Tracer) else int(needed))


@compiled(small=True)
def refinement_for(contract: Contract, model: Model) -> Array:
    """One of `REFINEMENTS`."""
    require_one(contract, model)
    needed = model.refinement(contract.horizon, contract.is_watched)
    assert needed is not None
    return jnp.asarray(2 ** jnp.sum(needed > jnp.array(REFINEMENTS[:-1])))


class Pricing(Pytree):
    """A price, with how it was reached.

    Attributes:
        proposal: Of the standard normal driver; on paths, of the noise along the learned drift.
        num_iterations: Steps of the sampler.
    """

    estimate: Estimate
    proposal: Gaussian
    num_iterations: Array
