"""Each row's expiry and valuation date, from its columns, its symbol, the headings and the flags."""

import datetime
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias, TypeVar, get_args

import numpy as np
import polars as pl

from jais.io.messages import quoted
from jais.io.roles.catalogue import DOUBTFUL_NAMES
from jais.io.roles.fields import Fields
from jais.io.roles.names import simplified
from jais.io.roles.witnesses import Witness, settle
from jais.io.tables.clocks import Clocks, parse_clocks
from jais.io.tables.dates import Order, find_date, parse_dates
from jais.io.tables.numbers import is_blank

DAYS_PER_YEAR = 365

Reading = TypeVar("Reading", bound=str)
Misfit: TypeAlias = Callable[[np.ndarray], float]
"""How badly some maturities disagree with the file's prices and volatilities; NaN if it cannot say."""

_AS_OF = r"(?i)(?:as of|as on|as at|valuation date|quote date|statement|^generated|^date|, date)\b[: ,]*(.*)"
_SAME_EXPIRY = 2  # Days. A symbol may give the Saturday after the last day of trade.


class Calendar(NamedTuple):
    """For each row, NaN where it is not known.

    Attributes:
        days: To expiry.
        has_hours: Whether those count the times of day.
        date: The day number of the valuation.
        is_sure: Whether a column says that it is that date. A flag or a title may give another than the export's.
        faults: By status, for the rows that need these days.
    """

    days: np.ndarray
    has_hours: np.ndarray
    date: np.ndarray
    is_sure: bool
    faults: dict[str, np.ndarray]


def read_calendar(fields: Fields, symbol_expiry: pl.Series, misfit: Misfit, needed: np.ndarray) -> Calendar | str:
    """Or the role that no row has: "expiry" or "date"."""
    own, named = fields.text("expiry"), parse_dates(symbol_expiry, "mdy")
    is_doubtful = (
        simplified(fields.columns.headers.get("expiry")) in DOUBTFUL_NAMES and "expiry" not in fields.hints.columns
    )
    from_symbol = is_blank(own) | pl.Series(np.isfinite(named) & is_doubtful)
    expiry, headings = symbol_expiry.zip_with(from_symbol, own), fields.sheet.heading_expiry.gather(fields.columns.rows)
    yearless = expiry.str.contains(r"^(?:[A-Za-z]{3} \d\d?)?$") | is_blank(expiry)
    if yearless.all() and not is_blank(headings).all():
        fields.notes.assumptions.append("Expiries are from the file's title or headings.")
        expiry = headings
    if is_blank(expiry := _with_flag(fields, "expiry", expiry)).all():
        return "expiry"
    date, is_sure = _valuation_dates(fields)
    if is_blank(date).all():
        return "date"

    def evidence(days: np.ndarray) -> float:
        """How badly a reading of both columns fits a count of days, or else the symbols, or else the prices."""
        counted = np.maximum(np.abs(days[0] - days[1] - fields.numbers("days").values) - 1.5, 0)
        for gaps in (counted, np.abs(days[0] - named)[(symbol_expiry != expiry).to_numpy()]):
            if np.isfinite(gaps).any():
                return float(np.nanmean(gaps))
        return misfit((days[0] - days[1]) / DAYS_PER_YEAR)

    end, start = _settle_order(fields, expiry, date, evidence)
    column = quoted(fields.columns.headers.get("expiry", "expiry"))
    witnesses = [Witness(column, end)]
    # A symbol's own order of day and month is not known.
    if np.array_equal(named, parse_dates(symbol_expiry, "dmy"), equal_nan=True):
        witnesses.append(Witness("the symbol", named, _SAME_EXPIRY, _SAME_EXPIRY))
    if is_doubtful:
        witnesses.append(Witness(column, _nearest_reading(own, end), _SAME_EXPIRY, _SAME_EXPIRY, is_sure=False))
        witnesses[0] = Witness("the symbol", end)
    settle(fields, "expiry", witnesses, rows=needed, shown=lambda day: str(datetime.date.fromordinal(int(day))))
    faults = {
        f"{kind}_{role}": np.isnan(days) & (is_blank(cells).to_numpy() == (kind == "missing"))
        for role, cells, days in (("expiry", expiry, end), ("date", date, start))
        for kind in ("missing", "malformed")
    }
    hours, faults["unknown_time_zone"] = _hours(fields, (expiry, end), (date, start))
    return Calendar(end - start + np.nan_to_num(hours), np.isfinite(hours), start, is_sure, faults)


def _nearest_reading(cells: pl.Series, days: np.ndarray) -> np.ndarray:
    readings = np.array([parse_dates(cells, order) for order in get_args(Order)])
    return np.asarray(np.choose(np.argmin(np.nan_to_num(np.abs(readings - days), nan=np.inf), axis=0), readings))


