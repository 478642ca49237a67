"""Whether a column of volatilities or rates is in percent."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from jais.io.messages import count, quoted
from jais.io.roles.catalogue import DOUBTFUL_NAMES
from jais.io.roles.fields import Fields
from jais.io.roles.names import says_percent, simplified
from jais.io.tables.numbers import Numbers

LARGE_RATE, _LIKELY_CASH = 0.25, 0.15

_LOOKALIKES = {"rate": r"(?i)risk.?free|(?<![a-z])rate|^interest", "dividend_yield": r"(?i)(?<![a-z])div|yield"}


def read_rate(fields: Fields, role: str, groups: pl.Series | None = None, spot: np.ndarray | None = None) -> np.ndarray:
    """A rate or a yield as a fraction, 0 by default. A blank takes its value from its group first."""
    numbers = _stated(fields, role) if spot is None else _stated_yield(fields, spot)
    if numbers is None:
        numbers = fields.numbers(role)
        bare = np.abs(_unsigned(numbers))
        if role == "rate" and _plainly_percent(bare):
            fields.notes.warnings.append(
                f"The rate column looks like a percentage: {bare[0]:g} was read as {bare[0]:g}%."
            )
            numbers = fields.numbers(role, percent=True)
        elif len(bare) and (np.mean(bare >= 1) >= 0.5 or _plainly_percent(_unsigned(fields.numbers("rate")))):
            _ask_unit(fields, role, float(np.median(bare)))
    if role not in fields and not fields.has(role) and role not in fields.hints.columns:
        for header in [header for header in fields.sheet.header if re.search(_LOOKALIKES[role], header)][:1]:
            fields.notes.warnings.append(
                f"Column {quoted(header)} was not read. If it is the {role}, pass --column {role}=NAME."
            )
    numbers = numbers.shared_within(groups)
    rates = fields.filled(role, numbers, default=0.0)
    name = role.replace("_", " ")
    if role in fields.hints.named and role not in fields.hints.values:
        fields.notes.assumptions.append(f"Where neither the file nor a flag gives it, the {name} is 0.")
    elif role not in fields.hints.values:
        source = (
            "the file's" if not numbers.blank.any() else "0" if numbers.blank.all() else "the file's, or 0 where blank"
        )
        remedy = f": none was given (--{role.replace('_', '-')})" if numbers.blank.all() else ""
        fields.notes.assumptions.append(f"The {name} is {source}{remedy}.")
    large = (np.abs(rates) > LARGE_RATE) & ~numbers.has_percent_sign
    if large.any() and role not in fields.hints.units:
        example = rates[large][0]
        fields.notes.warnings.append(
            f"The {name} {example:g} looks like a percentage ({count(large.sum(), 'row')}, first on line "
            f"{fields.lines[large][0]}). It means {example:.0%} a year; for {example:g}% write {example / 100:g}."
        )
        fields.flag(large & (np.abs(rates) >= 1), f"{role}_looks_like_percent")
    return rates


def read_volatility(fields: Fields, implied: np.ndarray, has_price: np.ndarray) -> Numbers:
    """The volatility column as fractions. `implied` holds those of the market prices, where known."""
    if "volatility" in fields.hints.units:
        return fields.numbers("volatility", percent=fields.hints.units["volatility"] == "percent")
    numbers = fields.numbers("volatility")
    bare = _unsigned(numbers)
    if not len(bare):
        return numbers
    ratios = (numbers.values / implied)[~numbers.has_percent_sign & (numbers.values > 0) & (implied > 0)]
    ratio, middle = np.median(ratios) if len(ratios) else np.nan, float(np.median(bare))
    # A spreadsheet holds 0.2 in a cell that shows 20%, so a name that says percent may be wrong.
    named = says_percent(fields.columns.headers["volatility"])
    if 1 / 3 < ratio < 3:
        reason = None
    elif 100 / 3 < ratio < 300:
        reason = "the market prices show"
    elif named and middle > 1.5:
        reason = "its name says"
    elif middle > 8:
        reason = f"its median of {middle:g} shows"
    elif not named and (middle < 3 or (bare.min() < 1 and bare.max() <= 10)):
        reason = None
    else:
        _ask_unit(fields, "volatility", middle)
        return numbers

    # One cell may be in the other unit. Far strikes have extreme volatilities too, but their prices bear them out.
    factor = numbers.values / implied / (100 if reason else 1)
    unsupported = ~numbers.has_percent_sign & (~has_price | (factor > 30) | (factor < 1 / 30))
    if reason is None:
        fields.flag(unsupported & (numbers.values > 8), "volatility_looks_like_percent")
        return numbers
    fields.flag(unsupported & (numbers.values > 0.1) & (numbers.values < 1), "volatility_looks_like_fraction")
    fields.notes.assumptions.append(f"The volatility column is in percent, as {reason}.")
    return fields.numbers("volatility", percent=True)


def _stated(fields: Fields, role: str) -> Numbers | None:
    """The column in the unit that a flag or its header gives, if one does."""
    unit = fields.hints.units.get(role)
    if unit is None and says_percent(fields.columns.headers.get(role, "")):
        fields.notes.assumptions.append(f"The {role.replace('_', ' ')} column is in percent, as its name says.")
        unit = "percent"
        bare = np.abs(_unsigned(fields.numbers(role)))
        if len(bare) and bare.max() < 0.15:
            fields.notes.warnings.append(
                f"{bare[0]:g} was read as {bare[0]:g}%. If it means {bare[0]:.2%}, pass --unit {role}=fraction."
            )
    return None if unit is None else fields.numbers(role, percent=unit == "percent")


def _stated_yield(fields: Fields, spot: np.ndarray) -> Numbers | None:
    """Some vendors' "dividend rate" is the cash that a share pays in a year."""
    numbers, unit = fields.numbers("dividend_yield"), fields.hints.units.get("dividend_yield")
    name, bare = fields.columns.headers.get("dividend_yield", ""), np.abs(_unsigned(numbers))
    if unit == "cash":
        return replace(numbers, values=numbers.values / np.where(spot > 0, spot, np.inf))
    if unit is None and simplified(name) in DOUBTFUL_NAMES and len(bare):
        doubt = f"in column {quoted(name)}, {bare.max():g} may be {DOUBTFUL_NAMES[simplified(name)]} and not a yield"
        remedy = "pass --unit dividend_yield=cash, or =percent or =fraction"
        if bare.max() > _LIKELY_CASH:
            fields.ask(f"{doubt}: {remedy}")
            return numbers
        fields.notes.warnings.append(f"It was read as a yield, but {doubt}: {remedy}.")
    return _stated(fields, "dividend_yield")


def _unsigned(numbers: Numbers) -> np.ndarray:
    """The values whose unit is in doubt."""
    return np.asarray(numbers.values[~numbers.has_percent_sign & (np.abs(numbers.values) > 0)])


def _plainly_percent(rates: np.ndarray) -> bool:
    return bool(len(rates) and np.median(rates) >= 1 and np.all((rates > LARGE_RATE) & (rates < 100)))


def _ask_unit(fields: Fields, role: str, example: float) -> None:
    fields.ask(
        f"in column {quoted(fields.columns.headers[role])}, {example:g} may mean {example:g}% or {example:.0%}: "
        f"pass --unit {role}=percent or --unit {role}=fraction"
    )
