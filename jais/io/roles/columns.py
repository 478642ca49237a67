"""Which column plays which role, with calls and puts that stand side by side put one under the other."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from jais.io.messages import InputError, quoted
from jais.io.roles.catalogue import ENTRY_PRICES, QUOTE_ROLES
from jais.io.roles.names import TICKER_RANK, Side, identify, simplified
from jais.io.roles.sheet import Sheet
from jais.io.roles.symbols import parse_symbols
from jais.io.roles.words import ACCOUNT_WORDS, CURRENCIES, DIRECTION_WORDS, SIGNS, TYPE_WORDS, asset_class
from jais.io.tables.numbers import is_blank, narrow

_Candidate = tuple[int, int]  # The rank of a name, and its column.
_Role = tuple[str, int, Side | None]
_TEXT_ROLES = ("symbol", "underlying", "exercise")
_SIDED = ("side", "positiontype", "transactiontype", "position", "pos")
_EXOTIC = r"^(?:digital|binary|arithmetic|geometric|(?:cash|asset)[-_ ](?:or|dig)|asian|barrier|basket|lookback|knock)"


@dataclass
class Columns:
    """Text cells by role, with one row for each option.

    Attributes:
        cells: The columns, by role.
        headers: What the file calls each.
        places: Where each stands in the sheet.
        rivals: For a date or a time, the name and the cells of each column that could be it, the best first.
        labels: The places of all columns that name a row, the best first.
        doubts: Why a role's column is not certain. It matters only if the role is read.
        rows: Each option's data row in the sheet, from 0.
        side_by_side: Whether each row of the sheet holds a call and a put.
    """

    cells: dict[str, pl.Series] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    places: dict[str, int] = field(default_factory=dict)
    rivals: dict[str, list[tuple[str, pl.Series]]] = field(default_factory=dict)
    labels: list[int] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    side_by_side: bool = False

    @property
    def read(self) -> set[int]:
        return {*self.places.values(), *self.labels}


def find_columns(sheet: Sheet, overrides: Mapping[str, str], *, book: bool = False) -> Columns:
    """`overrides` maps a role to a column's name, to `#3` for a position, or to "" for none."""
    candidates: dict[tuple[str, Side | None], list[_Candidate]] = {}
    chosen = {role: _named(sheet.header, role, name) for role, name in overrides.items()}
    taken = {index for indices in chosen.values() for index in indices}
    for index, name in enumerate(sheet.header):
        if index not in taken and (found := _role_of(name, sheet.cells.to_series(index))):
            role, rank, side = found
            if role not in overrides:
                rank += 100 * (book and simplified(name) in ENTRY_PRICES)
                candidates.setdefault((role, side), []).append((rank, index))
    for role, indices in chosen.items():
        if indices:
            candidates[role, None] = [(0, index) for index in indices]
    _find_by_values(sheet, candidates, overrides)
    if "underlying" not in overrides and not book:
        _find_underlying(candidates)
    if ("type", None) not in candidates:
        _split_repeated(sheet, candidates)

    sides: list[Side | None] = [side for side in ("call", "put") if any(key[1] == side for key in candidates)]
    if ("type", None) in candidates or not sides:
        sides = [None]
    height = len(sheet.cells)
    columns = Columns(rows=np.repeat(np.arange(height), len(sides)), side_by_side=len(sides) == 2)
    columns.labels = [index for _, index in sorted(candidates.get(("symbol", None), []), key=lambda c: c[0] % 100)]
    interleaved = np.arange(height * len(sides)).reshape(len(sides), height).T.ravel()
    for role in dict.fromkeys(role for role, _ in candidates):
        options = [candidates.get((role, side)) or candidates.get((role, None)) for side in sides]
        picks = [min(found)[1] if found else None for found in options]
        if doubt := next(filter(None, (_doubt(sheet, role, found) for found in options if found)), None):
            columns.doubts[role] = doubt
        if any(pick is not None for pick in picks):
            parts = [pl.repeat("", height, eager=True) if i is None else sheet.cells.to_series(i) for i in picks]
            cells = (pl.concat(parts).gather(interleaved) if columns.side_by_side else parts[0]).fill_null("")
            cells = cells if role in _TEXT_ROLES else narrow(cells)
            columns.cells[role], columns.places[role] = cells, next(i for i in picks if i is not None)
            columns.headers[role] = " and ".join(dict.fromkeys(sheet.header[i] for i in picks if i is not None))
    for role in ("expiry", "date", "time"):
        places = [index for _, index in sorted(candidates.get((role, None), []))]
        columns.rivals[role] = [
            (sheet.header[i], sheet.cells.to_series(i).gather(columns.rows).fill_null("")) for i in places
        ]
    if sides != [None]:
        columns.cells["type"] = pl.Series(sides).gather(np.tile(np.arange(len(sides)), height))
    return columns


