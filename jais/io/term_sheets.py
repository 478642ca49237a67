"""A note's terms, from a TOML file."""

import dataclasses
import datetime
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from jais.finance import Autocallable
from jais.finance.models.correlation import correlation_matrix
from jais.io.chains.calendars import DAYS_PER_YEAR
from jais.io.messages import InputError, quoted

_NEEDED = ("dates", "initial", "coupon", "coupon_barrier", "knock_in")
_NUMBERS = ("coupon", "coupon_barrier", "knock_in", "strike", "notional")
_SWITCHES = ("memory", "knock_in_on_any_date")
_KEYS = ("contract", "dates", "initial", *_NUMBERS, "trigger", *_SWITCHES, "correlation", "past_fixings")


@dataclasses.dataclass(frozen=True)
class TermSheet:
    """`dates` are those ahead, as the file gives them."""

    note: Autocallable
    underlyings: list[str]
    correlation: Any
    dates: list[str]


def is_term_sheet(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def read_term_sheet(path: Path, today: datetime.date | None) -> TermSheet:
    try:
        terms = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}") from error
    try:
        return _sheet(terms, today)
    except (ValueError, OverflowError) as error:
        raise InputError(f"in {path}, {error}") from error


def _sheet(terms: dict[str, Any], today: datetime.date | None) -> TermSheet:
    if unknown := [key for key in terms if key not in _KEYS]:
        raise ValueError(f"{quoted(unknown[0])} is not a term: they are {', '.join(_KEYS)}")
    if str(terms.get("contract")).strip().lower() != "autocallable":
        raise ValueError('a term sheet needs the line contract = "autocallable"')
    initial, fixings = (_by_name(key, terms.get(key, {})) for key in ("initial", "past_fixings"))
    needed = [*_NEEDED, *["correlation"] * (len(initial) > 1)]
    if missing := [key for key in needed if terms.get(key) in (None, {}, [])]:
        raise ValueError(f"these terms are missing: {', '.join(missing)}")
    if wrong := [key for key in _SWITCHES if not isinstance(terms.get(key, True), bool)]:
        raise ValueError(f"{wrong[0]} must be true or false")
    past = [_numbers(f"past_fixings of {quoted(name)}", fixings.get(name, []), (1,)) for name in initial]
    if fixings.keys() - initial.keys() or len(set(map(len, past))) > 1:
        raise ValueError("past_fixings needs a list of one length for each name in initial")
    note = Autocallable(
        _years(terms["dates"], today),
        [_numbers(f"initial of {quoted(name)}", level, (0,)) for name, level in initial.items()],
        trigger=_numbers("trigger", terms.get("trigger", 1.0), (0, 1)),
        past_fixings=np.transpose(past),
        **{key: _numbers(key, terms[key], (0,)) for key in _NUMBERS if key in terms},
        **{key: terms[key] for key in _SWITCHES if key in terms},
    )
    correlation = correlation_matrix(_numbers("correlation", terms.get("correlation", 0.0), (0, 2)), len(initial))
    return TermSheet(note, list(initial), correlation, list(map(str, terms["dates"][len(past[0]) :])))


def _by_name(key: str, table: Any) -> dict[str, Any]:
    if not isinstance(table, dict) or len({name.upper() for name in table}) < len(table):
        raise ValueError(f"{key} must be a table with each underlying once, such as {key} = {{ ACME = ... }}")
    return {name.upper(): value for name, value in table.items()}


def _numbers(key: str, value: Any, num_axes: tuple[int, ...]) -> Any:
    cells = np.array(value, object)
    if cells.ndim not in num_axes or any(type(cell) not in (int, float) for cell in cells.ravel()):
        forms = ("a number", "a list of numbers", "a matrix")
        raise ValueError(f"{key} must be {' or '.join(forms[each] for each in num_axes)}, without quotes")
    return cells.astype(float) if cells.ndim else float(value)


def _years(dates: Any, today: datetime.date | None) -> Any:
    if not isinstance(dates, list) or not all(type(each) is datetime.date for each in dates):
        return _numbers("dates, unless all are like 2027-03-15,", dates, (1,))
    if today is None:
        raise ValueError("the dates need a valuation date: pass --date YYYY-MM-DD")
    return np.array([(each - today).days / DAYS_PER_YEAR for each in dates])
