"""The table inside a grid: its header, its data rows, and the remarks around them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from jais.cli.messages import InputError, Notes, count, quoted
from jais.cli.reading.grid import HEADER_SEARCH_ROWS, Grid

_MAX_FOOTER_ROWS = 20


@dataclass(frozen=True)
class Sheet:
    """Data rows under one header.

    Attributes:
        header: The names, as written.
        cells: One column for each name.
        lines: Each row's line in the file.
        overlong: Rows with more cells than the header has names, whose columns cannot be trusted.
        remarks: The text of title and footer rows.
        decimal: As in `Grid`.
    """

    header: list[str]
    cells: pl.DataFrame
    lines: np.ndarray
    overlong: np.ndarray
    remarks: list[str]
    decimal: str | None


def find_sheet(grid: Grid, header_score: Callable[[Sequence[str | None]], int], notes: Notes) -> Sheet:
    """Skip titles, footers, blank rows, comments and repeated headers. Every other row is data."""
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
    is_rule = pl.all_horizontal(pl.all().fill_null("").str.contains(r"^[-=_:]*$"))
    keep = body.select(~(is_header | is_comment | is_rule)).to_series().to_numpy()
    body, lines = body.filter(keep), lines[keep]

    footer: list[str] = []
    while len(body) and len(footer) < _MAX_FOOTER_ROWS and _is_remark(body.row(-1), len(header)):
        footer.append(_text(body.row(-1)))
        notes.assumptions.append(f"Line {lines[-1]} is a footer, not an option: {quoted(footer[-1])}.")
        body, lines = body.head(-1), lines[:-1]
    if body.is_empty():
        raise InputError("the file has a header but no rows")

    spare = [(pl.col(column) != "").fill_null(False) for column in body.columns[len(header) :]]
    overlong = body.select(pl.any_horizontal(spare)).to_series().to_numpy() if spare else np.zeros(len(body), bool)
    last_named = max(index for index, name in enumerate(header) if name)
    if (short := body[names[last_named]].is_null().to_numpy()).any():
        notes.warnings.append(
            f"{count(short.sum(), 'row')} had fewer cells than the header, first on line {lines[short][0]}. "
            "The missing cells were taken to be the last ones."
        )
    titles = [text for row in top[:start] if (text := _text(row))]
    return Sheet(header, body.select(names), lines, overlong, titles + footer, grid.decimal)


def _text(row: Sequence[str | None]) -> str:
    return ", ".join(cell for cell in row if cell)


def _is_remark(row: Sequence[str | None], width: int) -> bool:
    """A total, or a sentence that fills few cells. Anything that may be a broken option is kept."""
    cells = [cell.lower() for cell in row if cell]
    if any(cell in ("call", "put", "c", "p") for cell in cells):
        return False
    if cells[0].rstrip(":") in ("total", "totals", "grand total", "sum", "subtotal", "average", "count"):
        return True
    return len(cells) <= max(width // 3, 2) and (" " in cells[0] or cells[0].endswith(":"))
