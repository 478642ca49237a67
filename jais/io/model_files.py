"""Fitted models as JSON, one for each underlying. docs/calibrating.md describes the format."""

import dataclasses
import datetime
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jais import finance
from jais.core.checks import as_float
from jais.finance.calibration.quotes import Market
from jais.finance.calibration.surface import surface_model
from jais.finance.models.ssvi import Ssvi, SurfaceModel
from jais.io.chains.parameters import HESTON, JUMPS
from jais.io.messages import InputError, quoted
from jais.io.tables.writing import output_file

FORMAT, VERSION = "jais model", 1
SURFACE = "local-volatility"
KINDS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "black-scholes": (finance.BlackScholes, ("volatility",)),
    "heston": (finance.Heston, HESTON),
    "merton": (finance.Merton, ("volatility", *JUMPS)),
    "bates": (finance.Bates, (*HESTON, *JUMPS)),
    SURFACE: (SurfaceModel, ("times", "theta", "rho", "psi")),
}


@dataclasses.dataclass(frozen=True)
class SavedModel:
    """The name of its underlying may be empty, and its valuation date not known."""

    underlying: str
    date: datetime.date | None
    model: Any

    @property
    def kind(self) -> str:
        return next(name for name, (kind, _) in KINDS.items() if type(self.model) is kind)

    @property
    def parameters(self) -> dict[str, Any]:
        owner = self.model.volatility.ssvi if self.kind == SURFACE else self.model
        return {name: np.asarray(getattr(owner, name)).tolist() for name in KINDS[self.kind][1]}


def as_document(models: Sequence[SavedModel]) -> bytes:
    def curve(own: finance.Curve) -> dict[str, list[float]]:
        return {"times": np.asarray(own.times).tolist(), "rates": np.asarray(own.rates).tolist()}

    entries = [
        {
            "underlying": each.underlying,
            "date": each.date and each.date.isoformat(),
            "model": each.kind,
            "spot": float(each.model.spot),
            "rate": curve(each.model.rate),
            "dividend_yield": curve(each.model.dividend_yield),
            "parameters": each.parameters,
        }
        for each in models
    ]
    return json.dumps({"format": FORMAT, "version": VERSION, "models": entries}, indent=2).encode() + b"\n"


def write_models(models: Sequence[SavedModel], path: Path) -> None:
    with output_file(path) as stream:
        stream.write(as_document(models))


def read_models(path: str | os.PathLike[str]) -> dict[str, finance.Model]:
    """The models that `jais calibrate` wrote, by the name of their underlying, or `InputError`."""
    return {name: each.model for name, each in read_saved([Path(path)]).items()}


def read_saved(paths: Sequence[Path]) -> dict[str, SavedModel]:
    found: dict[str, SavedModel] = {}
    for path in paths:
        for each in _read(path):
            if found.setdefault(each.underlying, each) is not each:
                raise InputError(f"there are two models of {quoted(each.underlying)}: keep one")
    return found


def _read(path: Path) -> list[SavedModel]:
    try:
        document = json.loads(path.read_bytes(), object_pairs_hook=_once_each)
    except OSError as error:
        raise InputError(f"cannot read the model file {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"the model file {path} is damaged, or is not JSON: {error}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a model file: write one with jais calibrate")
    if type(version := document.get("version")) is int and version > VERSION:
        raise InputError(f"{path} has version {version}, and this jais reads up to {VERSION}: upgrade it")
    try:
        entries = _exactly(document, "format", "version", "models")["models"]
        if type(version) is not int or version < 1 or not isinstance(entries, list) or not entries:
            raise ValueError("it needs a whole version and a list of models")
        return [_model(entry) for entry in entries]
    except (ValueError, OverflowError) as error:
        raise InputError(f"the model file {path} is damaged: {error}. Write it again with jais calibrate") from error


def _model(entry: Any) -> SavedModel:
    entry = _exactly(entry, "underlying", "date", "model", "spot", "rate", "dividend_yield", "parameters")
    if not isinstance(entry["underlying"], str) or not isinstance(entry["date"], str | None):
        raise ValueError("an underlying and a date must be text")
    if not isinstance(entry["model"], str) or entry["model"] not in KINDS:
        raise ValueError(f"a model must be one of {', '.join(KINDS)}")
    (kind, names), is_surface = KINDS[entry["model"]], entry["model"] == SURFACE
    market = {
        name: finance.Curve(**_numbers(entry[name], ("times", "rates"), 1)) for name in ("rate", "dividend_yield")
    }
    market |= _numbers({"spot": entry["spot"]}, ["spot"], 0)
    parameters = _numbers(entry["parameters"], names, int(is_surface))
    if not is_surface:
        model = kind(**market, **parameters)
    elif len({len(each) for each in parameters.values()}) > 1:
        raise ValueError("a surface needs theta, rho and psi for each time")
    elif fault := (ssvi := Ssvi(**{name: as_float(each) for name, each in parameters.items()})).fault():
        raise ValueError(f"the surface is not valid, since {fault}")
    else:
        model = surface_model(ssvi, Market(**market))
    date = None if entry["date"] is None else datetime.date.fromisoformat(entry["date"])
    return SavedModel(entry["underlying"].upper(), date, model)


def _numbers(entry: Any, names: Sequence[str], num_axes: int) -> dict[str, Any]:
    for name, value in _exactly(entry, *names).items():
        cells = value if isinstance(value, list) else [value]
        is_sound = cells and all(type(cell) in (int, float) and np.isfinite(float(cell)) for cell in cells)
        if not is_sound or isinstance(value, list) != num_axes:
            raise ValueError(f"{name} must be {'a list of finite numbers' if num_axes else 'a finite number'}")
    return {name: np.asarray(entry[name], float) for name in names}


def _exactly(entry: Any, *names: str) -> Mapping[str, Any]:
    """An entry that is not known would be lost without a word."""
    if not isinstance(entry, dict):
        raise ValueError(f"expected an object with {', '.join(names)}")
    if missing := [name for name in names if name not in entry]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    if unknown := [name for name in entry if name not in names]:
        raise ValueError(f"{quoted(unknown[0])} is not known")
    return entry


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entry := dict(pairs)) < len(pairs):
        raise ValueError("an object has one name twice")
    return entry
