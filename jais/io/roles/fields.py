"""A file's columns as typed values, with the first fault of each row."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from jais.finance.terms import RANGES
from jais.io.messages import InputError, Notes, count, listed, quoted
from jais.io.roles.catalogue import ROLES, SUFFIXES
from jais.io.roles.columns import find_columns
from jais.io.roles.hints import Hints, check_names, flag_for
from jais.io.roles.names import header_score, simplified
from jais.io.roles.sections import positions_table
from jais.io.roles.sheet import find_sheet
from jais.io.tables.grid import Source, read_grid
from jais.io.tables.numbers import Numbers, decimal_votes, is_blank, parse_numbers


def look_up(words: pl.Series, meanings: Mapping[str, str]) -> np.ndarray:
    """Each word's meaning, or "". Rows share their strings, which a million rows need."""
    places = words.replace_strict(list(meanings), range(len(meanings)), default=len(meanings))
    return np.take(np.array([*meanings.values(), ""], object), places.to_numpy())


class Fields:
    """Reads roles from a file on demand, and records what is wrong with each row."""

    def __init__(self, source: Source, hints: Hints, notes: Notes, *, book: bool = False) -> None:
        named = {simplified(name) for name in hints.columns.values() if name}

        def score(cells: Sequence[str | None]) -> int:
            return header_score(cells) + 2 * len(named & set(map(simplified, cells)))

        self.hints, self.notes, self.book = hints, notes, book
        grid = read_grid(source, score, notes, hints.encoding)
        self.sheet = find_sheet(positions_table(grid, notes) if book else grid, score, notes)
        self.columns = find_columns(self.sheet, hints.columns, book=book)
        if not book:
            self.sheet = replace(self.sheet, cells=pl.DataFrame())  # Frees the columns that play no role.
        self.size = len(self.columns.rows)
        self.lines = self.sheet.lines[self.columns.rows]
        self.status = np.array(["ok"], object).repeat(self.size)
        self.used: dict[str, str] = {}
        self.gaps: dict[str, np.ndarray] = {}  # By role, the rows that need it and have none.
        self.corrected: dict[str, np.ndarray] = {}  # By role, numbers in place of their cells', or NaN.
        self.questions: list[str] | None = None
        self._names: pl.Series | None = None
        self._votes = {
            role: decimal_votes(cells) for role, cells in self.columns.cells.items() if ROLES[role].parser in SUFFIXES
        }
        self.flag(self.sheet.overlong[self.columns.rows], "malformed_row")
        if not book:
            self._warn_of_short_rows()

    def __contains__(self, role: str) -> bool:
        return role in self.columns.cells

    def has(self, role: str) -> bool:
        """Whether a cell or a flag gives it."""
        return not is_blank(self.peek(role)).all() or role in self.hints.values or role in self.hints.named

    def keep(self, where: np.ndarray) -> None:
        """Drop the other rows, which are no options or positions."""
        if not where.any():
            raise InputError("the file has a header but no rows")
        self.columns.cells = {role: cells.filter(where) for role, cells in self.columns.cells.items()}
        self.columns.rows, self.lines, self.status = self.columns.rows[where], self.lines[where], self.status[where]
        self.size, rivals = len(self.lines), self.columns.rivals.items()
        self.columns.rivals = {role: [(name, cells.filter(where)) for name, cells in own] for role, own in rivals}
        self.corrected = {role: values[where] for role, values in self.corrected.items()}
        if self.book:
            self._warn_of_short_rows()

    def put(self, role: str, values: np.ndarray) -> None:
        """Numbers that other rows give, as if they stood in a column."""
        cells = pl.Series(values).fill_nan(None).cast(pl.String).fill_null("")
        self.columns.cells[role] = cells.str.replace(".", self.hints.decimal or ".", literal=True)
        self._votes[role] = (1, 0, None)

    def name_rows(self, underlyings: pl.Series) -> None:
        """For the flags that take NAME=X."""
        self._names = underlyings
        for role, values in self.hints.named.items():
            check_names(role, values, underlyings)

    def given(self, role: str, *, for_all: np.ndarray | bool = True) -> np.ndarray:
        """What the role's flag gives each row, or NaN. A value without a name is only for the rows `for_all`."""
        values = np.where(for_all, self.hints.values.get(role, np.nan), np.full(self.size, np.nan))
        if role not in self.hints.named or self._names is None:
            return values
        own = self._names.replace_strict(self.hints.named[role], default=None, return_dtype=pl.Float64).to_numpy()
        return np.where(np.isnan(own), values, own)

    def flag(self, where: np.ndarray, status: str) -> None:
        """Record a fault for the rows that have none yet."""
        if where.any():
            self.status[where & (self.status == "ok")] = status

    def peek(self, role: str) -> pl.Series:
        """The cells of a role; empty ones if the file has no such column."""
        return self.columns.cells[role] if role in self else pl.repeat("", self.size, eager=True)

    def text(self, role: str) -> pl.Series:
        """`peek`, for a result that rests on them."""
        if role in self.columns.doubts:
            self.ask(self.columns.doubts[role])
        if role in self.columns.headers:
            self.used[role] = self.columns.headers[role]
        return self.peek(role)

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
        suffixes = SUFFIXES[ROLES[role].parser]
        cells = self.text(role).str.replace(r"(?i)(\d) ?d(?:ays?|te)?$", "${1}") if role == "days" else self.text(role)
        mark = self._decimal(self._votes[role], self.columns.headers.get(role, role))
        found = parse_numbers(cells, mark, suffixes=suffixes, exponent=-2 if percent else 0)
        if role not in self.corrected:
            return found
        return replace(found, values=np.where(np.isnan(self.corrected[role]), found.values, self.corrected[role]))

    def amounts(self, texts: Sequence[str]) -> np.ndarray:
        """Numbers from outside the columns, or NaN."""
        cells = pl.Series(texts, dtype=pl.String)
        return parse_numbers(cells, self._decimal(decimal_votes(cells), "of totals")).values

    def filled(
        self,
        role: str,
        numbers: Numbers,
        default: float | np.ndarray | None = None,
        *,
        needed: np.ndarray | bool = True,
        for_all: np.ndarray | bool = True,
    ) -> np.ndarray:
        """The values, with blanks filled from the role's flag or else `default`. Other gaps flag the `needed` rows."""
        given = self.given(role, for_all=for_all)
        fallback = np.where(np.isnan(given), np.nan if default is None else default, given)
        values = np.where(numbers.blank, fallback, numbers.values)
        self.gaps[role] = np.isnan(values) & numbers.blank & needed
        self.flag(self.gaps[role], f"missing_{role}")
        self.flag(np.isnan(values) & ~numbers.blank, f"malformed_{role}")
        # A row that has no use for a positive term may say 0.
        is_checked = ~np.isnan(values) & (needed | (ROLES[role].range != "positive"))
        self.flag(is_checked & ~np.asarray(RANGES[ROLES[role].range](values)), f"invalid_{role}")
        own = ~np.isnan(self.given(role, for_all=False))
        if role in self.hints.values:
            self.note_flag(role, numbers.blank & ~own & ~np.isnan(given), f"{self.hints.values[role]:g}")
        if own.any():
            self.note_flag(role, numbers.blank & own, "by name")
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

    def ask(self, question: str) -> None:
        """Refuse the file. Within `gathering`, the caller goes on with any reading, so that all is asked at once."""
        if self.questions is None:
            raise InputError(question)
        self.questions.append(question)

    def lacks(self, role: str, other_remedy: str = "") -> None:
        """`ask` for a role that every row needs."""
        is_shown = any(" column in " in each for each in self.questions or [])
        header = "" if is_shown else f" in {quoted(', '.join(self.sheet.header))}"
        self.ask(f"no {role} column{header}: {other_remedy}name it with --column {role}=NAME")

    @contextlib.contextmanager
    def gathering(self) -> Iterator[list[str]]:
        """At its end, one `InputError` lists all that was asked within it."""
        questions: list[str] = []
        self.questions = questions
        try:
            yield questions
        except InputError as error:
            questions.append(str(error))
        finally:
            self.questions = None
        if questions:
            raise InputError(listed(list(dict.fromkeys(questions))))

    @contextlib.contextmanager
    def only_checking(self, is_check: bool) -> Iterator[list[str]]:
        """If what is read within it only checks other columns, its questions and its notes are dropped."""
        doubts: list[str] = []
        before = self.questions, self.notes.assumptions, self.used
        if is_check:
            self.questions, self.notes.assumptions, self.used = doubts, [], {}
        try:
            yield doubts
        finally:
            self.questions, self.notes.assumptions, self.used = before

    def _warn_of_short_rows(self) -> None:
        is_short = self.sheet.short[self.columns.rows]
        self.flag(is_moved := is_short & self.sheet.misaligned[self.columns.rows], "shifted_row")
        if len(lines := np.unique(self.lines[is_short & ~is_moved])):
            self.notes.warnings.append(
                f"{count(len(lines), 'row')} had fewer cells than the header, first on line {lines[0]}. "
                "The missing cells were taken to be the last ones."
            )

    def _decimal(self, votes: tuple[int, int, str | None], name: str) -> str:
        """The column's own evidence comes first, then that of the other columns."""
        if self.hints.decimal:
            return self.hints.decimal
        points, commas, either = votes
        if points == commas:
            points, commas = (sum(each[index] for each in self._votes.values()) for index in (0, 1))  # type: ignore[misc]
        if points != commas or either is None:
            return "," if commas > points else "."
        if self.sheet.decimal and self.sheet.decimal in either:
            return self.sheet.decimal
        if not any("--decimal" in each for each in self.questions or []):
            self.ask(
                f"in column {quoted(name)}, {quoted(either)} may have a decimal mark or a thousands "
                "separator: pass --decimal point or --decimal comma"
            )
        return "."
