"""`jais price`."""

import dataclasses
import enum
import os
import sys
import threading
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import polars as pl
import typer

from jais.cli import arguments, hosts, output
from jais.cli.batches import make_batches
from jais.cli.display import price_columns
from jais.cli.models import VARIANCE, WITH_JUMPS, ModelName, check_flags, chosen_model, row_models
from jais.cli.note import price_note
from jais.cli.precision import Precision, working_in
from jais.cli.saved import Saved, described, greek_units
from jais.cli.valuation import Request, price_quotes, warm_up
from jais.finance.pricing.settings import MIN_BUDGET
from jais.io.chains.contracts import MAX_FIXINGS, read_contracts
from jais.io.chains.quotes import read_terms
from jais.io.chains.spots import take_underlying_rows
from jais.io.messages import InputError, Notes
from jais.io.roles.fields import Fields
from jais.io.roles.hints import Hints, flag_for, make_hints
from jais.io.tables import writing
from jais.io.term_sheets import is_term_sheet

_SCREEN_ROWS = 200
_MODEL_HELP = f"One of {', '.join(ModelName)}, or a file from jais calibrate, or several."
_DEFAULT_MODELS = [ModelName.BLACK_SCHOLES.value]


class MethodName(enum.StrEnum):
    ADAPTIVE = "adaptive"
    PLAIN = "plain"
    FIXED = "fixed"
    ALGORITHM1 = "algorithm1-as-printed"


def price(
    file: arguments.File,
    destination: arguments.Output = None,
    report: arguments.Report = None,
    models: Annotated[list[str], typer.Option("--model", help=_MODEL_HELP, metavar="NAME|FILE")] = _DEFAULT_MODELS,
    greeks: Annotated[bool, typer.Option("--greeks", help="Add delta, gamma, vega, rho and theta.")] = False,
    rtol: Annotated[
        float | None,
        typer.Option(help="Stop at this relative standard error. Default 1e-4; 1e-3 where there are paths."),
    ] = None,
    budget: Annotated[float | None, typer.Option(help="The most paths for one row.", metavar="INTEGER")] = None,
    steps: Annotated[int | None, typer.Option(help="Time steps of a path, where it needs any.")] = None,
    seed: arguments.Seed = 0,
    method: Annotated[MethodName, typer.Option(help="The others are for comparison.")] = MethodName.ADAPTIVE,
    strict: arguments.Strict = False,
    precision: Precision = None,
    rate: arguments.Rate = None,
    dividend_yield: arguments.DividendYield = None,
    volatility: arguments.Volatility = None,
    spot: arguments.Spot = None,
    date: arguments.Date = None,
    expiry: arguments.Expiry = None,
    kind: arguments.Side = None,
    exercise: arguments.ExerciseFlag = None,
    dividend: arguments.Dividends = None,
    zero_rate: arguments.ZeroRates = None,
    v0: Annotated[str | None, arguments.model_term(VARIANCE, "Variance today, as 0.04.")] = None,
    kappa: Annotated[str | None, arguments.model_term(VARIANCE, "Speed of mean reversion.")] = None,
    theta: Annotated[str | None, arguments.model_term(VARIANCE, "Long-run variance.")] = None,
    xi: Annotated[str | None, arguments.model_term(VARIANCE, "Volatility of the variance.")] = None,
    rho: Annotated[str | None, arguments.model_term(VARIANCE, "Correlation of the variance with the price.")] = None,
    jump_rate: Annotated[str | None, arguments.model_term(WITH_JUMPS, "Jumps in a year.")] = None,
    jump_mean: Annotated[str | None, arguments.model_term(WITH_JUMPS, "Mean of the log of a jump.")] = None,
    jump_std: Annotated[str | None, arguments.model_term(WITH_JUMPS, "Its standard deviation.")] = None,
    surface: Annotated[
        Path | None, arguments.model_term("local-volatility", "A table of maturity, spot and volatility.", "FILE")
    ] = None,
    column: arguments.ColumnNames = None,
    unit: arguments.Units = None,
    date_order: arguments.DateOrderFlag = None,
    decimal: arguments.DecimalFlag = None,
    encoding: arguments.Encoding = None,
    coordinator: hosts.Coordinator = None,
    num_processes: hosts.NumProcesses = None,
    process_id: hosts.ProcessId = None,
) -> None:
    """Price each option in FILE, or the note in a .toml term sheet, with an error bar."""
    if rtol is not None and not 0 < rtol < 1:
        raise InputError(f"--rtol must be between 0 and 1, got {rtol:g}")
    paths, steps = (
        arguments.whole_number("--budget", budget, MIN_BUDGET),
        arguments.whole_number("--steps", steps, 1, MAX_FIXINGS),
    )
    request = Request(rtol, paths, seed, method.value, steps, greeks)
    values: dict[str, Any] = {"v0": v0, "kappa": kappa, "theta": theta, "xi": xi, "rho": rho, "volatility": volatility}
    values |= {"jump_rate": jump_rate, "jump_mean": jump_mean, "jump_std": jump_std}
    model = chosen_model(models)
    if isinstance(model, ModelName):
        check_flags(model, values | {"surface": surface})
    else:
        market = {"rate": rate, "dividend_yield": dividend_yield, "dividend": dividend, "zero_rate": zero_rate}
        if stray := [name for name, value in (values | market | {"surface": surface}).items() if value is not None]:
            raise InputError(f"{flag_for(stray[0])} does not apply to a model file, which has its own")
    values |= {"rate": rate, "dividend_yield": dividend_yield, "spot": spot}
    hints = make_hints(
        values,
        {"date": date, "expiry": expiry},
        column,
        unit,
        date_order,
        decimal,
        encoding,
        exercise=exercise,
        type=kind,
    )
    schedules = arguments.schedule("dividend", dividend), arguments.schedule("zero_rate", zero_rate)
    hints = dataclasses.replace(hints, dividends=schedules[0], zero_rates=schedules[1])
    destination = None if str(destination) == "-" else destination
    job = hosts.Job(coordinator, num_processes, process_id)
    if job.leads:
        output.check_outputs(
            {"--output": destination, "--report": report},
            file,
            *filter(None, [surface]),
            *(model if isinstance(model, list) else []),
        )
    else:
        # The report prices rows too, in which every process must take part.
        destination, report = Path(os.devnull), report and Path(os.devnull)
    notes = Notes()
    with job.joined(), working_in(precision, notes):
        chosen = model if isinstance(model, ModelName) else Saved.read(model)
        notes.assumptions.insert(0, described(chosen))
        if is_term_sheet(file):
            table = price_note(file, destination, report, chosen, hints, request, notes)
        else:
            table = _run(file, destination, report, chosen, surface, hints, request, job, notes)
    if strict and (table["status"] != "ok").any():
        raise typer.Exit(1)


