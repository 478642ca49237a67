"""Writing results: to a file, a pipe or a terminal."""

import contextlib
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO

import polars as pl

from jais.cli.messages import InputError, Notes, count, printable

_UNSUPPORTED = (".xlsx", ".xls", ".ods")


def check_destination(path: Path, *inputs: Path) -> None:
    """Refuse before any work is done, rather than after."""
    for source in inputs:
        with contextlib.suppress(OSError):
            read = os.fstat(0) if str(source) == "-" else source.stat()
            if path.is_file() and os.path.samestat(path.stat(), read):
                raise InputError(f"{path} is an input file: choose another name for the output")
    if path.is_dir():
        raise InputError(f"{path} is a folder: give the output a file name")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.suffix.lower() in _UNSUPPORTED:
        raise InputError(f"cannot write {path.suffix} files: use .csv, .tsv, .parquet or .json")


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose bytes appear at `path` all at once, or not at all."""
    try:
        if path.exists() and not path.is_file():
            # A device or a named pipe must be written to, not replaced.
            with path.open("wb") as stream:
                yield stream
            return
        target = path.resolve()
        draft = target.with_name(f".{secrets.token_hex(6)}.jais-partial")
        try:
            with draft.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def write_table(table: pl.DataFrame, path: Path | None) -> None:
    """At full precision, in the format that the extension names; as CSV to standard output without a path."""
    if path is None:
        sys.stdout.flush()
        _write_text(table, sys.stdout.buffer, ",")
        sys.stdout.buffer.flush()
        return
    with atomic(path) as stream:
        match path.suffix.lower():
            case ".parquet":
                table.write_parquet(stream)
            case ".json":
                table.write_json(stream)  # type: ignore[call-overload]
            case suffix:
                _write_text(table, stream, "\t" if suffix == ".tsv" else ",")


def _write_text(table: pl.DataFrame, stream: IO[bytes], separator: str) -> None:
    # A leading apostrophe stops a spreadsheet from running text as a formula.
    inert = table.with_columns(pl.col(pl.String).str.replace(r"^([=+\-@\t\r])", "'${1}"))
    for start in range(0, len(table), 50_000):
        stream.write(inert.slice(start, 50_000).write_csv(separator=separator, include_header=not start).encode())


def show_table(columns: Mapping[str, Sequence[str]], left: Sequence[str] = ()) -> None:
    """Print text columns for a person. Those named in `left` are aligned left."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    heads = [Column(name, justify="left" if name in left else "right", overflow="fold") for name in columns]
    table = Table(*heads, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for row in zip(*columns.values(), strict=True):
        table.add_row(*(Text(printable(cell, 40)) for cell in row))
    Console().print(table)


def summary_lines(statuses: pl.Series, lines: Sequence[int], notes: Notes) -> list[str]:
    """The counts by status, then the columns taken, the assumptions and the warnings."""
    table = pl.DataFrame({"status": statuses, "line": lines})
    groups = table.group_by("status").agg(pl.len(), pl.first("line")).sort("len", "status", descending=[True, False])
    counts = [
        f"{size:,} {status}" + ("" if status == "ok" else f" (first on line {line})")
        for status, size, line in groups.rows()
    ]
    return [
        f"{count(len(statuses), 'row')}: {', '.join(counts)}.",
        f"Columns: {', '.join(notes.columns)}.",
        "Assumptions:",
        *(f"  {line}" for line in notes.assumptions),
        *(f"Warning: {line}" for line in notes.warnings),
    ]


def tell(*lines: str) -> None:
    """Print to standard error, which keeps a pipe's data clean."""
    for line in lines:
        print(printable(line), file=sys.stderr)
