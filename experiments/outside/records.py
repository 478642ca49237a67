"""The yardstick's runs, as rows of a CSV file."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TextIO

from experiments.outside.cases import Answer


class Record(NamedTuple):
    """One run. `seconds` is NaN if its process did not live to finish it."""

    problem: str
    method: str
    budget: int
    seed: int
    seconds: float
    answer: Answer


_HEADER = (*Record._fields[:-1], *Answer._fields)
_TYPES = (*list(Record.__annotations__.values())[:-1], *Answer.__annotations__.values())


def write_rows(stream: TextIO, records: Iterable[Record]) -> None:
    rows = ((*record[:-1], *record.answer) for record in records)
    csv.writer(stream, lineterminator="\n").writerows(
        [f"{cell:.10g}" if isinstance(cell, float) else cell for cell in row] for row in rows
    )


def read_rows(lines: Iterable[str]) -> list[Record]:
    rows = ([parse(cell) for parse, cell in zip(_TYPES, row, strict=True)] for row in csv.reader(lines))
    return [Record(*row[: -len(Answer._fields)], Answer(*row[-len(Answer._fields) :])) for row in rows]


def save(path: Path, records: Iterable[Record]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8") as stream:
        print(*_HEADER, sep=",", file=stream)
        write_rows(stream, records)


def load(path: Path) -> list[Record]:
    return read_rows(path.read_text(encoding="utf-8").splitlines()[1:]) if path.exists() else []