def _run(
    file: Path,
    destination: Path | None,
    report: Path | None,
    model: ModelName | Saved,
    surface: Path | None,
    hints: Hints,
    request: Request,
    job: hosts.Job,
    notes: Notes,
) -> pl.DataFrame:
    is_plain = model == ModelName.BLACK_SCHOLES and not hints.dividends and not hints.zero_rates
    compiling = threading.Thread(target=warm_up if job.alone and is_plain else None, args=(request,))
    compiling.start()
    is_saved = isinstance(model, Saved)
    fields = Fields(file, model.with_defaults(hints) if isinstance(model, Saved) else hints, notes)
    with fields.gathering():
        take_underlying_rows(fields)
        contracts = read_contracts(fields)
        quotes = read_terms(fields, exotic=contracts.kind != "european", unread=("rate", "dividend_yield") * is_saved)
        models = (
            model.row_models(fields, quotes) if isinstance(model, Saved) else row_models(fields, quotes, model, surface)
        )
    notes.columns = fields.taken()
    if request.greeks:
        notes.assumptions.append(greek_units(model))
    try:
        batches = make_batches(fields, quotes, contracts, models, by_name=is_saved)
        job.check_same([(batch.rows, batch.contracts, batch.models) for batch in batches], (request, bool(report)))
        with output.progress_bar(sum(len(batch.rows) for batch in batches) * (1 + request.greeks)) as advance:
            table = price_quotes(fields, quotes, batches, request, advance)
    except ValueError as error:
        raise InputError(str(error)) from error
    compiling.join()

    table = table.with_columns(
        contract=pl.Series(np.where(quotes.is_american, "american", contracts.kind), dtype=pl.String).replace("", None),
        exercise=pl.when(pl.col("status") != "unsupported_exercise").then(
            pl.Series(np.where(quotes.is_american, "american", "european"), dtype=pl.String)
        ),
    )
    lined = table.with_columns(line=fields.lines)
    if destination is None and sys.stdout.isatty():
        output.show_table(price_columns(lined.head(_SCREEN_ROWS)))
        if len(table) > _SCREEN_ROWS:
            print(f"… and {len(table) - _SCREEN_ROWS:,} more rows: write them all with -o FILE.")
    else:
        writing.write_table(table, destination)
    if job.leads:
        output.tell(*output.summary_lines(table["status"], fields.lines, notes))
    if report is not None:
        from jais.cli.report.prices import write_report

        write_report(report, file.name, lined, batches, request, notes)
    return table
