"""The flags that commands share, and their parsing."""

import enum
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from jais.io.dates import parse_date
from jais.io.fields import Hints, flag_for
from jais.io.messages import InputError, quoted
from jais.io.names import ROLES
from jais.io.numbers import parse_numbers

_TERMS, _READING = "Terms for the rows that have none", "Reading the file"
_FRACTIONS = ("rate", "dividend_yield", "volatility")


class DateOrder(enum.StrEnum):
    MDY = "mdy"
    DMY = "dmy"
    YMD = "ymd"


class Decimal(enum.StrEnum):
    POINT = "point"
    COMMA = "comma"


class Exercise(enum.StrEnum):
    EUROPEAN = "european"
    AMERICAN = "american"


def _term(text: str, metavar: str = "NUMBER") -> typer.models.OptionInfo:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=_TERMS)  # type: ignore[no-any-return]


def model_term(models: str, text: str, metavar: str = "NUMBER") -> typer.models.OptionInfo:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=f"--model {models}")  # type: ignore[no-any-return]


def _reading(text: str, metavar: str | None = None) -> typer.models.OptionInfo:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=_READING)  # type: ignore[no-any-return]


File = Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV, xlsx or Parquet; - for standard input.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write here: .csv, .tsv, .parquet or .json.")]
Report = Annotated[Path | None, typer.Option(help="Also write a self-contained HTML page here.")]
Multiplier = Annotated[str | None, _term("Units of the underlying in one option. Default 1.")]
Rate = Annotated[str | None, _term("Continuous yearly rate, as 0.05 or 5%. Default 0.")]
DividendYield = Annotated[str | None, _term("Continuous yearly yield, as 0.02 or 2%. Default 0.")]
Volatility = Annotated[str | None, _term("As 0.2 or 20%. Default: implied from the market price.")]
Spot = Annotated[str | None, _term("Price of the underlying.")]
Date = Annotated[str | None, _term("Valuation date.", "YYYY-MM-DD")]
Expiry = Annotated[str | None, _term("Expiry date.", "YYYY-MM-DD")]
ExerciseFlag = Annotated[Exercise | None, _term("Of calls and puts. Default european.", "european|american")]
Dividends = Annotated[list[str] | None, _term("A cash dividend of every row. May be repeated.", "YEARS=CASH")]
ZeroRates = Annotated[list[str] | None, _term("A point of a curve, in place of --rate. May be repeated.", "YEARS=RATE")]
ColumnNames = Annotated[list[str] | None, _reading("Take this column for a role. May be repeated.", "ROLE=NAME")]
Units = Annotated[list[str] | None, _reading("The unit of a column: percent, fraction, years or days.", "ROLE=UNIT")]
DateOrderFlag = Annotated[DateOrder | None, _reading("How to read 01/02/2024.")]
DecimalFlag = Annotated[Decimal | None, _reading("The decimal mark.")]
Encoding = Annotated[str | None, _reading("Of a text file, such as cp1251. Default: detected.", "NAME")]
Seed = Annotated[
    int, typer.Option(help="The same seed gives the same result.", min=0, max=2**63 - 1, metavar="INTEGER")
]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 1 if anything is flagged.")]


def make_hints(
    values: Mapping[str, str | None],
    dates: Mapping[str, str | None],
    columns: list[str] | None,
    units: list[str] | None,
    date_order: DateOrder | None,
    decimal: Decimal | None,
    encoding: str | None,
) -> Hints:
    """Check the flags that describe a file."""
    unit_by_role = _pairs("--unit", units, (*_FRACTIONS, "maturity"))
    for role, unit in unit_by_role.items():
        if unit not in (allowed := ("years", "days") if role == "maturity" else ("percent", "fraction")):
            raise InputError(f"--unit {role} takes {' or '.join(allowed)}, got {quoted(unit)}")
    try:
        "type".encode(encoding or "utf-8").decode(encoding or "utf-8", errors="replace")
    except (LookupError, ValueError) as error:
        raise InputError(f"--encoding takes a name such as utf-8 or cp1251, got {quoted(encoding or '')}") from error
    return Hints(
        values={role: number(role, text) for role, text in values.items() if text is not None},
        dates={role: _date(role, text, date_order) for role, text in dates.items() if text is not None},
        columns=_pairs("--column", columns, ROLES),
        units=unit_by_role,
        date_order=None if date_order is None else date_order.value,
        decimal=decimal and {"point": ".", "comma": ","}[decimal],
        encoding=encoding,
    )


def whole_number(flag: str, value: float | None, minimum: int, maximum: int = 2**31 - 1) -> int | None:
    """A count that may be written as 1e6."""
    if value is None:
        return None
    if not (minimum <= value <= maximum and value % 1 == 0):
        raise InputError(f"{flag} must be a whole number from {minimum:,} to {maximum:,}, got {value:g}")
    return int(value)


def number(role: str, text: str) -> float:
    """The value of a role's flag."""
    parsed = parse_numbers(
        pl.Series([text.strip()]), suffixes="" if role in ("spot", "multiplier", "dividend") else "%"
    )
    value = float(parsed.values[0])
    if math.isnan(value):
        raise InputError(f"{flag_for(role)} takes a number, got {quoted(text)}")
    if role in ("spot", "volatility", "multiplier") and value <= 0:
        raise InputError(f"{flag_for(role)} must be positive, got {text}")
    if role in ("v0", "kappa", "theta", "xi", "jump_rate", "jump_std", "dividend") and value < 0:
        raise InputError(f"{flag_for(role)} must not be negative, got {text}")
    if role == "rho" and abs(value) > 1:
        raise InputError(f"--rho must be from -1 to 1, got {text}")
    if (
        role in (*_FRACTIONS, "zero_rate")
        and not parsed.has_percent_sign[0]
        and abs(value) >= (8 if role == "volatility" else 1)
    ):
        raise InputError(f"{flag_for(role)} {text} looks like a percentage: write {value / 100:g} or {text}%")
    return value


def schedule(role: str, texts: list[str] | None) -> tuple[tuple[float, float], ...]:
    """Rising pairs of years and a value, from a flag that is repeated."""
    pairs = {}
    for text in texts or []:
        time, equals, value = text.partition("=")
        years = float(parse_numbers(pl.Series([time.strip()]), suffixes="").values[0])
        if not equals or not 0 < years < math.inf or years in pairs:
            raise InputError(
                f"{flag_for(role)} takes YEARS=NUMBER, with each time after today and once; got {quoted(text)}"
            )
        pairs[years] = number(role, value)
    return tuple(sorted(pairs.items()))


def _date(role: str, text: str, order: DateOrder | None) -> int:
    days = {parse_date(text, reading.value) for reading in ([order] if order else (DateOrder.MDY, DateOrder.DMY))} - {
        None
    }
    if len(days) != 1:
        raise InputError(f"{flag_for(role)} takes a date as YYYY-MM-DD, got {quoted(text)}")
    return days.pop() or 0


def _pairs(flag: str, texts: list[str] | None, roles: Collection[str]) -> dict[str, str]:
    pairs = {}
    for text in texts or []:
        role, equals, value = text.partition("=")
        role = role.strip().lower().replace("-", "_")
        if not equals or role not in roles:
            raise InputError(f"{flag} takes ROLE=VALUE with a role among {', '.join(roles)}; got {quoted(text)}")
        pairs[role] = value.strip()
    return pairs
