"""The models that `jais price` knows, and the flags that each takes."""

import enum
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jais import finance
from jais.io.chains.parameters import HESTON, JUMPS, read_parameters
from jais.io.chains.quotes import Quotes
from jais.io.chains.surface import read_surface
from jais.io.chains.volatilities import add_volatility
from jais.io.messages import InputError, quoted
from jais.io.model_files import KINDS
from jais.io.roles.fields import Fields


class ModelName(enum.StrEnum):
    BLACK_SCHOLES = "black-scholes"
    HESTON = "heston"
    MERTON = "merton"
    BATES = "bates"
    LOCAL_VOLATILITY = "local-volatility"


# The class, and what it needs beside the spot and the rates.
MODELS = KINDS | {ModelName.LOCAL_VOLATILITY: (finance.LocalVolatility, ("surface",))}
VARIANCE, WITH_JUMPS = "heston or bates", "merton or bates"


def chosen_model(texts: list[str]) -> ModelName | list[Path]:
    """`--model` takes a name, or files."""
    if all(text in MODELS for text in texts):
        return ModelName(texts[-1])
    for text in texts:
        if text in MODELS or not (Path(text).suffix or os.path.exists(text)):
            raise InputError(
                f"--model takes one of {', '.join(ModelName)}, or files from jais calibrate; got {quoted(text)}"
            )
    return list(map(Path, texts))


def check_flags(model: ModelName, given: Mapping[str, object]) -> None:
    needed = MODELS[model][1]
    if stray := [name for name, value in given.items() if value is not None and name not in needed]:
        raise InputError(f"--{stray[0].replace('_', '-')} does not apply to --model {model}")
    if "surface" in needed and given["surface"] is None:
        raise InputError(f"--model {model} needs --surface FILE")


def _read_parameters(fields: Fields, quotes: Quotes, model: ModelName, surface: Path | None) -> dict[str, Any]:
    """The model's own arguments: a vector for each, or a function."""
    needed = MODELS[model][1]
    if model == ModelName.MERTON:
        # A market price would imply the volatility of the jumps too.
        quotes.market_price = np.full(fields.size, np.nan)
        fields.notes.assumptions.append("The volatility is that between jumps, so it is less than an implied one.")
    if "volatility" in needed:
        add_volatility(fields, quotes)
    parameters: dict[str, Any] = read_parameters(fields, [role for role in needed if role in (*HESTON, *JUMPS)])
    for roles, name, users in ((HESTON, "Heston", VARIANCE), (JUMPS, "jump", WITH_JUMPS)):
        if roles[0] not in needed and all(role in fields for role in roles[:2]):
            fields.notes.warnings.append(f"The file has {name} parameters, which only --model {users} uses.")
    if surface is not None:
        return {"volatility": read_surface(surface, fields.hints)}
    return parameters | ({"volatility": quotes.volatility} if "volatility" in needed else {})


def row_models(fields: Fields, quotes: Quotes, model: ModelName, surface: Path | None) -> Callable[[np.ndarray], Any]:
    """A function from some rows to their models, from the file's columns and the flags."""
    parameters = _read_parameters(fields, quotes, model, surface)

    def models(rows: np.ndarray) -> Any:
        market = {name: getattr(quotes, name)[rows] for name in ("spot", "rate", "dividend_yield")}
        own = {name: values if callable(values) else values[rows] for name, values in parameters.items()}
        return MODELS[model][0](**market | quotes.shared | own)

    return models
