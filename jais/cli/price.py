"""`jais price`."""

import contextlib
import enum
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from jais.cli import options
from jais.cli.messages import InputError, Notes, quoted
from jais.cli.output import check_destination, show_table, summary_lines, tell, write_table
from jais.cli.reading.fields import Fields
from jais.cli.reading.quotes import add_volatility, read_terms
from jais.cli.valuation import Settings, price_quotes, warm_up
from jais.core.estimate import format_with_error
from jais.core.status import Status
from jais.finance.pricing import DEFAULT_BUDGET, MIN_BUDGET

_SCREEN_ROWS = 200


class MethodName(enum.StrEnum):
    ADAPTIVE = "adaptive"
    PLAIN = "plain"
    FIXED = "fixed"
    ALGORITHM1 = "algorithm1-as-printed"


def price(
    file: options.File,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write here: .csv, .tsv, .parquet or .json.")
    ] = None,
    rtol: Annotated[float, typer.Option(help="Stop at this relative standard error.")] = 1e-4,
    budget: Annotated[float, typer.Option(help="The most paths for one row.", metavar="INTEGER")] = DEFAULT_BUDGET,
    seed: options.Seed = 0,
    method: Annotated[MethodName, typer.Option(help="The others are for comparison.")] = MethodName.ADAPTIVE,
    strict: options.Strict = False,
    rate: options.Rate = None,
    dividend_yield: options.DividendYield = None,
    volatility: options.Volatility = None,
    spot: options.Spot = None,
    date: options.Date = None,
    expiry: options.Expiry = None,
    column: options.ColumnNames = None,
    unit: options.Units = None,
    date_order: options.DateOrderFlag = None,
    decimal: options.DecimalFlag = None,
    encoding: options.Encoding = None,
) -> None:
    """Price each option in FILE, with an error bar."""
    if not 0 < rtol < 1:
        raise InputError(f"--rtol must be between 0 and 1, got {rtol:g}")
    settings = Settings(rtol, options.whole_number("--budget", budget, MIN_BUDGET), seed, method.value)
    values = {"rate": rate, "dividend_yield": dividend_yield, "volatility": volatility, "spot": spot}
    hints = options.make_hints(values, {"date": date, "expiry": expiry}, column, unit, date_order, decimal, encoding)
    output = None if str(output) == "-" else output
    if output is not None:
        check_destination(output, file)

    notes = Notes(assumptions=["Exercise is European, and the model is Black-Scholes."])
    compiling = threading.Thread(target=warm_up, args=(settings,))
    compiling.start()
    fields = Fields(file, hints, notes)
    quotes = read_terms(fields)
    add_volatility(fields, quotes)
    with _progress_bar(int((fields.status == "ok").sum())) as advance:
        table = price_quotes(fields, quotes, settings, advance)
    compiling.join()

    if output is None and sys.stdout.isatty():
        _show(table)
    else:
        write_table(table, output)
    notes.columns = [f"{role} = {quoted(name)}" for role, name in fields.used.items()]
    remedies = [f"{s.name.lower()}: {s.message}." for s in Status if s and s.name.lower() in table["status"].unique()]
    tell(*summary_lines(table["status"], fields.lines.tolist(), notes), *remedies)
    if strict and (table["status"] != "ok").any():
        raise typer.Exit(1)


@contextlib.contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[int], object]]:
    if not sys.stderr.isatty():
        yield lambda rows: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Pricing", total=total)
        yield lambda rows: progress.advance(task, rows)


def _show(table: pl.DataFrame) -> None:
    shown = table.head(_SCREEN_ROWS)

    def formatted(name: str, spec: str) -> list[str]:
        return ["" if value is None else format(value, spec) for value in shown[name]]

    prices = shown.select("price", "std_error").rows()
    columns = {
        "row": formatted("row", "d"),
        "symbol": formatted("symbol", "s"),
        "type": formatted("type", "s"),
        "strike": formatted("strike", "g"),
        "years": formatted("maturity", ".3f"),
        "vol": formatted("volatility", ".1%"),
        "price": ["" if value is None else format_with_error(value, error) for value, error in prices],
        "reference": formatted("reference", ".7g"),
        "status": formatted("status", "s"),
    }
    show_table(columns, left=("symbol", "type", "status"))
    if len(table) > len(shown):
        print(f"… and {len(table) - len(shown):,} more rows: write them all with -o FILE.")
