"""Time to expiry, from every witness that a file has of it."""

import re

import numpy as np
import polars as pl

from jais.io.chains.calendars import DAYS_PER_YEAR, Calendar, Misfit, best_fit, read_calendar
from jais.io.messages import quoted
from jais.io.roles.fields import Fields
from jais.io.roles.witnesses import Witness, settle
from jais.io.tables.numbers import parse_numbers

_MAX_YEARS = 100
_TENORS_PER_YEAR = {"d": float(DAYS_PER_YEAR), "w": DAYS_PER_YEAR / 7, "m": 12.0, "y": 1.0}
_DAY = 1 / DAYS_PER_YEAR


def read_maturity(
    fields: Fields, symbol_expiry: pl.Series, misfit: Misfit, needed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Years to expiry, NaN for the rows that it flags; and the day number of any valuation date.

    A stated maturity comes first, since it holds its author's count of days. Then come times of day, days with a
    fraction, dates, and whole days.
    """
    years, is_open = _stated(fields, misfit)
    with fields.only_checking(not np.any(is_open & needed)) as doubts:
        calendar, days = read_calendar(fields, symbol_expiry, misfit, needed), fields.numbers("days")
    calendar = "date" if doubts else calendar
    name = {role: quoted(fields.columns.headers.get(role, role)) for role in ("maturity", "days")}
    # Years may be rounded, or count business days. So may days.
    slack, counted = (
        0.05 * np.abs(years) + 4 * _DAY + np.where(np.isclose(years, np.round(years, 1)), 0.05, 0.005),
        days.values / DAYS_PER_YEAR,
    )
    by_days = Witness(name["days"], counted, 3 * _DAY + 0.02 * np.abs(counted), 4 * _DAY + 0.46 * np.abs(counted), 4)
    witnesses, date = [Witness(name["maturity"], years, slack, slack, 0)], np.full(fields.size, np.nan)
    if isinstance(calendar, Calendar):
        by_dates = Witness("the dates", calendar.days / DAYS_PER_YEAR, slack, slack, np.where(calendar.has_hours, 1, 3))
        is_finer = (days.values % 1 > 0) & (np.abs(days.values - calendar.days) < 1)
        is_stale = ~is_finer & np.isfinite(calendar.days) & (not calendar.is_sure)
        witnesses += [
            by_dates._replace(values=np.where(is_open, by_dates.values, np.nan), under=1.5 * _DAY, over=1.5 * _DAY),
            by_dates._replace(values=np.where(is_open, np.nan, by_dates.values), is_sure=calendar.is_sure),
            by_days._replace(values=np.where(is_stale, np.nan, counted), rank=np.where(is_finer, 2, 4)),
            by_days._replace(values=np.where(is_stale, counted, np.nan), is_sure=False),
        ]
        date = calendar.date
        for fault, where in calendar.faults.items():
            fields.flag(needed & is_open & where & (np.isnan(counted) | ("missing" not in fault)), fault)
        if np.any(needed & is_open):
            hours = " and hours" * bool(np.any(calendar.has_hours | is_finer))
            fields.notes.assumptions.append(f"Time to expiry is calendar days{hours} / {DAYS_PER_YEAR}.")
    else:
        witnesses.append(
            by_days._replace(under=by_days.under + np.nan_to_num(slack), over=by_days.over + np.nan_to_num(slack))
        )
        fields.flag(needed & is_open & np.isnan(days.values) & ~days.blank, "malformed_days")
        if is_open.all() and "days" not in fields and calendar == "date":
            fields.ask("the file gives expiries but no valuation date: pass --date YYYY-MM-DD")
        elif is_open.all() and "days" not in fields:
            fields.lacks("maturity", "nor an expiry. Pass --expiry and --date, or ")
    fields.flag(needed & np.isnan(years) & ~is_open, "malformed_maturity")
    years = settle(fields, "maturity", witnesses, rows=needed, shown=lambda own: f"{own * DAYS_PER_YEAR:.4g} days")
    years = np.where(needed, years, np.nan)
    fields.flag(needed & np.isnan(years), "missing_maturity")
    fields.flag(years > _MAX_YEARS, "invalid_maturity")
    fields.flag(years < 0, "expired")
    fields.flag(years == 0, "expires_today")
    return years, date


def _stated(fields: Fields, misfit: Misfit) -> tuple[np.ndarray, np.ndarray]:
    """The maturity column in years, and where it is blank. It may hold days, or tenors such as `3M`."""
    given = fields.numbers("maturity")
    years, positive = given.values, given.values[given.values > 0]
    unit = fields.hints.units.get("maturity")
    middle = np.median(positive) if len(positive) else 0
    if unit is None and re.search(r"(?i)month", fields.columns.headers.get("maturity", "")):
        years = years / 12
    elif (
        unit is None
        and middle >= 2
        and not re.search(r"(?i)year|yr|jahr|jaar|ann[eé]e|año", fields.columns.headers["maturity"])
    ):
        name = quoted(fields.columns.headers["maturity"])
        unit = best_fit({"years": misfit(years), "days": misfit(years / DAYS_PER_YEAR)})
        doubt = f"{name}, {middle:g} may be years or days: pass --unit maturity=years or --unit maturity=days"
        if unit == "days":
            fields.notes.assumptions.append(f"Column {name} is in days, as the market prices show.")
        elif unit is None and positive.max() > _MAX_YEARS and np.all(positive % 1 == 0):
            fields.notes.assumptions.append(f"Column {name} is in days, since {positive.max():g} cannot be years.")
            unit = "days"
        elif unit is None and middle > 30:
            fields.ask(f"in column {doubt}")
        elif unit is None and positive.max() > 5 and np.all(positive % 1 == 0):
            fields.notes.warnings.append(f"Maturities were read as years. In column {doubt}.")
    if unit == "days":
        years = years / DAYS_PER_YEAR
    if np.any(np.isnan(years) & ~given.blank):
        pattern = r"^(?P<size>[\d.]+)-?(?P<unit>d(?:ays?)?|w(?:eeks?)?|m(?:o|onths?)?|y(?:rs?|ears?)?)$"
        tenors = fields.words("maturity").str.extract_groups(pattern).struct.unnest()
        per_year = tenors["unit"].str.head(1).replace_strict(_TENORS_PER_YEAR, default=None, return_dtype=pl.Float64)
        years = np.where(np.isnan(years), parse_numbers(tenors["size"]).values / per_year.to_numpy(), years)
    return years, given.blank
