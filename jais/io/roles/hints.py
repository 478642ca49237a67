"""What the user says about a file, and the checks of it."""

import datetime
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
import polars as pl

from jais.finance.terms import RANGES
from jais.io.messages import InputError, printable, quoted
from jais.io.roles.catalogue import ROLES, Role
from jais.io.roles.markets import without_market
from jais.io.tables.clocks import parse_clocks
from jais.io.tables.dates import Order, parse_date
from jais.io.tables.numbers import parse_numbers

_NAMES_SHOWN = 8
UNITS = {name: role.units for name, role in ROLES.items() if role.units}
# Flags that have no column.
_FLAGS = {"dividend": Role(range="non-negative"), "fx": Role(range="positive"), "zero_rate": ROLES["rate"]}
_FLAGS |= {"vol_of_vol": ROLES["volatility"], "spot_vol_correlation": ROLES["rho"], "level": Role(parser="fraction")}
_RANGE_FAULTS = {"positive": "be positive", "non-negative": "not be negative", "between −1 and 1": "be from -1 to 1"}


@dataclass(frozen=True)
class Hints:
    """What the user says about a file.

    Attributes:
        values: By role: numbers for the rows that have none.
        named: By role, then by underlying: likewise.
        dates: By role, "date" or "expiry": as text, likewise.
        columns: By role: the column to take.
        units: By role: one of `UNITS`.
        date_order: How to read 01/02/2024.
        decimal: The decimal mark.
        encoding: Of a text file.
        exercise: "american" or "european", for the calls and puts that do not say.
        type: For the rows that do not say.
        fx: By currency: the worth of one unit in the book's.
        dividends: Pairs of years and cash, for every row.
        zero_rates: Pairs of years and a rate, which make the curve of every row.
        model_spots: By underlying, or under "" for all: the spot of a saved model, if nothing else gives one.
        model_date: Its valuation date, likewise.
    """

    values: Mapping[str, float] = field(default_factory=dict)
    dates: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    date_order: Order | None = None
    decimal: str | None = None
    encoding: str | None = None
    exercise: str | None = None
    type: str | None = None
    named: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    fx: Mapping[str, float] = field(default_factory=dict)
    dividends: tuple[tuple[float, float], ...] = ()
    zero_rates: tuple[tuple[float, float], ...] = ()
    model_spots: Mapping[str, float] = field(default_factory=dict)
    model_date: str | None = None


def flag_for(role: str) -> str:
    return "--" + role.replace("_", "-")


def for_each(role: str, names: Sequence[str]) -> str:
    """The flags that would give these underlyings a term."""
    flags = " ".join(f"{flag_for(role)} {printable(name, 24) or 'NAME'}=X" for name in names[:_NAMES_SHOWN])
    return flags + f" and so on for {len(names) - _NAMES_SHOWN:,} more" * (len(names) > _NAMES_SHOWN)


def make_hints(
    values: Mapping[str, Sequence[str] | str | None],
    dates: Mapping[str, str | None],
    columns: Sequence[str] | None,
    units: Sequence[str] | None,
    date_order: Any,
    decimal: str | None,
    encoding: str | None,
    *,
    exercise: str | None = None,
    type: str | None = None,
    fx: Sequence[str] | None = None,
) -> Hints:
    """From the text of the flags that describe a file."""
    unit_by_role = _pairs("--unit", units, UNITS)
    choices: list[tuple[str, Any, Any]] = [(f"--unit {role}", unit, UNITS[role]) for role, unit in unit_by_role.items()]
    choices += [("--date-order", date_order, get_args(Order)), ("--decimal", decimal, ("point", "comma"))]
    choices += [
        ("--exercise", exercise, ("european", "american")),
        ("--type", type, ("call", "put", "share", "future")),
    ]
    for flag, choice, allowed in choices:
        if choice is not None and choice not in allowed:
            raise InputError(f"{flag} takes {' or '.join(allowed)}, got {quoted(choice)}")
    try:
        "type".encode(encoding or "utf-8").decode(encoding or "utf-8", errors="replace")
    except (LookupError, ValueError) as error:
        raise InputError(f"--encoding takes a name such as utf-8 or cp1251, got {quoted(encoding or '')}") from error
    numbers = {role: by_name(role, texts) for role, texts in values.items()}
    if "" in (rates := by_name("fx", fx)):
        raise InputError("--fx takes CODE=X, such as EUR=1.08")
    return Hints(
        values={role: each.pop("") for role, each in numbers.items() if "" in each},
        named={role: each for role, each in numbers.items() if each},
        dates={role: _date(role, text, date_order) for role, text in dates.items() if text is not None},
        columns=_pairs("--column", columns, ROLES),
        units=unit_by_role,
        date_order=date_order,
        decimal=decimal and {"point": ".", "comma": ","}[decimal],
        encoding=encoding,
        exercise=exercise and str(exercise),
        type=type and str(type),
        fx=rates,
    )


