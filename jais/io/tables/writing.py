"""Writing tables: to a file, all at once or not at all, or to a pipe."""

import contextlib
import io
import math
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

import polars as pl

from jais.core.files import atomic
from jais.io.messages import InputError

_SHEET_ROWS = 2**20
_FORMULA = r"^([=+\-@\t\r])"


@contextlib.contextmanager
def output_file(path: Path) -> Iterator[IO[bytes]]:
    """`atomic`, with errors in the user's terms."""
    try:
        with atomic(path) as stream:
            yield stream
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


@contextlib.contextmanager
def standard_output() -> Iterator[IO[bytes]]:
    """A reader that leaves early, as `head` does, is no fault."""
    try:
        yield sys.stdout.buffer
        sys.stdout.flush()
    except BrokenPipeError:
        pass
    except OSError as error:
        raise InputError(f"cannot write to standard output: {error.strerror}") from error


def write_table(table: pl.DataFrame, path: str | os.PathLike[str] | None) -> None:
    """At full precision, in the format that the extension names; as CSV to standard output without a path."""
    if path is None:
        with standard_output() as stream:
            _write_text(table, stream, ",")
        return
    with output_file(Path(path)) as stream:
        match Path(path).suffix.lower():
            case ".parquet":
                table.write_parquet(stream)
            case ".json":
                table.write_json(stream)  # type: ignore[call-overload]
            case ".xlsx":
                write_workbook({"table": table}, stream)
            case suffix:
                _write_text(table, stream, "\t" if suffix == ".tsv" else ",")


def write_workbook(tables: Mapping[str, pl.DataFrame], stream: IO[bytes]) -> None:
    """A sheet for each. Text is written as text, whatever it looks like."""
    import xlsxwriter

    if any(len(table) >= _SHEET_ROWS for table in tables.values()):
        raise InputError(f"a sheet holds under {_SHEET_ROWS:,} rows: write .csv or .parquet")
    # The archive is built in memory, since a pipe cannot seek.
    with xlsxwriter.Workbook(archive := io.BytesIO(), {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for place, column in enumerate(table):
                sheet.set_column(place, place, max(len(column.name) + 2, 12))
                sheet.write_string(0, place, column.name, bold)
                for row, cell in enumerate(column, 1):
                    if isinstance(cell, int | float) and math.isfinite(cell):
                        sheet.write_number(row, place, cell)
                    elif cell is not None:
                        sheet.write_string(row, place, str(cell))
    stream.write(archive.getvalue())


def _write_text(table: pl.DataFrame, stream: IO[bytes], separator: str) -> None:
    # A leading apostrophe stops a spreadsheet from running text as a formula.
    inert = table.with_columns(
        column.cast(pl.String).str.replace(_FORMULA, "'${1}")
        for column in table
        if column.dtype in (pl.String, pl.Categorical, pl.Enum)
    )
    header = pl.Series(table.columns, dtype=pl.String).str.replace(_FORMULA, "'${1}")
    stream.write(header.to_frame().transpose().write_csv(separator=separator, include_header=False).encode())
    for start in range(0, len(table), 50_000):
        stream.write(inert.slice(start, 50_000).write_csv(separator=separator, include_header=False).encode())
