"""Time to expiry, from whichever clues a file gives."""

import datetime
import re
from collections.abc import Callable

import numpy as np
import polars as pl

from jais.cli.messages import InputError, quoted
from jais.cli.reading.dates import Order, find_date, parse_dates
from jais.cli.reading.fields import Fields
from jais.cli.reading.numbers import is_blank

DAYS_PER_YEAR = 365

_AS_OF = r"(?i)(?:as of|as on|as at|valuation date|quote date|^date|, date)\b[: ,]*(.*)"
_MAX_YEARS = 100


def read_maturity(fields: Fields, symbol_expiry: pl.Series, misfit: Callable[[np.ndarray], float]) -> np.ndarray:
    """Years to expiry; NaN for the rows that it flags.

    Args:
        fields: The file.
        symbol_expiry: ISO dates from the contracts' symbols, or empty cells.
        misfit: How badly maturities disagree with the file's prices and volatilities; NaN if it cannot say.
    """
    given = fields.numbers("maturity")
    years, missing = given.values, given.blank
    if np.any(years > 0) and np.median(years[years > 0]) > 30:
        fields.notes.warnings.append("Most maturities are over 30 years. If they are days, pass --column days=NAME.")
    if missing.any():
        counted = _from_dates(fields, symbol_expiry, misfit, required=bool(missing.all()))
        years = np.where(missing, counted[0], years)
        for fault, where in counted[1].items():
            fields.flag(missing & where, fault)
    fields.flag(np.isnan(years) & missing, "missing_maturity")
    fields.flag(np.isnan(years), "malformed_maturity")
    fields.flag(years > _MAX_YEARS, "invalid_maturity")
    fields.flag(years < 0, "expired")
    fields.flag(years == 0, "expires_today")
    return years


def _from_dates(
    fields: Fields, symbol_expiry: pl.Series, misfit: Callable[[np.ndarray], float], *, required: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    expiry = _with_flag(
        fields, "expiry", symbol_expiry.zip_with(is_blank(fields.text("expiry")), fields.text("expiry"))
    )
    date = _with_flag(fields, "date", fields.text("date"))
    has_expiry = not is_blank(expiry).all()
    if has_expiry and is_blank(date).all():
        remarks = (match[1] for remark in fields.sheet.remarks if (match := re.search(_AS_OF, remark)))
        if stated := next(filter(None, map(find_date, remarks)), None):
            fields.notes.assumptions.append(f"The valuation date is {stated}, from the file's title or footer.")
            date = pl.repeat(stated, fields.size, eager=True)
        elif "days" not in fields:
            date = fields.text("time")

    if not has_expiry or is_blank(date).all():
        if required and "days" not in fields and has_expiry:
            raise InputError("the file gives expiries but no valuation date: pass --date YYYY-MM-DD")
        if required and "days" not in fields:
            raise fields.lacks("maturity", "nor an expiry. Pass --expiry and --date, or ")
        days = fields.numbers("days")
        return days.values / DAYS_PER_YEAR, {"malformed_days": np.isnan(days.values) & ~days.blank}

    end, start = _settle_order(fields, expiry, date, misfit)
    faults = {
        f"{kind}_{role}": np.isnan(days) & (is_blank(cells).to_numpy() == (kind == "missing"))
        for role, cells, days in (("expiry", expiry, end), ("date", date, start))
        for kind in ("missing", "malformed")
    }
    fields.notes.assumptions.append(f"Time to expiry is calendar days / {DAYS_PER_YEAR}.")
    return (end - start) / DAYS_PER_YEAR, faults


def _with_flag(fields: Fields, role: str, cells: pl.Series) -> pl.Series:
    if role not in fields.hints.dates:
        return cells
    blank, text = is_blank(cells), datetime.date.fromordinal(fields.hints.dates[role]).isoformat()
    fields.note_flag(role, blank.to_numpy(), text)
    return pl.repeat(text, len(cells), eager=True).zip_with(blank, cells)


def _settle_order(
    fields: Fields, expiry: pl.Series, date: pl.Series, misfit: Callable[[np.ndarray], float]
) -> np.ndarray:
    """Day numbers of both columns, in the one order of day and month that the evidence allows."""
    cells = pl.concat([expiry.alias("day"), date.alias("day")])
    orders: tuple[Order, Order] = ("mdy", "dmy")
    readings = {order: parse_dates(cells, order).reshape(2, -1) for order in orders}
    differs = ~np.isclose(readings["mdy"], readings["dmy"], rtol=0, equal_nan=True).ravel()
    if not differs.any():
        return readings["mdy"]
    doubtful = cells.filter(differs)

    order = fields.hints.date_order
    only = {
        name: int(np.sum(~np.isnan(readings[name]) & np.isnan(readings[other])))
        for name, other in (orders, orders[::-1])
    }
    if order is None and max(only.values()) > 10 * min(only.values()):
        order = max(only, key=only.__getitem__)
    if order is None and doubtful.str.contains(r"^\d+\.\s?\d+\.").all():
        order = "dmy"  # No country writes the month first with dots.
    if order is None and not any(only.values()):
        fits = {name: misfit((days[0] - days[1]) / DAYS_PER_YEAR) for name, days in readings.items()}
        best, other = sorted(orders, key=fits.__getitem__)
        order = best if fits[best] < 0.02 and fits[other] > 0.1 else None
    if order is None:
        raise InputError(
            f"dates such as {quoted(doubtful[0])} may have the month or the day first: "
            "pass --date-order mdy or --date-order dmy"
        )
    fields.notes.assumptions.append(f"Dates have the {'month' if order == 'mdy' else 'day'} first.")
    return readings[order]
