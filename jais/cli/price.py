"""`jais price`."""

import enum
import os
import sys
import threading
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from jais.cli import cluster, options, output
from jais.cli.batches import make_batches
from jais.cli.display import price_columns
from jais.cli.valuation import Request, price_quotes, warm_up
from jais.finance.pricing.settings import MIN_BUDGET
from jais.io import writing
from jais.io.contracts import MAX_FIXINGS, read_contracts
from jais.io.fields import Fields, Hints
from jais.io.heston import read_heston
from jais.io.messages import InputError, Notes
from jais.io.quotes import add_volatility, read_terms

_SCREEN_ROWS = 200


class ModelName(enum.StrEnum):
    BLACK_SCHOLES = "black-scholes"
    HESTON = "heston"


class MethodName(enum.StrEnum):
    ADAPTIVE = "adaptive"
    PLAIN = "plain"
    FIXED = "fixed"
    ALGORITHM1 = "algorithm1-as-printed"


def price(
    file: options.File,
    destination: options.Output = None,
    report: options.Report = None,
    model: Annotated[ModelName, typer.Option(help="How the underlying moves.")] = ModelName.BLACK_SCHOLES,
    greeks: Annotated[bool, typer.Option("--greeks", help="Add delta, gamma, vega, rho and theta.")] = False,
    rtol: Annotated[
        float | None,
        typer.Option(help="Stop at this relative standard error. Default 1e-4; 1e-3 for Heston and exotics."),
    ] = None,
    budget: Annotated[float | None, typer.Option(help="The most paths for one row.", metavar="INTEGER")] = None,
    steps: Annotated[int | None, typer.Option(help="Time steps of a path, where it needs any.")] = None,
    seed: options.Seed = 0,
    method: Annotated[MethodName, typer.Option(help="The others are for comparison.")] = MethodName.ADAPTIVE,
    strict: options.Strict = False,
    rate: options.Rate = None,
    dividend_yield: options.DividendYield = None,
    volatility: options.Volatility = None,
    spot: options.Spot = None,
    date: options.Date = None,
    expiry: options.Expiry = None,
    v0: Annotated[str | None, options.heston_term("Variance today, as 0.04.")] = None,
    kappa: Annotated[str | None, options.heston_term("Speed of mean reversion.")] = None,
    theta: Annotated[str | None, options.heston_term("Long-run variance.")] = None,
    xi: Annotated[str | None, options.heston_term("Volatility of the variance.")] = None,
    rho: Annotated[str | None, options.heston_term("Correlation of the variance with the price.")] = None,
    column: options.ColumnNames = None,
    unit: options.Units = None,
    date_order: options.DateOrderFlag = None,
    decimal: options.DecimalFlag = None,
    encoding: options.Encoding = None,
    coordinator: cluster.Coordinator = None,
    num_processes: cluster.NumProcesses = None,
    process_id: cluster.ProcessId = None,
) -> None:
    """Price each option in FILE, with an error bar."""
    if rtol is not None and not 0 < rtol < 1:
        raise InputError(f"--rtol must be between 0 and 1, got {rtol:g}")
    paths, steps = (
        options.whole_number("--budget", budget, MIN_BUDGET),
        options.whole_number("--steps", steps, 1, MAX_FIXINGS),
    )
    request = Request(rtol, paths, seed, method.value, steps, greeks)
    is_heston = model == ModelName.HESTON
    values = {"v0": v0, "kappa": kappa, "theta": theta, "xi": xi, "rho": rho}
    unused = {"volatility": volatility} if is_heston else values
    if stray := [name for name, text in unused.items() if text is not None]:
        raise InputError(f"--{stray[0]} does not apply to --model {model}")
    values |= {"rate": rate, "dividend_yield": dividend_yield, "volatility": volatility, "spot": spot}
    hints = options.make_hints(values, {"date": date, "expiry": expiry}, column, unit, date_order, decimal, encoding)
    destination = None if str(destination) == "-" else destination
    job = cluster.Job(coordinator, num_processes, process_id)
    if job.leads:
        output.check_destinations(destination, report, file)
    else:
        # The report prices rows too, in which every process must take part.
        destination, report = Path(os.devnull), report and Path(os.devnull)
    with job.joined():
        table = _run(file, destination, report, model, hints, request, job)
    if strict and (table["status"] != "ok").any():
        raise typer.Exit(1)


def _run(
    file: Path,
    destination: Path | None,
    report: Path | None,
    model: ModelName,
    hints: Hints,
    request: Request,
    job: cluster.Job,
) -> pl.DataFrame:
    is_heston = model == ModelName.HESTON
    notes = Notes(assumptions=[f"Exercise is European, and the model is {model.title()}."])
    compiling = threading.Thread(target=warm_up if job.alone and not is_heston else None, args=(request,))
    compiling.start()
    fields = Fields(file, hints, notes)
    contracts = read_contracts(fields)
    exotic = contracts.kind != "european"
    quotes = read_terms(fields, exotic=exotic)
    if not is_heston:
        add_volatility(fields, quotes)
    heston = read_heston(fields) if is_heston else None
    notes.columns = fields.taken()
    if heston is None and all(role in fields for role in ("v0", "kappa")):
        notes.warnings.append("The file has Heston parameters, which only --model heston uses.")
    if request.greeks:
        vega = "Vega (in √v0)" if is_heston else "Vega"
        notes.assumptions.append(f"{vega} and rho are for a change of 1, not of 1%. Theta is for a year.")
    try:
        batches = make_batches(fields, quotes, contracts, heston)
        job.check_same([(batch.rows, batch.contracts, batch.models) for batch in batches], (request, bool(report)))
        with output.progress_bar(sum(len(batch.rows) for batch in batches) * (1 + request.greeks)) as advance:
            table = price_quotes(fields, quotes, batches, request, advance)
    except ValueError as error:
        raise InputError(str(error)) from error
    compiling.join()

    described = table.with_columns(line=fields.lines)
    if exotic.any():
        described = described.with_columns(contract=pl.Series(contracts.kind, dtype=pl.String))
    if destination is None and sys.stdout.isatty():
        output.show_table(price_columns(described.head(_SCREEN_ROWS)))
        if len(table) > _SCREEN_ROWS:
            print(f"… and {len(table) - _SCREEN_ROWS:,} more rows: write them all with -o FILE.")
    else:
        writing.write_table(table, destination)
    if job.leads:
        output.tell(*output.summary_lines(table["status"], fields.lines, notes))
    if report is not None:
        from jais.cli.report.prices import write_report

        write_report(report, file.name, described, batches, request, notes)
    return table
