"""A file's columns as typed values, with the first fault of each row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl

from jais.io.columns import find_columns
from jais.io.dates import Order
from jais.io.grid import read_grid
from jais.io.messages import InputError, Notes, count, quoted
from jais.io.names import header_score, simplified
from jais.io.numbers import Numbers, decimal_votes, is_blank, parse_numbers
from jais.io.sheet import find_sheet

_NOT_NUMBERS = ("symbol", "underlying", "type", "expiry", "date", "time", "exercise", "contract", "barrier_kind")
_SUFFIXES = {"volatility": "%", "rate": "%", "dividend_yield": "%", "maturity": "", "days": ""}
_SUFFIXES |= {"first_fixing": "", "v0": "%", "theta": "%", "xi": "%", "rho": "%", "jump_mean": "%", "jump_std": "%"}


@dataclass(frozen=True)
class Hints:
    """What the user says about a file.

    Attributes:
        values: By role: numbers for the rows that have none.
        dates: By role, "date" or "expiry": day numbers, likewise.
        columns: By role: the column to take.
        units: By role: "percent" or "fraction"; for the maturity, "years" or "days".
        date_order: How to read 01/02/2024.
        decimal: The decimal mark.
        encoding: Of a text file.
        exercise: "american" or "european", for the calls and puts that do not say.
        dividends: Pairs of years and cash, for every row.
        zero_rates: Pairs of years and a rate, which make the curve of every row.
    """

    values: Mapping[str, float] = field(default_factory=dict)
    dates: Mapping[str, int] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    date_order: Order | None = None
    decimal: str | None = None
    encoding: str | None = None
    exercise: str | None = None
    dividends: tuple[tuple[float, float], ...] = ()
    zero_rates: tuple[tuple[float, float], ...] = ()


def flag_for(role: str) -> str:
    return "--" + role.replace("_", "-")


def look_up(words: pl.Series, meanings: Mapping[str, str]) -> np.ndarray:
    """Each word's meaning, or "". Rows share their strings, which a million rows need."""
    places = words.replace_strict(list(meanings), range(len(meanings)), default=len(meanings))
    return np.take(np.array([*meanings.values(), ""], object), places.to_numpy())


class Fields:
    """Reads roles from a file on demand, and records what is wrong with each row."""

    def __init__(self, path: Path, hints: Hints, notes: Notes) -> None:
        named = {simplified(name) for name in hints.columns.values() if name}

        def score(cells: Sequence[str | None]) -> int:
            return header_score(cells) + 2 * len(named & set(map(simplified, cells)))

        self.hints, self.notes = hints, notes
        self.sheet = find_sheet(read_grid(path, score, notes, hints.encoding), score, notes)
        self.columns = find_columns(self.sheet, hints.columns)
        self.sheet = replace(self.sheet, cells=pl.DataFrame())  # Frees the columns that play no role.
        self.size = len(self.columns.rows)
        self.lines = self.sheet.lines[self.columns.rows]
        self.status = np.array(["ok"], object).repeat(self.size)
        self.used: dict[str, str] = {}
        self._votes = {
            role: decimal_votes(cells) for role, cells in self.columns.cells.items() if role not in _NOT_NUMBERS
        }
        self.flag(self.sheet.overlong[self.columns.rows], "malformed_row")

    def __contains__(self, role: str) -> bool:
        return role in self.columns.cells

    def flag(self, where: np.ndarray, status: str) -> None:
        """Record a fault for the rows that have none yet."""
        if where.any():
            self.status[where & (self.status == "ok")] = status

    def text(self, role: str) -> pl.Series:
        """The cells of a role; empty ones if the file has no such column."""
        if role not in self:
            return pl.repeat("", self.size, eager=True)
        if role in self.columns.doubts:
            raise InputError(self.columns.doubts[role])
        if role in self.columns.headers:
            self.used[role] = self.columns.headers[role]
        return self.columns.cells[role]

    def words(self, role: str) -> pl.Series:
        """The cells in lower case, with hyphens between words; empty where blank."""
        cells = self.text(role)
        if role not in self:
            return cells
        words = cells.str.to_lowercase().str.strip_chars(".").str.replace_all(r"[\s_&-]+", "-")
        return pl.repeat("", self.size, eager=True).zip_with(is_blank(cells), words)

    def numbers(self, role: str, *, percent: bool = False) -> Numbers:
        """A column's numbers. `percent` is the unit of the cells without a `%`."""
        if role not in self:
            return Numbers(*(np.broadcast_to(value, self.size) for value in (np.nan, True, False)))
        suffixes = _SUFFIXES.get(role, "kmb")
        return parse_numbers(self.text(role), self._decimal(role), suffixes=suffixes, exponent=-2 if percent else 0)

    def filled(
        self,
        role: str,
        numbers: Numbers,
        default: float | np.ndarray | None = None,
        *,
        needed: np.ndarray | bool = True,
    ) -> np.ndarray:
        """The values, with blanks filled from the role's flag or else `default`. Other gaps flag the `needed` rows."""
        given = self.hints.values.get(role)
        fallback = given if given is not None else default if default is not None else np.nan
        values = np.where(numbers.blank, fallback, numbers.values)
        self.flag(np.isnan(values) & numbers.blank & needed, f"missing_{role}")
        self.flag(np.isnan(values) & ~numbers.blank, f"malformed_{role}")
        if given is not None:
            self.note_flag(role, numbers.blank, f"{given:g}")
        return values

    def note_flag(self, role: str, used: np.ndarray, shown: str) -> None:
        """Say which rows took a flag's value."""
        name = role.replace("_", " ")
        if used.all():
            self.notes.assumptions.append(f"The {name} is {shown}, from {flag_for(role)}.")
        else:
            self.notes.assumptions.append(
                f"The {name} is {shown}, from {flag_for(role)}, for {count(used.sum(), 'row')} without one. "
                f"The file's own comes first; --column {role}= ignores it."
            )

    def taken(self) -> list[str]:
        """Which column was taken for what, among the roles read so far."""
        return [role if name == role else f"{role} = {quoted(name)}" for role, name in self.used.items()]

    def lacks(self, role: str, other_remedy: str = "") -> InputError:
        """The error for a file without a role that every row needs."""
        header = quoted(", ".join(self.sheet.header))
        return InputError(f"no {role} column in {header}: {other_remedy}name it with --column {role}=NAME")

    def _decimal(self, role: str) -> str:
        """The column's own evidence comes first, then that of the other columns."""
        if self.hints.decimal:
            return self.hints.decimal
        points, commas, either = self._votes[role]
        if points == commas:
            points, commas = (sum(votes[index] for votes in self._votes.values()) for index in (0, 1))  # type: ignore[misc]
        if points != commas or either is None:
            return "," if commas > points else "."
        if self.sheet.decimal and self.sheet.decimal in either:
            return self.sheet.decimal
        raise InputError(
            f"in column {quoted(self.columns.headers[role])}, {quoted(either)} may have a decimal mark or a thousands "
            "separator: pass --decimal point or --decimal comma"
        )
