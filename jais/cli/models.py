"""The models that `jais price` knows, and the flags that each takes."""

import enum
from collections.abc import Mapping
from typing import Any

from jais import finance
from jais.io.messages import InputError
from jais.io.parameters import HESTON, JUMPS


class ModelName(enum.StrEnum):
    BLACK_SCHOLES = "black-scholes"
    HESTON = "heston"
    MERTON = "merton"
    BATES = "bates"
    LOCAL_VOLATILITY = "local-volatility"


# The class, and what it needs beside the spot and the rates.
MODELS: dict[ModelName, tuple[Any, tuple[str, ...]]] = {
    ModelName.BLACK_SCHOLES: (finance.BlackScholes, ("volatility",)),
    ModelName.HESTON: (finance.Heston, HESTON),
    ModelName.MERTON: (finance.Merton, ("volatility", *JUMPS)),
    ModelName.BATES: (finance.Bates, (*HESTON, *JUMPS)),
    ModelName.LOCAL_VOLATILITY: (finance.LocalVolatility, ("surface",)),
}


def check_flags(model: ModelName, given: Mapping[str, object]) -> None:
    needed = MODELS[model][1]
    if stray := [name for name, value in given.items() if value is not None and name not in needed]:
        raise InputError(f"--{stray[0].replace('_', '-')} does not apply to --model {model}")
    if "surface" in needed and given["surface"] is None:
        raise InputError(f"--model {model} needs --surface FILE")