def _find_by_values(
    sheet: Sheet, candidates: dict[tuple[str, Side | None], list[_Candidate]], overrides: Mapping[str, str]
) -> None:
    """A column that holds only calls and puts is the type, and one of options' symbols the symbol, by any name."""
    if any(side for _, side in candidates):
        return
    owners = {index: role for (role, _), found in candidates.items() for _, index in found}
    for index, cells in enumerate(sheet.cells):
        sample = cells.head(2000).filter(~is_blank(cells.head(2000)))
        if owners.get(index) in overrides or sample.is_empty() or not sample.str.contains("[A-Za-z]").all():
            continue
        words = set(sample.str.to_lowercase().str.strip_chars(".").unique())
        has_terms = min(candidates.get(("symbol", None), [(0, 0)]))[0] < 0
        # A lone C or P could be a rating or a ticker.
        is_type = words <= TYPE_WORDS.keys() and (len(words) > 1 or len(min(words)) > 2)
        if is_type and "type" not in overrides and min(candidates.get(("type", None), [(200, 0)]))[0] >= 200:
            role, rank = "type", 100
        elif index not in owners and "symbol" not in overrides and not has_terms:
            role, rank, _ = _as_symbol(sample, 60, None)
            if rank > 0:
                continue
        else:
            continue
        if index in owners:
            key = owners[index], None
            candidates[key] = [each for each in candidates[key] if each[1] != index]
            if not candidates[key]:
                del candidates[key]
        candidates.setdefault((role, None), []).append((rank, index))


def _named(header: Sequence[str], role: str, name: str) -> list[int]:
    if not name:
        return []
    if (position := re.fullmatch(r"#(\d{1,4})", name)) and 1 <= int(position[1]) <= len(header):
        return [int(position[1]) - 1]
    exact = [index for index, other in enumerate(header) if other == name]
    loose = [index for index, other in enumerate(header) if simplified(other) == simplified(name) != ""]
    if not exact and not loose:
        raise InputError(
            f"--column {role}: no column is named {quoted(name)}; the header is {quoted(', '.join(header))}"
        )
    return exact or loose


def _role_of(name: str, cells: pl.Series) -> _Role | None:
    """The role that a name suggests, unless the cells show that it means something else here."""
    found = identify(name)
    sample = cells.filter(~is_blank(cells)).head(1000)
    if found is None or (sample.is_empty() and found[1] > 0):
        return None
    role, rank, side = found

    def mostly(pattern: str) -> bool:
        return bool(sample.str.contains(pattern).sum() > len(sample) / 2)

    if simplified(name) == "vol" and mostly(r"^(?:\d+|[1-9]\d{0,2}(?:[,. ]\d{3})+|\d+[.,]0*|.*[kKmM])$"):
        return None  # Volume.
    if role == "market_value" and len(sample) and sample.is_in(list(CURRENCIES)).all():
        return "currency", 50, side  # Its amounts stand beside it, under no name.
    if role in ("type", "exercise", "contract", "quantity", "direction", "asset_class") or simplified(name) == "option":
        return _by_words(simplified(name), sample, *found)
    if simplified(name).rstrip("s") in ("call", "put") and mostly(r"^\p{Sc}?[\d,.]+$"):
        return "last", 50, "call" if simplified(name)[0] == "c" else "put"
    if role == "symbol":
        return _as_symbol(sample, rank, side)
    if role == "expiry" and mostly(r"^\d{0,3}(?:[.,]\d+)?$|^\d+ ?[dDwWmMyY]$"):
        return "maturity", 50, side
    if role == "time" and mostly(r"^\d?(?:[.,]\d+)?$"):
        return "maturity", 60, side
    if role == "maturity" and mostly(r"\d[-/.]\d+[-/.]\d|[A-Za-z]{3}.*\d|^\d{5,}"):
        return "expiry", 50, side
    if role == "underlying" and mostly(r"^\p{Sc}?[\d ,.']+$"):
        return "spot", 50, side
    return found


