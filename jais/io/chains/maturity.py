"""Time to expiry, from whichever clues a file gives."""

import re
from collections.abc import Callable, Mapping
from typing import TypeVar, get_args

import numpy as np
import polars as pl

from jais.io.messages import InputError, quoted
from jais.io.roles.fields import Fields
from jais.io.tables.dates import Order, find_date, parse_dates, parse_times
from jais.io.tables.numbers import is_blank, parse_numbers

DAYS_PER_YEAR = 365

Reading = TypeVar("Reading", bound=str)

_AS_OF = r"(?i)(?:as of|as on|as at|valuation date|quote date|statement|^generated|^date|, date)\b[: ,]*(.*)"
_MAX_YEARS = 100
_TENORS_PER_YEAR = {"d": float(DAYS_PER_YEAR), "w": DAYS_PER_YEAR / 7, "m": 12.0, "y": 1.0}


def read_maturity(
    fields: Fields, symbol_expiry: pl.Series, misfit: Callable[[np.ndarray], float], needed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Years to expiry, NaN for the rows that it flags; and the day number of any valuation date.

    Args:
        fields: The file.
        symbol_expiry: Dates from the contracts' symbols, or empty cells.
        misfit: How badly maturities disagree with the file's prices and volatilities; NaN if it cannot say.
        needed: The rows that must have one.
    """
    years, missing = _stated(fields, misfit)
    date = np.full(fields.size, np.nan)
    if np.any(missing & needed):
        counted = _from_dates(fields, symbol_expiry, misfit, required=bool(missing.all()))
        years, date = np.where(missing, counted[0], years), counted[2]
        for fault, where in counted[1].items():
            fields.flag(needed & missing & where, fault)
    years = np.where(needed, years, np.nan)
    fields.flag(needed & np.isnan(years) & missing, "missing_maturity")
    fields.flag(needed & np.isnan(years), "malformed_maturity")
    fields.flag(years > _MAX_YEARS, "invalid_maturity")
    fields.flag(years < 0, "expired")
    fields.flag(years == 0, "expires_today")
    return years, date


def _stated(fields: Fields, misfit: Callable[[np.ndarray], float]) -> tuple[np.ndarray, np.ndarray]:
    """The maturity column in years, and where it is blank. It may hold days, or tenors such as `3M`."""
    given = fields.numbers("maturity")
    years, positive = given.values, given.values[given.values > 0]
    unit = fields.hints.units.get("maturity")
    middle = np.median(positive) if len(positive) else 0
    if unit is None and re.search(r"(?i)month", fields.columns.headers.get("maturity", "")):
        years = years / 12
    elif unit is None and middle >= 2 and not re.search(r"(?i)year|yr", fields.columns.headers["maturity"]):
        name = quoted(fields.columns.headers["maturity"])
        unit = _best_fit({"years": misfit(years), "days": misfit(years / DAYS_PER_YEAR)})
        doubt = f"{name}, {middle:g} may be years or days: pass --unit maturity=years or --unit maturity=days"
        if unit == "days":
            fields.notes.assumptions.append(f"Column {name} is in days, as the market prices show.")
        elif unit is None and middle > 30:
            raise InputError(f"in column {doubt}")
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


def _best_fit(misfits: Mapping[Reading, float]) -> Reading | None:
    """The one of two readings that fits where the other clearly does not."""
    best, other = sorted(misfits, key=misfits.__getitem__)
    clear = misfits[best] < 0.02 and misfits[other] > 0.1
    return best if clear or misfits[best] < 0.3 < 2 < misfits[other] else None


def _from_dates(
    fields: Fields, symbol_expiry: pl.Series, misfit: Callable[[np.ndarray], float], *, required: bool
) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    expiry = symbol_expiry.zip_with(is_blank(fields.text("expiry")), fields.text("expiry"))
    headings = fields.sheet.heading_expiry.gather(fields.columns.rows)
    yearless = expiry.str.contains(r"^(?:[A-Za-z]{3} \d\d?)?$") | is_blank(expiry)
    if yearless.all() and not is_blank(headings).all():
        fields.notes.assumptions.append("Expiries are from the file's title or headings.")
        expiry = headings
    expiry = _with_flag(fields, "expiry", expiry)
    has_expiry = not is_blank(expiry).all()
    date = _valuation_dates(fields) if has_expiry else expiry

    if has_expiry and is_blank(date).all() and "days" not in fields and (own := fields.hints.model_date):
        fields.notes.assumptions.append(f"The valuation date is {own}, the model's.")
        date = pl.repeat(own, fields.size, eager=True)
    if not has_expiry or is_blank(date).all():
        if required and "days" not in fields and has_expiry:
            raise InputError("the file gives expiries but no valuation date: pass --date YYYY-MM-DD")
        if required and "days" not in fields:
            raise fields.lacks("maturity", "nor an expiry. Pass --expiry and --date, or ")
        days = fields.numbers("days")
        return (
            days.values / DAYS_PER_YEAR,
            {"malformed_days": np.isnan(days.values) & ~days.blank},
            np.full(fields.size, np.nan),
        )

    def evidence(days: np.ndarray) -> float:
        """How badly a reading of both columns fits a count of days, or else the symbols, or else the prices."""
        counted = np.maximum(np.abs(days[0] - days[1] - fields.numbers("days").values) - 1.5, 0)
        named = np.abs(days[0] - parse_dates(symbol_expiry, "mdy"))[(symbol_expiry != expiry).to_numpy()]
        for gaps in (counted, named):
            if np.isfinite(gaps).any():
                return float(np.nanmean(gaps))
        return misfit((days[0] - days[1]) / DAYS_PER_YEAR)

    end, start = _settle_order(fields, expiry, date, evidence)
    faults = {
        f"{kind}_{role}": np.isnan(days) & (is_blank(cells).to_numpy() == (kind == "missing"))
        for role, cells, days in (("expiry", expiry, end), ("date", date, start))
        for kind in ("missing", "malformed")
    }
    hours = _hours(fields, expiry, date, start)
    fields.notes.assumptions.append(
        f"Time to expiry is calendar days{' and hours' * bool(hours.any())} / {DAYS_PER_YEAR}."
    )
    return (end - start + hours) / DAYS_PER_YEAR, faults, start


def _valuation_dates(fields: Fields) -> pl.Series:
    """A book has one, so dates that differ from row to row are those of its trades."""

    def usable(role: str) -> pl.Series:
        cells = fields.peek(role)
        if fields.book and role not in fields.hints.columns and role != "time":
            days = parse_dates(cells.filter(~is_blank(cells)), fields.hints.date_order or "mdy")
            if len(np.unique(days)) > 1:
                return pl.repeat("", fields.size, eager=True)
        return fields.text(role)

    if not is_blank(date := _with_flag(fields, "date", usable("date"))).all():
        return date
    if not fields.book and not is_blank(traded := usable("trade_date")).all():
        return traded
    remarks = (match[1] for remark in fields.sheet.remarks if (match := re.search(_AS_OF, remark)))
    ends = (part for remark in remarks for part in re.split(r" (?:to|through|-|–) ", remark)[::-1])
    if stated := next(filter(None, map(find_date, ends)), None):
        fields.notes.assumptions.append(f"The valuation date is {stated}, from the file's title or footer.")
        return pl.repeat(stated, fields.size, eager=True)
    if "days" in fields:
        return date
    if is_blank(traded := usable("trade_date")).all():
        return fields.text("time")
    fields.notes.warnings.append(
        "The book is valued on the one trade date that all rows have. For another, pass --date."
    )
    return traded


def _hours(fields: Fields, expiry: pl.Series, date: pl.Series, start: np.ndarray) -> np.ndarray:
    """What the times of day add to the days, where both are known. An expiry at midnight is taken to have none."""
    sample = expiry.unique()
    if not np.any(parse_times(sample)[0] > 0):
        return np.zeros(fields.size)
    ends, starts = np.array(parse_times(expiry)), np.array(parse_times(date))
    if np.isnan(starts[0]).any() and "time" in fields:
        days = np.array([parse_dates(fields.peek("time"), order) for order in get_args(Order)])
        same_day = np.any(days == start, axis=0) | fields.peek("time").str.contains(r"^\d\d?:\d\d").to_numpy()
        starts = np.where(np.isnan(starts[0]) & same_day, parse_times(fields.text("time")), starts)
    if np.any(np.isnan(starts[0]) & (ends[0] > 0)):
        fields.notes.assumptions.append("Expiries have an hour, but the valuation has none: --date can give one.")
    # A time without a zone is taken to be in the other's.
    return np.asarray(np.nan_to_num(ends[0] - starts[0] - np.nan_to_num(ends[1] - starts[1])) * (ends[0] > 0))


def _with_flag(fields: Fields, role: str, cells: pl.Series) -> pl.Series:
    if role not in fields.hints.dates:
        return cells
    blank, text = is_blank(cells), fields.hints.dates[role]
    fields.note_flag(role, blank.to_numpy(), text)
    return pl.repeat(text, len(cells), eager=True).zip_with(blank, cells)


def _settle_order(
    fields: Fields, expiry: pl.Series, date: pl.Series, misfit: Callable[[np.ndarray], float]
) -> np.ndarray:
    """Day numbers of both columns, in the one order of day and month that the evidence allows."""
    cells = pl.concat([expiry.alias("day"), date.alias("day")])
    if fields.hints.date_order == "ymd":
        return parse_dates(cells, "ymd").reshape(2, -1)
    orders: tuple[Order, Order] = ("mdy", "dmy")
    readings = {order: parse_dates(cells, order).reshape(2, -1) for order in orders}
    differs = ~np.isclose(readings["mdy"], readings["dmy"], rtol=0, equal_nan=True).ravel()
    if not differs.any():
        return readings["mdy"]
    doubtful = cells.filter(differs)

    order: Order | None = fields.hints.date_order
    only = {
        name: int(np.sum(~np.isnan(readings[name]) & np.isnan(readings[other])))
        for name, other in (orders, orders[::-1])
    }
    if order is None and max(only.values()) > 10 * min(only.values()):
        order = "mdy" if only["mdy"] > only["dmy"] else "dmy"
    if order is None and doubtful.str.contains(r"^\d+\.\s?\d+\.").all():
        order = "dmy"  # No country writes the month first with dots.
    if order is None and not any(only.values()):
        order = _best_fit({name: misfit(days) for name, days in readings.items()})
    if order is None:
        raise InputError(
            f"dates such as {quoted(doubtful[0])} may have the month or the day first: "
            "pass --date-order mdy or --date-order dmy"
        )
    if fields.hints.date_order is None and _year_may_be_first(cells, readings[order]):
        raise InputError(
            f"dates such as {quoted(doubtful[0])} may have the year first: pass --date-order ymd or {order}"
        )
    fields.notes.assumptions.append(f"Dates have the {'month' if order == 'mdy' else 'day'} first.")
    return readings[order]


def _year_may_be_first(cells: pl.Series, days: np.ndarray) -> bool:
    """Whether 25-03-17 gives ordinary maturities as 2025, where `days` does not."""

    def ordinary(end: np.ndarray, start: np.ndarray) -> float:
        return float(np.mean((end >= start) & (end - start < 3 * DAYS_PER_YEAR)))

    return ordinary(*days) < 0.9 and ordinary(*parse_dates(cells, "ymd").reshape(2, -1)) >= 0.9
