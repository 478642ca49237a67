"""Any supported file as a grid of text cells."""

import codecs
import csv
import io
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from jais.io.messages import InputError, Notes
from jais.io.tables.limits import HEADER_SEARCH_ROWS, MAX_BYTES, MAX_CELL_LENGTH, MAX_COLUMNS, check_size
from jais.io.tables.workbook import read_workbook

HeaderScore = Callable[[Sequence[str | None]], int]
Source: TypeAlias = str | os.PathLike[str] | pl.DataFrame | pl.LazyFrame | Any  # Or a pandas frame.

_SEPARATORS = ",;\t|"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BLANKS = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a\x00"


@dataclass(frozen=True)
class Grid:
    """Trimmed cells, null past the end of a short row, and the line of the file on which each row ends.

    `decimal` is the mark to assume where no number shows it, or None if either is likely.
    """

    cells: pl.DataFrame
    lines: pl.Series
    decimal: str | None


def read_grid(source: Source, header_score: HeaderScore, notes: Notes, encoding: str | None = None) -> Grid:
    """Read a file, standard input for `-`, or a frame. The separator or sheet with the best header is taken."""
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return _from_frame(source.lazy())
    if hasattr(source, "to_csv"):
        frame: Any = source
        return _from_text(frame.to_csv(index=any(frame.index.names)).encode(), "utf-8", header_score)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path, or a pandas or polars frame; got {type(source).__name__}")
    data = _read_bytes(Path(source))
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return _from_parquet(data)
    if data.startswith(b"PK\x03\x04"):
        cells = read_workbook(data, header_score, notes)
        return _grid(cells, pl.int_range(1, len(cells) + 1, eager=True), ".")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file: save it as .xlsx or CSV")
    try:
        return _from_text(data, encoding or _encoding(data, notes), header_score)
    except UnicodeError as error:
        raise InputError(f"the file is not in the encoding {encoding}") from error


def _read_bytes(path: Path) -> bytes:
    too_large = InputError(f"the file is larger than the limit of {MAX_BYTES >> 20} MB: split it")
    try:
        if str(path) != "-" and path.stat().st_size > MAX_BYTES:
            raise too_large
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > MAX_BYTES:
        raise too_large
    if not data.strip():
        raise InputError("the file is empty")
    return data


def _encoding(data: bytes, notes: Notes) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    start = data[:4096]
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 3 > 10 * start[1 - offset :: 2].count(0):
            return name
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise InputError("this is not a table: expected CSV, TSV, xlsx or Parquet")
    try:
        data.decode()
    except UnicodeDecodeError as error:
        near = data[max(error.start - 50_000, 0) : error.start + 50_000].decode(errors="replace")
        if len(re.findall(r"[^\x00-\x7f]", near)) > 4 * near.count("\ufffd"):
            notes.warnings.append(f"The file is UTF-8 but for stray bytes, first at offset {error.start:,}.")
            return "utf-8"
        import charset_normalizer

        matches = charset_normalizer.from_bytes(data[max(error.start - 500, 0) : error.start + 50_000])
        best = matches.best()
        # A few accented letters fit many code pages equally well, and this one is by far the commonest.
        western = any("cp1252" in m.could_be_from_charset and best and m.chaos <= best.chaos + 0.1 for m in matches)
        name = "cp1252" if best is None or western else best.encoding
        notes.warnings.append(f"The file is not UTF-8, and was read as {name}. If names look wrong, pass --encoding.")
        return name
    return "utf-8"


def _from_text(data: bytes, encoding: str, header_score: HeaderScore) -> Grid:
    def lines() -> Iterator[str]:
        return iter(io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace", newline=""))

    def best_header(separator: str) -> int:
        return max((header_score(_split(line, separator)) for line in top), default=0)

    top = list(itertools.islice(lines(), HEADER_SEARCH_ROWS))
    if any(len(line) > MAX_COLUMNS * MAX_CELL_LENGTH for line in top):
        raise _too_long()
    previous_limit = csv.field_size_limit(MAX_CELL_LENGTH)
    try:
        separator = max(_SEPARATORS, key=lambda mark: (best_header(mark), sum(line.count(mark) for line in top)))
        if best_header(separator) < 2 < best_header(" "):
            separator = " "
        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True)
        try:
            cells = _frame((reader.line_num, row) for row in reader)
        except csv.Error:
            # A stray quotation mark must spoil only its own line.
            cells = _frame((number, _split(line, separator)) for number, line in enumerate(lines(), 1))
    finally:
        csv.field_size_limit(previous_limit)
    return _grid(cells.drop("line"), cells["line"], "." if separator in ", " else None)


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise _too_long() from error


def _frame(rows: Iterable[tuple[int, list[str]]]) -> pl.DataFrame:
    """In batches, since Python's strings take ten times the memory of a column's."""
    frames, widest, height = [], 0, 0
    filled = ((number, row) for number, row in rows if row)
    while True:
        # One flat list, since a list for each row would set off full garbage collections.
        cells: list[str] = []
        numbers, widths = [], []
        for number, row in itertools.islice(filled, 20_000):
            cells += row
            numbers.append(number)
            widths.append(len(row))
        if not numbers:
            break
        widest, height = max(widest, *widths), height + len(numbers)
        check_size(height, widest)
        flat, ends = pl.Series([*cells, None], dtype=pl.String), np.cumsum(widths)
        places = (ends - widths + index for index in range(max(widths)))
        columns = {f"c{index}": flat.gather(np.where(at < ends, at, len(cells))) for index, at in enumerate(places)}
        frames.append(pl.DataFrame(columns | {"line": pl.Series(numbers)}))
    if not frames:
        raise InputError("the file is empty")
    return pl.concat(frames, how="diagonal")


def _from_parquet(data: bytes) -> Grid:
    try:
        return _from_frame(pl.scan_parquet(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError("this Parquet file is damaged, or has columns that cannot be read as text") from error


def _from_frame(scan: pl.LazyFrame) -> Grid:
    schema = scan.collect_schema()
    check_size(scan.select(pl.len()).collect().item(), len(schema))
    plain = [
        name
        for name, kind in schema.items()
        if not kind.is_nested() and kind not in (pl.Binary, pl.Object, pl.Duration)
    ]
    body = scan.select(pl.nth(schema.names().index(name)).cast(pl.String).fill_null("") for name in plain).collect()
    cells = pl.concat([pl.DataFrame({name: [name] for name in plain}), body])
    return _grid(cells, pl.int_range(len(cells), eager=True), ".")


def _grid(cells: pl.DataFrame, lines: pl.Series, decimal: str | None) -> Grid:
    if cells.is_empty():
        raise InputError("the file is empty")
    padded = f"^[{_BLANKS}]|[{_BLANKS}]$"
    trimmed = (column.str.strip_chars(_BLANKS) if column.str.contains(padded).any() else column for column in cells)
    # An accent may be a letter's own, or a mark after it.
    trimmed = (column.str.normalize("NFC") if column.str.contains(r"\p{Mn}").any() else column for column in trimmed)
    cells = pl.DataFrame([column.alias(f"c{index}") for index, column in enumerate(trimmed)])
    if cells.select(pl.max_horizontal(pl.all().str.len_chars().max())).item() > MAX_CELL_LENGTH:
        raise _too_long()
    return Grid(cells, lines, decimal)


def _too_long() -> InputError:
    return InputError(f"a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters")