def _hours(
    fields: Fields, expiry: tuple[pl.Series, np.ndarray], date: tuple[pl.Series, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """What the times of day add to the days, where both are known; and where that rests on an unknown zone.

    An expiry at midnight is taken to have no time of day, and a time without a zone to be in the other's.
    """
    ends = _clocks(fields, *expiry, ["expiry"])
    if ends is None or not np.any(has_end := ends.time % 1 > 0):
        return np.full(fields.size, np.nan), np.zeros(fields.size, bool)
    # An hour that is borrowed from another column is often an epoch time, beside a local one for the date.
    is_borrowed = np.isnan(parse_clocks(expiry[0]).time) if "hour of the expiry" in fields.used else False
    starts = _clocks(fields, *date, ["date", "time"], is_borrowed & np.isfinite(ends.offset))
    if starts is None or np.any(np.isnan(starts.time) & has_end):
        fields.notes.assumptions.append("Expiries have an hour, but the valuation has none: --date can give one.")
    if starts is None:
        return np.full(fields.size, np.nan), np.zeros(fields.size, bool)
    hours = np.where(has_end, ends.time - starts.time - np.nan_to_num(ends.offset - starts.offset), np.nan)
    are_named = [np.isfinite(each.offset) | (each.unknown != "") for each in (ends, starts)]
    return hours, np.isfinite(hours) & np.all(are_named, axis=0) & (ends.unknown != starts.unknown)


def _clocks(
    fields: Fields, cells: pl.Series, days: np.ndarray, roles: list[str], needs_zone: np.ndarray | bool = False
) -> Clocks | None:
    """From the cells, or else from another column of these roles that is of the same day. None if none has any.

    An epoch time is in UTC, so it may be a day off, and its time of day then counts that day too.
    """
    others = [each for role in roles for each in fields.columns.rivals.get(role, [])]
    found = None
    for name, column in [("", cells), *others]:
        if found is not None and not np.isnan(found.time).any():
            break
        if np.isnan(parse_clocks(column.unique().head(1000)).time).all():
            continue
        own = days if not name else np.where(column.str.contains(r"^\d\d?:\d\d"), days, _nearest_reading(column, days))
        clocks = parse_clocks(column, own)
        fits = np.abs(own - days) <= column.str.contains(r"^\d{9,}").to_numpy()
        fits &= np.isfinite(clocks.offset) | ~np.asarray(needs_zone)
        # Midnight is how a plain date is often written.
        clocks = clocks._replace(
            time=np.where(fits & ((clocks.time > 0) | ("date" in roles)), clocks.time + own - days, np.nan)
        )
        if name and np.isfinite(clocks.time).any():
            fields.used[f"hour of the {roles[0]}"] = name
        is_open = True if found is None else np.isnan(found.time)
        found = Clocks(*(np.where(is_open, new, old) for new, old in zip(clocks, found or clocks, strict=True)))
    return found


def best_fit(misfits: Mapping[Reading, float]) -> Reading | None:
    """The one of two readings that fits where the other clearly does not."""
    best, other = sorted(misfits, key=misfits.__getitem__)
    clear = misfits[best] < 0.02 and misfits[other] > 0.1
    return best if clear or misfits[best] < 0.3 < 2 < misfits[other] else None


def _valuation_dates(fields: Fields) -> tuple[pl.Series, bool]:
    """With whether a column says that they are so. In a book, dates that differ are those of its trades."""

    def usable(role: str) -> pl.Series:
        cells = fields.peek(role)
        if fields.book and role not in fields.hints.columns and role != "time":
            days = parse_dates(cells.filter(~is_blank(cells)), fields.hints.date_order or "mdy")
            if len(np.unique(days)) > 1:
                return pl.repeat("", fields.size, eager=True)
        return fields.text(role)

    if not is_blank(date := _with_flag(fields, "date", usable("date"))).all():
        return date, not is_blank(usable("date")).any()
    if not fields.book and not is_blank(traded := usable("trade_date")).all():
        return traded, False
    remarks = (match[1] for remark in fields.sheet.remarks if (match := re.search(_AS_OF, remark)))
    ends = (part for remark in remarks for part in re.split(r" (?:to|through|-|–) ", remark)[::-1])
    if stated := next(filter(None, map(find_date, ends)), None):
        fields.notes.assumptions.append(f"The valuation date is {stated}, from the file's title or footer.")
        return pl.repeat(stated, fields.size, eager=True), False
    if "days" in fields:
        return date, False
    if is_blank(traded := usable("trade_date")).all():
        if is_blank(fields.peek("time")).all() and (own := fields.hints.model_date):
            fields.notes.assumptions.append(f"The valuation date is {own}, the model's.")
            return pl.repeat(own, fields.size, eager=True), False
        return fields.text("time"), False
    fields.notes.warnings.append(
        "The book is valued on the one trade date that all rows have. For another, pass --date."
    )
    return traded, False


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
        order = best_fit({name: misfit(days) for name, days in readings.items()})
    if order is None:
        order = "mdy"
        fields.ask(
            f"dates such as {quoted(doubtful[0])} may have the month or the day first: "
            "pass --date-order mdy or --date-order dmy"
        )
    elif fields.hints.date_order is None and _year_may_be_first(cells, readings[order]):
        fields.ask(f"dates such as {quoted(doubtful[0])} may have the year first: pass --date-order ymd or {order}")
    fields.notes.assumptions.append(f"Dates have the {'month' if order == 'mdy' else 'day'} first.")
    return readings[order]


def _year_may_be_first(cells: pl.Series, days: np.ndarray) -> bool:
    """Whether 25-03-17 gives ordinary maturities as 2025, where `days` does not."""

    def ordinary(end: np.ndarray, start: np.ndarray) -> float:
        return float(np.mean((end >= start) & (end - start < 3 * DAYS_PER_YEAR)))

    return ordinary(*days) < 0.9 and ordinary(*parse_dates(cells, "ymd").reshape(2, -1)) >= 0.9
