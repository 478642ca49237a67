"""`jais price` under the models that `jais calibrate` saved."""

import dataclasses
import datetime
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jais import finance
from jais.cli.models import ModelName
from jais.io.chains.quotes import Quotes
from jais.io.messages import InputError, Notes, quoted
from jais.io.model_files import SavedModel, read_saved
from jais.io.roles.fields import Fields
from jais.io.roles.hints import Hints

_FAR_SPOT = 0.1  # In logs.


@dataclasses.dataclass(frozen=True)
class Saved:
    """By underlying. If there is only one, it serves the rows that name none; and if it has no name, all."""

    models: dict[str, SavedModel]

    @classmethod
    def read(cls, paths: Sequence[Path]) -> "Saved":
        return cls(read_saved(paths))

    def of(self, name: str) -> SavedModel | None:
        only = next(iter(self.models.values()))
        return only if len(self.models) == 1 and "" in (name, only.underlying) else self.models.get(name)

    @property
    def date(self) -> datetime.date | None:
        return max(filter(None, (each.date for each in self.models.values())), default=None)

    def with_defaults(self, hints: Hints) -> Hints:
        spots = {name: float(own.model.spot) for name in ("", *self.models) if (own := self.of(name))}
        return dataclasses.replace(hints, model_spots=spots, model_date=str(self.date) if self.date else None)

    def row_models(self, fields: Fields, quotes: Quotes) -> Callable[[np.ndarray], Any]:
        """A function from some rows on one underlying to their models."""
        names = quotes.underlying.unique(maintain_order=True).to_list()
        known = {name: own for name in names if (own := self.of(name))}
        if not known:
            raise self.lacks(names[0])
        if len(known) > 1 and len(self.models) == 1:
            fields.notes.warnings.append(f"One model serves {len(known):,} different underlyings.")
        fields.flag(~quotes.underlying.is_in(list(known)).to_numpy(), "missing_model")
        for name, own in known.items():
            rows = (quotes.underlying == name).to_numpy()
            check_market(own, quotes.spot[rows], quotes.date[rows], fields.notes)
        if any(role in fields for role in ("rate", "dividend_yield", "volatility")):
            fields.notes.assumptions.append("The file's own rates, yields and volatilities are not used.")
        quotes.shared = {"rate": next(iter(known.values())).model.rate}  # Under a curve, any option may pay early.
        return lambda rows: known[quotes.underlying[int(rows[0])]].model.replace(spot=quotes.spot[rows])

    def lacks(self, name: str) -> InputError:
        return InputError(f"there is no model of {quoted(name)}, only of {quoted(', '.join(self.models))}")


def check_market(saved: SavedModel, spots: np.ndarray, days: np.ndarray, notes: Notes) -> None:
    """Warn if the model was fitted to another day's market."""
    name, own = quoted(saved.underlying) if saved.underlying else "the underlying", float(saved.model.spot)
    if len(far := spots[(spots > own * np.exp(_FAR_SPOT)) | (spots < own * np.exp(-_FAR_SPOT))]):
        notes.warnings.append(f"The model of {name} was fitted at a spot of {own:g}, and is used at {far[0]:g}.")
    if saved.date and np.any(np.abs(days - saved.date.toordinal()) > 0):
        notes.warnings.append(f"The model of {name} is of {saved.date}. Its curves now start on the valuation date.")


def on_one_rate(models: list[Any], notes: Notes) -> list[Any]:
    """That of the first. Each keeps its forwards, through its yield."""
    times = np.unique(np.concatenate([curve.times for each in models for curve in (each.rate, each.dividend_yield)]))
    rates, yields = (
        np.array([getattr(each, name).integral(times) / times for each in models])
        for name in ("rate", "dividend_yield")
    )
    if np.ptp(rates, axis=0).any():
        notes.assumptions.append("The first underlying's curve discounts. The others keep their own forwards.")
    curves = (finance.Curve(times, own) for own in yields + rates[0] - rates)
    return [each.replace(rate=models[0].rate, dividend_yield=own) for each, own in zip(models, curves, strict=True)]


def _kinds(model: ModelName | Saved) -> list[str]:
    return [model] if isinstance(model, ModelName) else sorted({each.kind for each in model.models.values()})


def described(model: ModelName | Saved) -> str:
    names = " or ".join("local volatility" if "local" in kind else kind.title() for kind in _kinds(model))
    return f"The model is {names}{'' if isinstance(model, ModelName) else ', with the curves of its file'}."


def greek_units(model: ModelName | Saved) -> str:
    vega = "Vega (in √v0)" if {"heston", "bates"} & set(_kinds(model)) else "Vega"
    return f"{vega} and rho are for a change of 1, not of 1%. Theta is for a year."
