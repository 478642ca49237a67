"""What a command tells its user besides the result."""

from dataclasses import dataclass, field
from typing import SupportsInt


class InputError(Exception):
    """The input cannot be used. The message is one line that names the cause and the remedy."""


class JobError(Exception):
    """Another process of the same job has failed."""


@dataclass
class Notes:
    """Lines for the summary, collected as a command works."""

    columns: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def printable(text: str, limit: int | None = None) -> str:
    """Text from a file on one line, without the control characters that could steer a terminal."""
    clean = "".join(character if character.isprintable() else " " for character in text[: limit and limit + 1])
    return clean if limit is None or len(clean) <= limit else clean[: limit - 1] + "…"


def quoted(text: str) -> str:
    return f'"{printable(text, 60)}"'


def listed(faults: list[str]) -> str:
    if len(faults) == 1:
        return faults[0]
    return f"{len(faults)} things are needed. " + " ".join(f"({at}) {fault}." for at, fault in enumerate(faults, 1))


def count(number: SupportsInt, noun: str) -> str:
    """
    >>> count(1, "row"), count(7827, "row")
    ('1 row', '7,827 rows')
    """
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"
