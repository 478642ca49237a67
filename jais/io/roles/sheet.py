"""The table inside a grid: its header, its data rows, and the remarks around them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from jais.io.messages import InputError, Notes, count, quoted
from jais.io.roles.alignment import are_misaligned
from jais.io.roles.sections import header_rows
from jais.io.roles.symbols import parse_symbols
from jais.io.tables.dates import find_date
from jais.io.tables.grid import Grid
from jais.io.tables.limits import HEADER_SEARCH_ROWS

_MAX_FOOTER_ROWS = 20
_TOTAL = r"(?i)^(?:(?:grand |sub-?|account )?totals?|sum|average|count):?$"
_TYPE = r"(?i)^(?:[cp]e?$|call|put|share|stock|equity)"
_SIDE = r"(?i)^(call|put)(?:s| options)\b"
_UNIT_CELL = r"(?i)[(\[]?(?:in )?(?:[-%$€£]?|usd|eur|gbp|years?|yrs?|days?|pct|percent|date|text)[)\]]?"


@dataclass(frozen=True)
class Sheet:
    """Data rows under one header.

    Attributes:
        header: The names, as written.
        cells: One column for each name.
        lines: Each row's line in the file.
        overlong: Rows with more cells than the header has names, whose columns cannot be trusted.
        short: Rows with fewer.
        misaligned: Of those, the ones that may lack another cell than their last.
        remarks: The text of title and footer rows.
        num_titles: How many of those are titles.
        totals: The cells of the rows of totals, by line.
        heading_expiry: The date in the heading that each row stands under, or nothing.
        heading_type: Likewise "call" or "put".
        decimal: As in `Grid`.
    """

    header: list[str]
    cells: pl.DataFrame
    lines: np.ndarray
    overlong: np.ndarray
    short: np.ndarray
    misaligned: np.ndarray
    remarks: list[str]
    num_titles: int
    totals: dict[int, tuple[str | None, ...]]
    heading_expiry: pl.Series
    heading_type: pl.Series
    decimal: str | None


def find_sheet(grid: Grid, header_score: Callable[[Sequence[str | None]], int], notes: Notes) -> Sheet:
    """Set aside titles, units, headings, totals, footers, comments and repeated headers. Every other row is data."""
    top = grid.cells.head(HEADER_SEARCH_ROWS).rows()
    scores = [header_score(row) for row in top]
    start = int(np.argmax(scores))
    if scores[start] < 2:
        first = next((text for row in top if (text := _text(row))), "")
        raise InputError(
            f"found no header that names columns such as type, spot and strike; the file starts with {quoted(first)}. "
            "Add one, or name the columns with --column strike=NAME"
        )
    header = [name for name in top[start] if name is not None]
    body, lines = grid.cells.slice(start + 1), grid.lines.slice(start + 1).to_numpy()
    names = body.columns[: len(header)]

    filled = pl.sum_horizontal((pl.all() != "").fill_null(False))
    repeats = pl.sum_horizontal(
        (pl.col(column).str.to_lowercase() == name.lower()).fill_null(False)
        for column, name in zip(names, header, strict=True)
        if name
    )
    is_header = repeats > sum(map(bool, header)) * 0.75
    is_comment = pl.first().str.contains(r"^(?:#|//)") & (filled < len(header) / 2)
    is_rule = pl.all_horizontal(pl.all().fill_null("").str.contains(r"^[-=_:`]*$"))
    keep = body.select(~(is_header | is_comment | is_rule)).to_series().to_numpy()
    if not keep.all():
        body, lines = body.filter(keep), lines[keep]

    # SUM and TOTAL may be tickers, but then the row is full, or names a type.
    typed = pl.any_horizontal(pl.all().fill_null("").str.contains(_TYPE))
    is_total = body.select(pl.first().str.contains(_TOTAL) & ~typed & (filled < len(header))).to_series().to_numpy()
    totals = dict(zip(lines[is_total].tolist(), body.filter(is_total).rows(), strict=True))
    if is_total.any():
        notes.assumptions.append(f"Totals are skipped: {count(is_total.sum(), 'line')}, first {lines[is_total][0]}.")
        body, lines = body.filter(~is_total), lines[~is_total]
    if len(body) and any(body.row(0)[1:]) and all(re.fullmatch(_UNIT_CELL, cell or "") for cell in body.row(0)):
        units = (re.sub(r"[][()]|^in |^(?:-|date|text)$", "", cell or "") for cell in body.row(0))
        header = [f"{name} ({unit})" if unit else name for name, unit in zip(header, units, strict=False)]
        body, lines = body.slice(1), lines[1:]
    # The rows under another header would be read by the wrong names.
    for index in header_rows(body)[:1]:
        raise InputError(f"line {lines[index]} starts a second table with other columns: give each its own file")

    footer: list[str] = []
    while len(body) and len(footer) < _MAX_FOOTER_ROWS and _is_remark(body.row(-1), len(header)):
        footer.append(_text(body.row(-1)))
        notes.assumptions.append(f"Line {lines[-1]} is a footer: {quoted(footer[-1])}.")
        body, lines = body.head(-1), lines[:-1]
    titles = [text for row in top[:start] if (text := _text(row))]
    is_heading, expiry, kind = _headings(body, titles, len(header))
    if is_heading.any():
        notes.assumptions.append(
            f"Headings are skipped: {count(is_heading.sum(), 'line')}, first {lines[is_heading][0]}."
        )
        body, lines = body.filter(~is_heading), lines[~is_heading]
    if body.is_empty():
        raise InputError("the file has a header but no rows")

    spare = [(pl.col(column) != "").fill_null(False) for column in body.columns[len(header) :]]
    overlong = body.select(pl.any_horizontal(spare)).to_series().to_numpy() if spare else np.zeros(len(body), bool)
    last_named = max(index for index, name in enumerate(header) if name)
    short = body[names[last_named]].is_null().to_numpy()
    remarks = titles + footer
    cells, rest = body.select(names), (remarks, len(titles), totals, expiry, kind, grid.decimal)
    return Sheet(header, cells, lines, overlong, short, are_misaligned(cells, short), *rest)


def _headings(body: pl.DataFrame, titles: list[str], width: int) -> tuple[np.ndarray, pl.Series, pl.Series]:
    """Which rows are a lone date, "Calls" or "Puts", and the expiry and type that they give the other rows."""
    cells = pl.all().replace("", None)
    lone = pl.when((pl.sum_horizontal(cells.is_not_null()) == 1) & (width > 2)).then(pl.coalesce(cells))
    texts = body.select(lone).to_series()
    candidates = texts.drop_nulls().unique()
    candidates = candidates.filter(parse_symbols(candidates)["type"].is_null())
    dates = texts.replace_strict({text: find_date(text) for text in candidates}, default=None, return_dtype=pl.String)
    sides = texts.str.extract(_SIDE)
    is_heading = dates.is_not_null() | sides.is_not_null()

    # The first heading may stand above the header, among the titles.
    named = (re.split(r"(?i)\bexpir", title, maxsplit=1)[1:] for title in titles)
    first_date = next((date for rest in named if rest and (date := find_date(rest[0][:40]))), None)
    if first_date is None and titles and dates.is_not_null().any():
        first_date = find_date(titles[-1])
    first_side = pl.Series([title for title in titles if "," not in title], dtype=pl.String).str.extract(_SIDE)
    both = any(re.search(r"(?i)call.*put|put.*call", title) for title in titles)
    firsts = (first_date, None if both else first_side.drop_nulls().last())
    expiry, kind = (
        column.forward_fill().fill_null(first or "").filter(~is_heading)
        for column, first in zip((dates, sides), firsts, strict=True)
    )
    return is_heading.to_numpy(), expiry, kind


def _text(row: Sequence[str | None]) -> str:
    return ", ".join(cell for cell in row if cell)


def _is_remark(row: Sequence[str | None], width: int) -> bool:
    """A sentence that fills few cells. Anything that may be a broken option or position is kept."""
    first, *others = (cell.lower() for cell in row if cell)
    if any(cell in ("call", "put", "c", "p") for cell in (first, *others)) or len(others) >= max(width // 3, 2):
        return False
    has_number = any(re.fullmatch(r"\W*\d[\d.,]*\W*", cell) for cell in others)
    return first.endswith(":") or (" " in first and not has_number)