def by_name(role: str, texts: Sequence[str] | str | None) -> dict[str, float]:
    """The values of a flag that takes NAME=X, in capitals, and under "" that of a bare X."""
    parts = (text.rpartition("=") for text in ([texts] if isinstance(texts, str) else texts or []))
    return {as_name(name): number(role, text) for name, _, text in parts}


def as_name(text: str) -> str:
    return str(without_market(pl.Series([text.strip().upper()]))[0])


def number(role: str, text: str) -> float:
    """The value of a role's flag."""
    own = (ROLES | _FLAGS)[role]
    parsed = parse_numbers(pl.Series([text.strip()]), suffixes="%" * (own.parser == "fraction"))
    value = float(parsed.values[0])
    if math.isnan(value):
        raise InputError(f"{flag_for(role)} takes a number, got {quoted(text)}")
    bounds = "positive" if role == "volatility" else own.range  # In a column, 0 stands for none.
    if not RANGES[bounds](value):
        raise InputError(f"{flag_for(role)} must {_RANGE_FAULTS[bounds]}, got {text}")
    if "percent" in own.units and not parsed.has_percent_sign[0] and abs(value) >= (8 if role.startswith("vol") else 1):
        raise InputError(f"{flag_for(role)} {text} looks like a percentage: write {value / 100:g} or {text}%")
    return value


def _date(role: str, text: str, order: Order | None) -> str:
    orders: list[Order] = [order] if order else ["mdy", "dmy"]
    days = set(filter(None, (parse_date(text, reading) for reading in orders)))
    if len(days) != 1:
        raise InputError(f"{flag_for(role)} takes a date as YYYY-MM-DD, got {quoted(text)}")
    day = datetime.datetime.fromordinal(days.pop())
    (clock,), (offset,), (unknown,) = parse_clocks(pl.Series([text]), np.array([day.toordinal()], float))
    if unknown:
        raise InputError(
            f"{flag_for(role)} has the time zone {quoted(unknown)}, which is not known: write it as +05:30"
        )
    if math.isnan(clock):
        return day.date().isoformat()
    zone = None if math.isnan(offset) else datetime.timezone(datetime.timedelta(minutes=round(offset * 1440)))
    return (day + datetime.timedelta(seconds=round(clock * 86_400))).replace(tzinfo=zone).isoformat(" ")


def _pairs(flag: str, texts: Sequence[str] | None, roles: Collection[str]) -> dict[str, str]:
    pairs = {}
    for text in texts or []:
        role, equals, value = text.partition("=")
        role = role.strip().lower().replace("-", "_")
        if not equals or role not in roles:
            raise InputError(f"{flag} takes ROLE=VALUE with a role among {', '.join(roles)}; got {quoted(text)}")
        pairs[role] = value.strip()
    return pairs


def check_names(role: str, values: Mapping[str, float], underlyings: pl.Series) -> None:
    """A name that fits no row is as a rule a slip."""
    known = underlyings.unique(maintain_order=True)
    if unknown := sorted(values.keys() - {"", *known}):
        raise InputError(
            f"{flag_for(role)} names {quoted(unknown[0])}, but the underlyings are {quoted(', '.join(known.head(20)))}"
        )
