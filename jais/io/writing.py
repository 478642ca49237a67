"""Writing tables: to a file, all at once or not at all, or to a pipe."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import polars as pl

from jais.core.files import atomic
from jais.io.messages import InputError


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
            case suffix:
                _write_text(table, stream, "\t" if suffix == ".tsv" else ",")


def _write_text(table: pl.DataFrame, stream: IO[bytes], separator: str) -> None:
    # A leading apostrophe stops a spreadsheet from running text as a formula.
    inert = table.with_columns(pl.col(pl.String).str.replace(r"^([=+\-@\t\r])", "'${1}"))
    for start in range(0, len(table), 50_000):
        stream.write(inert.slice(start, 50_000).write_csv(separator=separator, include_header=not start).encode())
