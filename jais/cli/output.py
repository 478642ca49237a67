"""Where results may go, and what a terminal is shown."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from jais.core.files import abandon_drafts
from jais.io.causes import cause
from jais.io.messages import InputError, Notes, count, printable

LEFT_ALIGNED = ("symbol", "underlying", "contract", "type", "measure", "status", "cause", "currency", "model")

_UNSUPPORTED = (".xls", ".ods")


def check_outputs(outputs: Mapping[str, Path | None], *inputs: Path) -> None:
    """By their flags. Refuse before any work is done, rather than after."""
    taken: dict[str, str] = {}
    for flag, path in outputs.items():
        if str(path) == "-" and flag != "--output":
            raise InputError(f"{flag} takes a file name")
        if path is not None and str(path) != "-":
            if (other := taken.setdefault(os.path.realpath(path), flag)) != flag:
                raise InputError(f"{flag} and {other} name the same file")
            try:
                _check_destination(path, inputs)
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}") from error


def _check_destination(path: Path, inputs: Sequence[Path]) -> None:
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
        raise InputError(f"cannot write {path.suffix} files: use .csv, .tsv, .xlsx, .parquet or .json")


def abandon_output() -> None:
    """For a process that is about to end: leave no unfinished file, and restore the cursor."""
    abandon_drafts()
    with contextlib.suppress(OSError):
        if os.isatty(2):
            os.write(2, b"\x1b[?25h\n")


@contextlib.contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], object]]:
    """A function that advances a bar, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda rows: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Pricing", total=total)
        yield lambda rows: progress.advance(task, rows)


def show_table(columns: Mapping[str, Sequence[str]]) -> None:
    """Print text columns for a person."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    heads = [Column(name, justify="left" if name in LEFT_ALIGNED else "right", overflow="fold") for name in columns]
    table = Table(*heads, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for row in zip(*columns.values(), strict=True):
        table.add_row(*(Text(printable(cell, 40)) for cell in row))
    # Folding a number over two lines is worse than a line that is too long.
    console = Console(width=10_000)
    with console.capture() as captured:
        console.print(table)
    print(captured.get().encode(console.encoding, "replace").decode(console.encoding), end="")


def summary_lines(statuses: pl.Series, lines: np.ndarray, notes: Notes) -> list[str]:
    """The counts by status and their causes, then the columns taken, the assumptions and the warnings."""
    table = pl.DataFrame({"status": statuses, "line": lines})
    groups = table.group_by("status").agg(pl.len(), pl.first("line")).sort("len", "status", descending=[True, False])
    counts = [
        f"{size:,} {status}" + ("" if status == "ok" else f" (first on line {line})")
        for status, size, line in groups.rows()
    ]
    return [
        f"{count(len(statuses), 'row')}: {', '.join(counts)}.",
        *(f"  {status}: {cause(status)}." for status in groups["status"] if status != "ok"),
        f"Columns: {', '.join(notes.columns)}.",
        *note_lines(notes),
    ]


def note_lines(notes: Notes) -> list[str]:
    return [
        "Assumptions:",
        *(f"  {line}" for line in notes.assumptions),
        *(f"Warning: {line}" for line in notes.warnings),
    ]


def tell(*lines: str) -> None:
    """Print to standard error, which keeps a pipe's data clean."""
    with contextlib.suppress(BrokenPipeError):
        for line in lines:
            print(printable(line), file=sys.stderr)
