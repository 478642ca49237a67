"""What every function of a contract and a model checks."""

from typing import TypeAlias

import jax.numpy as jnp
import numpy as np

from jais.core.checks import require
from jais.finance.contracts.base import Contract
from jais.finance.models.base import Model
from jais.finance.models.local import DiffusionModel
from jais.paths.diffusion import Diffusion

AnyModel: TypeAlias = Model | Diffusion


def checked_pair(contract: Contract, model: AnyModel) -> tuple[Contract, Model]:
    """With plain numbers as arrays, since a user's class has no constructor that sees to it."""
    model = DiffusionModel(model) if isinstance(model, Diffusion) else model
    if not isinstance(contract, Contract) or not isinstance(model, Model):
        raise ValueError(f"expected a contract, then a model; got {type(contract).__name__}, {type(model).__name__}")
    for owner, names in ((contract, ["dates"]), (model, ["spot", "rate"])):
        for name in names:
            if name not in vars(owner) and not hasattr(type(owner), name):
                raise ValueError(f"{type(owner).__name__} needs a field or a property named {name!r}")
    if isinstance(dates := vars(contract).get("dates"), list | tuple | np.ndarray) and all(map(np.isscalar, dates)):
        require("dates", dates, lambda times: times >= 0, "from today on (Seasoned takes past ones and their fixings)")
    return contract.with_arrays(), model.with_arrays()


def require_one(contract: Contract, model: Model) -> None:
    """For use in a traced function, where it costs nothing."""
    if jnp.ndim(contract.valid) or jnp.ndim(model.valid):
        raise ValueError(
            "expected one contract: use jax.vmap or price_chain for arrays of terms, or Assets to join the models of "
            "one contract's several assets"
        )
