"""The arguments that commands share, and their parsing."""

import enum
import math
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from jais.io.messages import InputError, quoted
from jais.io.roles.hints import flag_for, number
from jais.io.tables.numbers import parse_numbers

_TERMS, _READING = "Terms for the rows that have none", "Reading the file"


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
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write here: .csv, .tsv, .xlsx, .parquet or .json.")
]
Report = Annotated[Path | None, typer.Option(help="Also write a self-contained HTML page here.")]
_BY_NAME = "[NAME=]NUMBER"
Multiplier = Annotated[
    list[str] | None, _term("Units of the underlying in an option, or a named future. Default 1.", _BY_NAME)
]
Rate = Annotated[list[str] | None, _term("Continuous yearly rate, as 0.05 or 5%. Default 0.", _BY_NAME)]
DividendYield = Annotated[list[str] | None, _term("Continuous yearly yield, as 0.02 or 2%. Default 0.", _BY_NAME)]
ImpliedRate = Annotated[list[str] | None, _term("Continuous yearly rate. Default: from calls and puts.", _BY_NAME)]
ImpliedYield = Annotated[list[str] | None, _term("Continuous yearly yield. Default: from calls and puts.", _BY_NAME)]
Volatility = Annotated[list[str] | None, _term("As 0.2 or 20%. Default: implied from the market price.", _BY_NAME)]
Spot = Annotated[list[str] | None, _term("Price of the underlying. Repeat NAME=NUMBER for several.", _BY_NAME)]
Side = Annotated[str | None, typer.Option("--type", help="Of an option.", metavar="call|put", rich_help_panel=_TERMS)]
Kind = Annotated[
    str | None, typer.Option("--type", help="Of a position.", metavar="call|put|share|future", rich_help_panel=_TERMS)
]
Date = Annotated[str | None, _term("Valuation date, with a time of day if the expiries have one.", "YYYY-MM-DD")]
Expiry = Annotated[str | None, _term("Expiry date.", "YYYY-MM-DD")]
ExerciseFlag = Annotated[Exercise | None, _term("Of calls and puts. Default european.", "european|american")]
Dividends = Annotated[list[str] | None, _term("A cash dividend of every row. May be repeated.", "YEARS=CASH")]
ZeroRates = Annotated[list[str] | None, _term("A point of a curve, in place of --rate. May be repeated.", "YEARS=RATE")]
ColumnNames = Annotated[list[str] | None, _reading("Take this column for a role. May be repeated.", "ROLE=NAME")]
Units = Annotated[
    list[str] | None, _reading("The unit of a column, such as volatility=percent or strike=cents.", "ROLE=UNIT")
]
DateOrderFlag = Annotated[DateOrder | None, _reading("How to read 01/02/2024.")]
DecimalFlag = Annotated[Decimal | None, _reading("The decimal mark.")]
Encoding = Annotated[str | None, _reading("Of a text file, such as cp1251. Default: detected.", "NAME")]
Seed = Annotated[
    int, typer.Option(help="The same seed gives the same result.", min=0, max=2**63 - 1, metavar="INTEGER")
]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 1 if anything is flagged.")]


def whole_number(flag: str, value: float | None, minimum: int, maximum: int = 2**31 - 1) -> int | None:
    """A count that may be written as 1e6."""
    if value is None:
        return None
    if not (minimum <= value <= maximum and value % 1 == 0):
        raise InputError(f"{flag} must be a whole number from {minimum:,} to {maximum:,}, got {value:g}")
    return int(value)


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
