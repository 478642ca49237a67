"""`jais price` for a term sheet."""

import datetime
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl

from jais import finance
from jais.cli import output
from jais.cli.display import note_columns
from jais.cli.models import ModelName
from jais.cli.saved import Saved, check_market, greek_units, on_one_rate
from jais.cli.valuation import GREEKS, STATUS_NAMES, Request
from jais.core.estimate import Estimate
from jais.io.causes import cause
from jais.io.messages import InputError, Notes
from jais.io.roles.hints import Hints, check_names, flag_for
from jais.io.tables import writing
from jais.io.term_sheets import TermSheet, read_term_sheet

_BUDGET, _GREEKS_BUDGET = 2**18, 2**15
_ORDER = ("price", "coupons", "principal", "put", "loss_chance", "life")
_SCHEMA = dict.fromkeys(["measure", "underlying", "date"], pl.String) | {
    **dict.fromkeys(["value", "std_error", "ci_low", "ci_high"], pl.Float64),
    "status": pl.String,
}


def price_note(
    file: Path,
    destination: Path | None,
    report: Path | None,
    model: ModelName | Saved,
    hints: Hints,
    request: Request,
    notes: Notes,
) -> pl.DataFrame:
    """A row for the price, for each of its parts, and for each Greek."""
    if request.rtol is not None or request.method != "adaptive":
        raise InputError("--rtol and --method do not apply to a term sheet: --budget sets its precision")
    today = model.date if isinstance(model, Saved) else None
    today = datetime.date.fromisoformat(hints.dates["date"][:10]) if "date" in hints.dates else today
    sheet = read_term_sheet(file, today)
    for role, values in hints.named.items():
        check_names(role, values, pl.Series(sheet.underlyings))
    if today is not None:
        notes.assumptions.append(f"The valuation date is {today}, and a year has 365 days.")
    if request.greeks:
        notes.assumptions.append(greek_units(model))
    try:
        own = (
            _saved(model, sheet, hints, today, notes)
            if isinstance(model, Saved)
            else _flagged(model, sheet, hints, notes)
        )
        rows = list(_rows(sheet, finance.Assets(own, sheet.correlation) if len(own) > 1 else own[0], request))
    except ValueError as error:
        raise InputError(str(error)) from error
    table = pl.DataFrame(rows, _SCHEMA, orient="row").fill_nan(None)
    if destination is None and sys.stdout.isatty():
        output.show_table(note_columns(table))
    else:
        writing.write_table(table, destination)
    notes.warnings += [f"{status}: {cause(status)}." for status in table["status"].unique().sort() if status != "ok"]
    output.tell(*output.note_lines(notes))
    if report is not None:
        from jais.cli.report.page import Section, write_page

        columns = note_columns(table)
        tiles = [("Price", columns["value"][0], f"for a notional of {float(sheet.note.notional):g}")]
        write_page(report, f"Autocallable note: {file.name}", tiles, notes, [Section("Results", table=columns)])
    return table


def _given(role: str, names: list[str], hints: Hints) -> list[float | None]:
    if role == "spot" and role in hints.values and len(names) > 1:
        raise InputError("the note has several underlyings, so --spot takes NAME=NUMBER")
    return [hints.named.get(role, {}).get(name, hints.values.get(role)) for name in names]


def _saved(saved: Saved, sheet: TermSheet, hints: Hints, today: datetime.date | None, notes: Notes) -> list[Any]:
    models = []
    for name, spot in zip(sheet.underlyings, _given("spot", sheet.underlyings, hints), strict=True):
        if (own := saved.of(name)) is None or (not own.underlying and len(sheet.underlyings) > 1):
            raise saved.lacks(name)
        models.append(own.model if spot is None else own.model.replace(spot=jax.numpy.asarray(spot)))
        check_market(own, np.array([models[-1].spot]), np.array(today.toordinal() if today else np.nan), notes)
    return on_one_rate(models, notes)


def _flagged(model: ModelName, sheet: TermSheet, hints: Hints, notes: Notes) -> list[Any]:
    if model != ModelName.BLACK_SCHOLES or hints.dividends or "rate" in hints.named:
        raise InputError("a term sheet takes --model FILE, or Black-Scholes with one rate and no cash dividends")
    terms = {role: _given(role, sheet.underlyings, hints) for role in ("spot", "volatility", "dividend_yield")}
    pairs = (
        (role, name, value)
        for role in ("spot", "volatility")
        for name, value in zip(sheet.underlyings, terms[role], strict=True)
    )
    if missing := [f"{flag_for(role)} {name}=X" for role, name, value in pairs if value is None]:
        raise InputError(f"the note needs a market: pass --model FILE, or {' '.join(missing)}")
    rate = finance.Curve(*zip(*hints.zero_rates, strict=True)) if hints.zero_rates else hints.values.get("rate", 0.0)
    notes.assumptions.append("A rate or a yield that no flag gives is 0.")
    rows: Any = zip(*terms.values(), strict=True)
    return [finance.BlackScholes(spot, rate, volatility, own or 0.0) for spot, volatility, own in rows]


def _rows(sheet: TermSheet, model: finance.Model, request: Request) -> Iterator[tuple[Any, ...]]:
    key, names, steps = jax.random.key(request.seed), sheet.underlyings, request.num_steps
    parts = finance.breakdown(key, sheet.note, model, budget=request.budget or _BUDGET, num_steps=steps)
    triggers = np.broadcast_to(sheet.note.trigger, sheet.note.dates.shape)[-len(sheet.dates) :]
    for name in _ORDER:
        yield name, None, None, *_cells(parts[name])[0]
    for date, trigger, cells in zip(sheet.dates, triggers, _cells(parts["call_chance"]), strict=True):
        if np.isfinite(trigger):
            yield "call_chance", None, date, *cells
    if not request.greeks:
        return
    found = finance.greeks(key, sheet.note, model, budget=request.budget or _GREEKS_BUDGET, num_steps=steps)
    for greek in GREEKS:
        owners = [None] if greek in ("rho", "theta") else names
        yield from (
            (greek, name, None, *cells) for name, cells in zip(owners, _cells(getattr(found, greek)), strict=True)
        )
    for greek in ("cross_gamma", "correlation"):
        if (matrix := getattr(found, greek)) is not None:
            for first, second in itertools.combinations(range(len(names)), 2):
                yield greek, f"{names[first]}/{names[second]}", None, *_cells(matrix)[first * len(names) + second]


def _cells(estimate: Estimate) -> list[tuple[Any, ...]]:
    numbers = (np.ravel(each).tolist() for each in (estimate.value, estimate.std_error, *estimate.interval()))
    return list(zip(*numbers, STATUS_NAMES[np.ravel(estimate.status)], strict=True))
