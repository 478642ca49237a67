"""The choices that shape a pricing program, and the result of running one."""

from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.core.checks import as_budget, as_count, require_positive
from jais.core.estimate import Estimate
from jais.core.pytree import Pytree
from jais.distributions.gaussian import Gaussian
from jais.finance.contracts.options import Basket, Contract, European, PathPayoff
from jais.finance.models.processes import BlackScholes, Heston, Model
from jais.finance.pairs import check_pair, has_several_assets

Method: TypeAlias = Literal["adaptive", "plain", "fixed", "algorithm1-as-printed"]

DEFAULT_BUDGET = 2**20
_BUDGET_TO_TOLERANCE = 2**22  # On paths, where a tolerance as a rule ends the run long before.
MIN_BUDGET = 512
_STEPS = (32, 256)  # The least and the most that are chosen for Heston.


class Settings(NamedTuple):
    """See `price`."""

    budget: int
    method: Method = "adaptive"
    num_steps: int | None = None
    drift: bool = True
    conditioning: bool = True
    control_variates: bool = True
    sobol: bool = True

    def _checked(self, contract: Contract, model: Model, rtol: ArrayLike | None = None) -> "Settings":
        """Raise `ValueError` for a mistake."""
        check_pair(contract, model)
        if self.method not in get_args(Method):
            raise ValueError(f"method must be one of {get_args(Method)}, got {self.method!r}")
        if self.method not in ("adaptive", "plain") and not self.is_one_dimensional(contract, model):
            raise ValueError(f"{self.method!r} is only for European options under Black-Scholes, with no switch off")
        if isinstance(contract, Basket):
            if not has_several_assets(model) or contract.weights.shape not in ((1,), model.spot.shape):
                raise ValueError("a basket needs a BlackScholes model with a correlation, and a weight for each asset")
        elif has_several_assets(model) and not isinstance(contract, PathPayoff):
            raise ValueError(f"{type(contract).__name__} is on one asset: for several, use Basket or PathPayoff")
        if rtol is not None:
            require_positive("rtol", rtol)
        steps = None if self.num_steps is None else as_count("num_steps", self.num_steps)
        return self._replace(budget=as_budget(self.budget, MIN_BUDGET), num_steps=steps)

    @classmethod
    def of(
        cls, contract: Contract, model: Model, rtol: ArrayLike | None, budget: int | None, *choices: Any
    ) -> "Settings":
        """Checked settings, with the default for a `budget` of None."""
        settings = cls(DEFAULT_BUDGET if budget is None else budget, *choices)._checked(contract, model, rtol)
        generous = budget is None and rtol is not None and not settings.is_one_dimensional(contract, model)
        return settings._replace(budget=_BUDGET_TO_TOLERANCE) if generous else settings

    def is_one_dimensional(self, contract: Contract, model: Model) -> bool:
        """Whether the price is an integral over one normal number, for which a lattice beats Sobol points."""
        return type(contract) is European and isinstance(model, BlackScholes) and self.drift and self.sobol

    def steps_for(self, contract: Contract, model: Model) -> np.ndarray:
        """For each row. Heston needs more where its variance moves far within a step; traced terms cannot show that."""
        terms = (contract.maturity, model)
        if self.num_steps is not None or not isinstance(model, Heston):
            return np.asarray(self.num_steps or 16)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(terms)):
            return np.asarray(_STEPS[0])
        maturity, model = jax.tree.map(np.asarray, terms)
        with np.errstate(all="ignore"):
            typical = model.theta + (model.v0 - model.theta) / (1 + model.kappa * maturity / 2)
            needed = np.nan_to_num(maturity * np.maximum(model.xi**2 / typical, 4 * model.kappa))
            return np.asarray(2 ** np.ceil(np.log2(np.clip(needed, *_STEPS))), int)


class Pricing(Pytree):
    """A price, with how it was reached.

    Attributes:
        proposal: Of the standard normal driver; on paths, of the noise along the learned drift.
        num_iterations: Steps of the sampler.
    """

    estimate: Estimate
    proposal: Gaussian
    num_iterations: Array
