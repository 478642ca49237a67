"""The correlation of a book's underlyings: one number, or a matrix in a file."""

import itertools
import re
from pathlib import Path

import numpy as np
import polars as pl

from jais.io.messages import InputError, Notes, count, quoted
from jais.io.roles.hints import as_name
from jais.io.tables.grid import read_grid
from jais.io.tables.numbers import is_blank, parse_numbers


def read_correlation(text: str | None, names: list[str], notes: Notes) -> float | np.ndarray:
    """A matrix is in the order of `names`. Whether it is a valid correlation is for the library to judge."""
    if text is None:
        if len(names) > 1:
            notes.warnings.append("The underlyings are independent, which flatters most books. Pass --correlation.")
        return 0.0
    if not np.isnan(number := float(_numbers([text.strip()])[0])):
        notes.assumptions.append(f"The correlation of each pair of underlyings is {number:g}.")
        return number
    try:
        return _read_matrix(Path(text), names, notes)
    except InputError as error:
        raise InputError(f"--correlation: {error}") from error


def _read_matrix(path: Path, names: list[str], notes: Notes) -> np.ndarray:
    # A row of numbers with decimal commas splits better at its semicolons than at its commas.
    grid = read_grid(path, lambda cells: -sum(any(mark in (cell or "") for mark in ";\t|") for cell in cells), notes)
    rows = [[cell or "" for cell in row] for row in grid.cells.rows() if any(row)]
    rows = [row for row in rows if sum(map(bool, row)) > 1] or rows
    if not rows:
        raise InputError("the file is empty")
    rows = _without_extras(rows, names)
    first = [cell.upper() for cell in rows[0] if cell]
    # A matrix starts with 1; names, even tickers that are numbers, do not.
    has_header = _numbers(first[:1])[0] != 1 and (np.isnan(_numbers(first)).any() or set(names) <= set(first))
    body = rows[1:] if has_header else rows
    size = len(body)
    width = max((index + 1 for row in body for index, cell in enumerate(row) if cell), default=0)
    has_labels = bool(has_header and width == size + 1)
    if not size or width - has_labels != size or (has_header and len(first) < size):
        raise InputError(f"the matrix is not square: it has {count(size, 'row')} of {count(width, 'cell')}")
    cells = [cell for row in body for cell in row[has_labels:width]]
    matrix = _numbers(cells).reshape(size, size)
    blank = np.reshape(is_blank(pl.Series(cells, dtype=pl.String)).to_numpy(), (size, size))
    matrix = np.where(blank, np.where(np.eye(size), 1.0, matrix.T), matrix)  # One triangle is enough.
    if np.isnan(matrix).any():
        row, column = np.argwhere(np.isnan(matrix))[0]
        raise InputError(f"entry ({row + 1}, {column + 1}) is not a number: {quoted(cells[row * size + column])}")

    if not has_header:
        if size != len(names):
            raise InputError(f"the matrix has {count(size, 'row')}, and the book {count(len(names), 'underlying')}")
        notes.warnings.append(
            f"The correlation matrix has no names. Its order was taken as {quoted(', '.join(names))}."
        )
        return matrix
    columns = first[-size:]
    labels = [row[0].upper() for row in body] if has_labels else columns
    for name in names:
        if columns.count(name) != 1 or labels.count(name) != 1:
            raise InputError(f"the matrix must have one row and one column named {quoted(name)}")
    notes.assumptions.append(f"The correlations are from {quoted(path.name)}, matched by name.")
    return matrix[np.ix_([labels.index(name) for name in names], [columns.index(name) for name in names])]


def _without_extras(rows: list[list[str]], names: list[str]) -> list[list[str]]:
    """Of a matrix that is named along both sides, only the names and the columns that have a row."""
    width = max(map(len, rows))
    cells = [
        [as_name(cell) if re.search("[A-Za-z]", cell) else cell for cell in row] + [""] * (width - len(row))
        for row in rows
    ]
    cells = list(itertools.dropwhile(lambda row: not set(names) <= set(row), cells)) or cells
    header, columns = cells[0], list(zip(*cells[1:], strict=True))
    for at, labels in enumerate(columns):
        if set(names) <= set(labels) & set(header) - {""}:
            kept = [at, *(index for index, name in enumerate(header) if name and name in labels and index != at)]
            return [[row[index] for index in kept] for row in cells if row is header or (row[at] and row[at] in header)]
    return rows


def _numbers(cells: list[str]) -> np.ndarray:
    # No correlation has thousands, so a comma is a decimal mark.
    return parse_numbers(pl.Series(cells, dtype=pl.String).str.replace(",", "."), suffixes="%").values
