"""`jais risk`."""

from pathlib import Path
from typing import Annotated

import jax
import typer

from jais import finance
from jais.cli import arguments, factors, output
from jais.cli.findings import Findings
from jais.cli.precision import Precision, working_in
from jais.cli.valuation import budget_if_given
from jais.io.books.correlation import read_correlation
from jais.io.books.history import History, named_path
from jais.io.books.portfolios import portfolio_and_model
from jais.io.books.positions import read_book
from jais.io.chains.calendars import DAYS_PER_YEAR
from jais.io.messages import InputError, Notes
from jais.io.roles.fields import Fields
from jais.io.roles.hints import make_hints, number
from jais.io.tables import writing

_MIN_BUDGET = 4096


def risk(
    file: arguments.File,
    level: Annotated[str, typer.Option(help="Confidence level, as 0.999 or 99.9%.", metavar="NUMBER")] = "0.999",
    horizon_days: Annotated[float, typer.Option(help="In calendar days.")] = 10,
    correlation: Annotated[
        str | None, factors.flag("For every pair of underlyings, or a matrix. Default 0.", "NUMBER|FILE")
    ] = None,
    history: Annotated[
        list[str] | None, factors.flag("Prices over time, for volatilities and correlations.", "[NAME=]FILE")
    ] = None,
    vol_of_vol: factors.VolOfVol = None,
    spot_vol_correlation: factors.SpotVolCorrelation = None,
    tails: factors.Tails = "normal",
    fx: Annotated[list[str] | None, factors.flag("The worth of 1 CODE in the book's currency.", "CODE=NUMBER")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    destination: arguments.Output = None,
    report: arguments.Report = None,
    budget: Annotated[float | None, typer.Option(help="The most scenarios.", metavar="INTEGER")] = None,
    seed: arguments.Seed = 0,
    skip_flagged: Annotated[bool, typer.Option("--skip-flagged", help="Leave out rows that cannot be used.")] = False,
    strict: arguments.Strict = False,
    precision: Precision = None,
    multiplier: arguments.Multiplier = None,
    rate: arguments.Rate = None,
    dividend_yield: arguments.DividendYield = None,
    volatility: arguments.Volatility = None,
    spot: arguments.Spot = None,
    date: arguments.Date = None,
    expiry: arguments.Expiry = None,
    kind: arguments.Kind = None,
    exercise: arguments.ExerciseFlag = None,
    column: arguments.ColumnNames = None,
    unit: arguments.Units = None,
    date_order: arguments.DateOrderFlag = None,
    decimal: arguments.DecimalFlag = None,
    encoding: arguments.Encoding = None,
) -> None:
    """Value at risk and expected shortfall of the book in FILE."""
    confidence = number("level", level)
    if not 0.5 <= confidence < 1:
        raise InputError(f"--level must be at least 0.5 and under 1, such as 0.999; got {level}")
    if not 0 < horizon_days <= 100 * DAYS_PER_YEAR:
        raise InputError(f"--horizon-days must be positive and at most {100 * DAYS_PER_YEAR:,}, got {horizon_days:g}")
    scenarios = arguments.whole_number("--budget", budget, _MIN_BUDGET)
    values = {"rate": rate, "dividend_yield": dividend_yield, "volatility": volatility, "spot": spot}
    values["multiplier"] = multiplier
    dates, reading = {"date": date, "expiry": expiry}, (column, unit, date_order, decimal, encoding)
    hints = make_hints(values, dates, *reading, exercise=exercise, type=kind, fx=fx)
    output.check_outputs(
        {"--output": destination, "--report": report},
        file,
        Path(correlation or file),
        *(named_path(each)[1] for each in history or []),
    )

    notes = Notes(
        assumptions=[
            f"The horizon is {horizon_days:g} calendar days, of {DAYS_PER_YEAR} in a year.",
            "Loss is today's value less the value at the horizon, undiscounted. Dividends are not credited.",
            "An option that expires before the horizon is worth its payoff at the horizon's spot.",
        ]
    )
    degrees = factors.read_tails(tails, notes)
    with working_in(precision, notes):
        fields, past = Fields(file, hints, notes, book=True), History(history, hints, notes) if history else None
        book = read_book(fields, skip_flagged=skip_flagged, history=past)
        notes.columns, names = fields.taken(), book.underlyings["underlying"]
        portfolio, model, cash = portfolio_and_model(book)
        moves = factors.read_volatility_risk(vol_of_vol, spot_vol_correlation, names, notes)
        if past:
            past.warn_of_jumps(names.to_list())
        if past and correlation is None:
            moves["correlation"] = past.correlation(names.to_list())
        else:
            moves["correlation"] = read_correlation(correlation, names.to_list(), notes)
        try:
            result = finance.portfolio_risk(
                jax.random.key(seed),
                portfolio,
                model,
                level=confidence,
                horizon=horizon_days / DAYS_PER_YEAR,
                tails=degrees,
                with_scenario=True,
                **moves | budget_if_given(scenarios),
            )
        except ValueError as error:
            raise InputError(str(error)) from error
        greeks = finance.portfolio_greeks(portfolio, model)
    found = Findings.of(book, result, greeks, cash, confidence, horizon_days, notes)
    factors.warn_of_vega(found.underlyings, moves.get("vol_of_vol", 0.0), float(result.value_at_risk.value), notes)
    measures = {"VaR": result.value_at_risk, "ES": result.expected_shortfall}
    flags = [f"{name} is flagged: {measure.message}." for name, measure in measures.items() if int(measure.status)]
    notes.warnings += flags

    _write(found, destination, as_json)
    if report is not None:
        from jais.cli.report.risk import write_report

        write_report(report, file.name, found)
    output.tell(*output.summary_lines(book.positions["status"], book.positions["line"].to_numpy(), notes))
    if strict and (flags or found.num_left_out or (book.reconciliation and not book.reconciliation.agrees)):
        raise typer.Exit(1)


def _write(found: Findings, destination: Path | None, as_json: bool) -> None:
    if destination is not None and destination.suffix.lower() == ".json":
        with writing.output_file(destination) as stream:
            stream.write(found.document())
    elif destination is not None and destination.suffix.lower() == ".xlsx":
        with writing.output_file(destination) as stream:
            writing.write_workbook(found.sheets(), stream)
    elif destination is not None and str(destination) != "-":
        writing.write_table(found.positions, destination)
    with writing.standard_output() as stream:
        if as_json:
            stream.write(found.document())
        elif str(destination) == "-":
            writing.write_table(found.positions, None)
        else:
            found.show()
