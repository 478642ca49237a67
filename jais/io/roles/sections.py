"""A statement of several tables, as one table of its positions."""

import itertools
from dataclasses import replace

import numpy as np
import polars as pl

from jais.io.messages import InputError, Notes, quoted
from jais.io.roles.headings import is_not_held
from jais.io.roles.names import header_score, identify, simplified
from jais.io.tables.dates import find_date
from jais.io.tables.grid import Grid
from jais.io.tables.limits import MAX_CELLS, MAX_COLUMNS

_MAX_TABLES = 1000
_OF_TRADES = {"exectime", "timeplaced", "transactiontype", "settlementdate", "commission", "commfee", "proceeds"}


def positions_table(grid: Grid, notes: Notes) -> Grid:
    """A grid that has one header comes back as it is."""
    grid = _untagged(grid, notes)
    cells, starts = grid.cells, header_rows(grid.cells)
    headers = [[name or "" for name in cells.row(start)] for start in starts]
    if len({tuple(filter(None, map(simplified, header))) for header in headers}) < 2:
        return grid
    filled = cells.select(pl.sum_horizontal((pl.all() != "").fill_null(False))).to_series().to_numpy()
    above = [np.flatnonzero(filled[:start])[-1:] for start in starts]
    titled = [
        int(row[0]) if len(row) and filled[row[0]] == 1 else start for row, start in zip(above, starts, strict=True)
    ]
    numbered, names, parts, skipped = cells.with_columns(line=grid.lines), dict[str, str](), [], []
    for header, start, (title, end) in zip(headers, starts, itertools.pairwise([*titled, len(cells)]), strict=True):
        text, keys = " ".join(filter(None, cells.row(title))) * (title < start), _keys(header)
        body = pl.concat([numbered[title:start], numbered[start + 1 : end]])
        roles = {found[0] for name in header if (found := identify(name))}
        of_trades = _OF_TRADES & set(map(simplified, header)) and not roles & {"market_value", "market_price"}
        if not roles & {"quantity", "short_quantity"} or is_not_held(text) or of_trades:
            skipped.append(f"{grid.lines[start]}" + f" ({quoted(text)})" * bool(text))
            continue
        names |= {key: header[index] for key, index in keys.items() if key not in names}
        parts.append(body.select("line", **{key: pl.nth(index) for key, index in keys.items()}))
    if not parts:
        return grid
    if skipped:
        notes.warnings.append(f"Tables that seem to list no open positions are skipped: line {', '.join(skipped[:8])}.")
    if len(names) > MAX_COLUMNS or len(names) * len(cells) > MAX_CELLS:
        raise InputError("the file's tables have too many different columns: give each its own file")
    # A sentence at the end may give the date, whichever table it follows.
    dated = [
        row for row in np.flatnonzero(filled == 1)[-5:] if row > starts[-1] and find_date(cells[int(row), 0] or "")
    ]
    titles = [", ".join(filter(None, cells.row(row))) for row in [*range(min(titled[0], 20)), *map(int, dated)]]
    top = pl.DataFrame({next(iter(names)): titles}, {next(iter(names)): pl.String})
    table = pl.concat([top, pl.DataFrame(names), *parts], how="diagonal")
    return replace(grid, cells=table.select(*names).fill_null(""), lines=table["line"].fill_null(0))


def header_rows(cells: pl.DataFrame) -> list[int]:
    """Those without a number that name three roles."""
    has_number = cells.select(pl.any_horizontal(pl.all().fill_null("").str.contains(r"^\W*\d"))).to_series()
    rows = np.flatnonzero(~has_number.to_numpy()[:-1])[:_MAX_TABLES]
    return [int(row) for row in rows if header_score(cells.row(row)) >= 3]


def _keys(header: list[str]) -> dict[str, int]:
    """The place of each column, under a key that its like in another table has too."""
    keys: dict[str, int] = {}
    for index, name in enumerate(header):
        role = (identify(name) or [""])[0]
        shared = role in ("quantity", "market_value", "strike", "multiplier", "market_price") and role not in keys
        if name:
            keys.setdefault(role if shared else f" {simplified(name)}", index)
    return keys


def _untagged(grid: Grid, notes: Notes) -> Grid:
    """Each line of some statements starts with its section's name, then "Header", "Data" or "Total"."""
    if grid.cells.width < 4:
        return grid
    section, tag = (grid.cells.to_series(index).fill_null("").str.to_lowercase() for index in (0, 1))
    held = section.str.contains("open positions|^positions$")
    if not (held & (tag == "header")).any():
        return grid
    notes.assumptions.append("Only the statement's open positions are read, so its cash is not in the value.")
    rest = grid.cells.drop(grid.cells.columns[:2])
    period = (section == "statement") & (rest.to_series(0).str.to_lowercase() == "period").fill_null(False)
    first, second, *others = rest.columns
    title = rest.filter(period).select(
        ("as of " + pl.col(second).str.replace(r"^.* - ", "")).alias(first),
        *(pl.lit("").alias(name) for name in (second, *others)),
    )
    wanted = held & tag.is_in(["header", "data"])
    lines = pl.concat([grid.lines.filter(period), grid.lines.filter(wanted)])
    return replace(grid, cells=pl.concat([title.head(int(period.sum())), rest.filter(wanted)]), lines=lines)
