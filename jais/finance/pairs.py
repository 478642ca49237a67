"""What every function of a contract and a model checks."""

from jais.finance.contracts.options import Contract
from jais.finance.models.processes import BlackScholes, Heston, Model


def check_pair(contract: Contract, model: Model) -> None:
    if not isinstance(contract, Contract) or not isinstance(model, BlackScholes | Heston):
        raise ValueError(f"expected a contract, then a model; got {type(contract).__name__}, {type(model).__name__}")


def has_several_assets(model: Model) -> bool:
    return isinstance(model, BlackScholes) and model.correlation is not None