def _by_words(name: str, sample: pl.Series, role: str, rank: int, side: Side | None) -> _Role | None:
    """Names such as `type`, `style`, `side` and `contract` mean different things in different files."""
    words = sample.str.to_lowercase().str.strip_chars(".")
    # Under "Type", an S alone may be a stock.
    sided = words.is_in([*DIRECTION_WORDS, *(SIGNS if name in _SIDED[:3] else [])])
    if sided.sum() > len(words) / 2 and (role == "direction" or name in _SIDED or (words != "s").any()):
        return "direction", rank, side
    if role in ("quantity", "direction"):
        return role, rank, side
    if words.is_in(list(TYPE_WORDS)).any():
        return "type", rank + 50 * (role != "type"), side
    if words.str.contains(_EXOTIC).any():
        return "contract", rank, side
    if role == "exercise" or words.str.contains("^(?:european|american|vanilla)").any():
        return "exercise", rank + 50 * (role != "exercise"), side
    if role != "asset_class" and len(words) and words.is_in(ACCOUNT_WORDS).all():
        return None
    classes = sum(bool(asset_class(word)) for word in words if len(word) < 25)
    if role == "asset_class" or (classes > len(words) / 2 if role != "type" else classes):
        return "asset_class", rank + 50 * (role != "asset_class"), side
    if role != "type":
        return _as_symbol(sample, 50, side)
    return (role, 200, side) if name in ("type", "iscall") else None


def _as_symbol(sample: pl.Series, rank: int, side: Side | None) -> _Role:
    """Symbols that hold an option's terms rank first, below zero."""
    return "symbol", rank - 100 * parse_symbols(sample.head(200))["type"].is_not_null().any(), side


def _find_underlying(candidates: dict[tuple[str, Side | None], list[_Candidate]]) -> None:
    """Beside a column of option symbols, a plain `symbol` or `ticker` names the underlying."""
    symbols = candidates.get(("symbol", None), [])
    tickers = [(rank, index) for rank, index in symbols if 0 <= rank <= TICKER_RANK]
    if tickers and min(symbols)[0] < 0:
        candidates.setdefault(("underlying", None), tickers)


def _split_repeated(sheet: Sheet, candidates: dict[tuple[str, Side | None], list[_Candidate]]) -> None:
    """Quotes whose names stand on both sides of the strike are calls on one side and puts on the other."""
    if ("strike", None) not in candidates:
        return
    _, strike = min(candidates["strike", None])
    quotes = [found for role in QUOTE_ROLES for found in candidates.get((role, None), [])]
    names = [simplified(re.sub(r"[._]1$", "", sheet.header[index])) for _, index in quotes]
    repeated = sorted(index for (_, index), name in zip(quotes, names, strict=True) if names.count(name) == 2)
    if not repeated:
        return
    middle = strike if repeated[0] < strike < repeated[-1] else repeated[len(repeated) // 2] - 0.5
    first_word = re.search(r"\b(call|put)s?\b", " ".join([*sheet.header, *sheet.remarks]).lower())
    left, right = ("put", "call") if first_word and first_word[1] == "put" else ("call", "put")
    for role in (*QUOTE_ROLES, "symbol"):
        found = candidates.get((role, None), [])
        if role != "symbol" or len(found) == 2:
            for rank, index in candidates.pop((role, None), []):
                candidates.setdefault((role, left if index < middle else right), []).append((rank, index))  # type: ignore[arg-type]


def _doubt(sheet: Sheet, role: str, candidates: list[_Candidate]) -> str | None:
    rank, index = min(candidates)
    for other_rank, other in candidates:
        tied = other_rank == rank and role not in _TEXT_ROLES
        if tied and not sheet.cells.to_series(other).equals(sheet.cells.to_series(index)):
            return (
                f"columns {index + 1} ({quoted(sheet.header[index])}) and {other + 1} could both be the {role}: "
                f"choose one with --column {role}=#{index + 1}"
            )
    return None
