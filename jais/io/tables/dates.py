"""Dates, as people and programs spell them."""

import datetime
import functools
import re
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

Order: TypeAlias = Literal["mdy", "dmy", "ymd"]

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
# German, Dutch and Spanish, where they differ.
_FOREIGN_MONTHS = {"ene": "1", "mrz": "3", "mrt": "3", "abr": "4", "mai": "5", "mei": "5", "ago": "8", "okt": "10"}
_FOREIGN_MONTHS |= {"dez": "12", "dic": "12"}
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()
TICKS = (1, 1e3, 1e6, 1e9)  # In a second, of a Unix time.
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
# A time, a zone, or a vendor's mark such as "(w)" may follow a date.
_REST = r"(?:(?:[t ,_]|\sat\s)*\s*\d{1,2}[:.]\d\d.*|t\d{4,6}.*|z|[+-]\d\d:\d\d|\s*\(\w+\)|\s+[a-z]{1,4})?"
_YEAR, _DAY, _NAME = r"'?(?P<y>\d{4}|\d\d)", r"(?P<d>\d{1,2})(?:st|nd|rd|th)?", r"(?P<m>[a-z]{3,9})"
_FORMS = [
    re.compile(_WEEKDAY + form + _REST)
    for form in (
        r"(?P<y>\d{4})[-/.年]\s?(?P<m>\d{1,2})[-/.月]\s?(?P<d>\d{1,2})日?",
        r"(?P<y>(?:19|20|21)\d\d)(?P<m>\d\d)(?P<d>\d\d)(?:[.,]0+)?",
        r"(?P<a>\d{1,2})[-/.]\s?(?P<b>\d{1,2})[-/.]\s?" + _YEAR,
        _DAY + r"[-/. ]*(?:of )?" + _NAME + r"[-/., ]*" + _YEAR,
        _NAME + r"[-/. ]*" + _DAY + r"[-/., ']+" + _YEAR,
        r"(?P<y>\d{4})[-/. ]" + _NAME + r"[-/. ]" + _DAY,
    )
]


def parse_dates(cells: pl.Series, order: Order) -> np.ndarray:
    """Each cell's day number, or NaN. `order` settles dates such as 01/02/2024."""
    # Without their times, a million stamps are a few hundred distinct texts.
    texts = cells.fill_null("").str.replace(r"[ T]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?$", "")
    distinct = texts.unique()
    iso = (
        distinct.str.extract(r"^([12]\d{3}-\d\d-\d\d)$").str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)
        + UNIX_EPOCH
    )
    days = pl.Series(
        [day or parse_date(text, order) for day, text in zip(iso, distinct, strict=True)], dtype=pl.Float64
    )
    return texts.replace_strict(distinct, days, return_dtype=pl.Float64).to_numpy() if len(texts) else np.empty(0)


@functools.lru_cache(maxsize=4096)
def parse_date(text: str, order: Order) -> int | None:
    """The proleptic ordinal of a date, or None.

    >>> {parse_date(text, "mdy") for text in ("2024-01-05", "Fri Jan 05 2024", "1/5/24", "45296", "1704412800")}
    {738890}
    """
    text = text.lower().strip().lstrip("'").replace("\u00a0", " ").replace("\u202f", " ")
    for form in _FORMS:
        if match := form.fullmatch(text):
            return _ordinal(match.groupdict(), order)
    if not re.fullmatch(r"\d{5,19}(?:[.,]\d*)?", text):
        return None
    number = float(text.replace(",", "."))
    if 20_000 <= number < 80_000:
        return _SPREADSHEET_EPOCH + int(number)
    for per_second in TICKS:
        if 3e8 <= number / per_second < 5e9:
            return UNIX_EPOCH + int(number / per_second // 86_400)
    return None


def find_date(text: str) -> str | None:
    """The first date in a sentence."""
    names = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
    forms = rf"\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{2,4}}|{names} \d{{1,2}},? \d{{4}}|\d{{1,2}}[- ]{names}[- ]\d{{2,4}}"
    match = re.search(forms, text, re.IGNORECASE)
    return match[0] if match else None


def _ordinal(parts: dict[str, str], order: Order) -> int | None:
    if "a" in parts and order == "ymd":
        day, month, parts = parts["y"], parts["b"], {"y": parts["a"].zfill(2)}
    elif "a" in parts:
        day, month = (parts["a"], parts["b"]) if order == "dmy" else (parts["b"], parts["a"])
    else:
        day, month = parts["d"], parts["m"]
    if not month.isdigit():
        month = next(
            (str(number) for number, name in enumerate(_MONTHS, 1) if name.startswith(month)),
            _FOREIGN_MONTHS.get(month, "0"),
        )
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 80 else 1900
    try:
        return datetime.date(year, int(month), int(day)).toordinal()
    except ValueError:
        return None
