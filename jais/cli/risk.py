"""`jais risk`."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
import polars as pl
import typer

from jais import finance
from jais.cli import display, options, output
from jais.cli.precision import Precision, working_in
from jais.cli.valuation import STATUS_NAMES, budget_if_given
from jais.core.estimate import Estimate
from jais.finance import PortfolioRisk
from jais.io import writing
from jais.io.correlation import read_correlation
from jais.io.fields import Fields
from jais.io.maturity import DAYS_PER_YEAR
from jais.io.messages import InputError, Notes, count
from jais.io.positions import Book, read_book

_SCREEN_ROWS = 20
_MIN_BUDGET = 4096


def risk(
    file: options.File,
    level: Annotated[str, typer.Option(help="Confidence level, as 0.999 or 99.9%.", metavar="NUMBER")] = "0.999",
    horizon_days: Annotated[float, typer.Option(help="In calendar days.")] = 10,
    correlation: Annotated[
        str | None, typer.Option(help="For every pair of underlyings, or a matrix. Default 0.", metavar="NUMBER|FILE")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    destination: options.Output = None,
    report: options.Report = None,
    budget: Annotated[float | None, typer.Option(help="The most scenarios.", metavar="INTEGER")] = None,
    seed: options.Seed = 0,
    skip_flagged: Annotated[bool, typer.Option("--skip-flagged", help="Leave out rows that cannot be used.")] = False,
    strict: options.Strict = False,
    precision: Precision = None,
    multiplier: options.Multiplier = None,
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
    """Value at risk and expected shortfall of the options and shares in FILE."""
    confidence = options.number("level", level)
    if not 0.5 <= confidence < 1:
        raise InputError(f"--level must be at least 0.5 and under 1, such as 0.999; got {level}")
    if not 0 < horizon_days <= 100 * DAYS_PER_YEAR:
        raise InputError(f"--horizon-days must be positive and at most {100 * DAYS_PER_YEAR:,}, got {horizon_days:g}")
    scenarios = options.whole_number("--budget", budget, _MIN_BUDGET)
    values = {"rate": rate, "dividend_yield": dividend_yield, "volatility": volatility, "spot": spot}
    values["multiplier"] = multiplier
    hints = options.make_hints(values, {"date": date, "expiry": expiry}, column, unit, date_order, decimal, encoding)
    output.check_destinations(destination, report, file, Path(correlation or file))

    notes = Notes(
        assumptions=[
            f"The horizon is {horizon_days:g} calendar days, of {DAYS_PER_YEAR} in a year.",
            "Underlyings are lognormal, and drift at the rate less the yield. All are in one currency.",
            "Loss is today's value less the value at the horizon, undiscounted. Dividends are not credited.",
            "Options are European, are revalued in full by Black-Scholes, and each keeps its volatility.",
            "An option that expires before the horizon is worth its payoff at the horizon's spot.",
        ]
    )
    with working_in(precision, notes):
        fields = Fields(file, hints, notes)
        book = read_book(fields, skip_flagged=skip_flagged)
        notes.columns = fields.taken()
        matrix = read_correlation(correlation, book.underlyings["underlying"].to_list(), notes)
        try:
            result = finance.portfolio_risk(
                jax.random.key(seed),
                *_portfolio_and_model(book),
                level=confidence,
                horizon=horizon_days / DAYS_PER_YEAR,
                correlation=matrix,
                with_scenario=True,
                **budget_if_given(scenarios),
            )
        except ValueError as error:
            raise InputError(str(error)) from error
    book = _with_contributions(book, result.contributions)
    measures = {"VaR": result.value_at_risk, "ES": result.expected_shortfall}
    flags = [f"{name} is flagged: {measure.message}." for name, measure in measures.items() if int(measure.status)]
    notes.warnings += flags

    document = _document(book, result, confidence, horizon_days, notes)
    if destination is not None and destination.suffix.lower() == ".json":
        with writing.output_file(destination) as stream:
            stream.write(document)
    elif destination is not None and str(destination) != "-":
        writing.write_table(book.positions, destination)
    if report is not None:
        from jais.cli.report.risk import write_report

        write_report(report, file.name, book, result, confidence, notes)
    with writing.standard_output() as stream:
        if as_json:
            stream.write(document)
        elif str(destination) == "-":
            writing.write_table(book.positions, None)
        else:
            _show(book, result, confidence)
    output.tell(*output.summary_lines(book.positions["status"], fields.lines, notes))
    if strict and (flags or (book.positions["status"] != "ok").any()):
        raise typer.Exit(1)


def _portfolio_and_model(book: Book) -> tuple[finance.Portfolio, finance.BlackScholes]:
    held, names = book.positions.filter(pl.col("status") == "ok"), book.underlyings["underlying"]
    is_share = (held["type"] == "share").to_numpy()
    portfolio = finance.Portfolio(
        underlying=held["underlying"].replace_strict(names, range(len(names))).to_numpy(),
        quantity=(held["quantity"] * held["multiplier"]).to_numpy(),
        is_call=(held["type"] == "call").to_numpy(),
        is_share=is_share,
        **{name: np.where(is_share, 1.0, held[name].to_numpy()) for name in ("strike", "maturity", "volatility")},
    )
    terms = ("spot", "rate", "volatility", "dividend_yield")
    return portfolio, finance.BlackScholes(*(book.underlyings[name].to_numpy() for name in terms))


def _with_contributions(book: Book, contributions: Estimate) -> Book:
    columns = np.full((2, len(book.positions)), np.nan)
    columns[:, (book.positions["status"] == "ok").to_numpy()] = contributions.value, contributions.std_error
    positions = book.positions.with_columns(contribution=columns[0], contribution_std_error=columns[1]).fill_nan(None)
    totals = positions.group_by("underlying").agg(pl.sum("contribution"))
    return Book(positions, book.underlyings.join(totals, on="underlying", how="left", maintain_order="left"))


def _document(book: Book, result: PortfolioRisk, level: float, horizon_days: float, notes: Notes) -> bytes:
    def finite(value: Any) -> float | None:
        return float(value) if math.isfinite(value) else None

    def measure(estimate: Estimate) -> dict[str, Any]:
        numbers = map(finite, (estimate.value, estimate.std_error, *estimate.interval()))
        named = dict(zip(("value", "std_error", "ci_low", "ci_high"), numbers, strict=True))
        return {**named, "status": STATUS_NAMES[int(estimate.status)]}

    document = {
        "level": level,
        "horizon_days": horizon_days,
        "value": finite(result.value),
        "value_at_risk": measure(result.value_at_risk),
        "expected_shortfall": measure(result.expected_shortfall),
        "evaluations": int(result.expected_shortfall.num_evaluations),
        "positions_left_out": int((book.positions["status"] != "ok").sum()),
        "assumptions": notes.assumptions,
        "warnings": notes.warnings,
        "underlyings": json.loads(book.underlyings.write_json()),
        "positions": json.loads(book.positions.write_json()),
    }
    return json.dumps(document, indent=2).encode() + b"\n"


def _show(book: Book, result: PortfolioRisk, level: float) -> None:
    # Standard output may be all that is kept, so it must not pass for the whole book's.
    if left_out := int((book.positions["status"] != "ok").sum()):
        print(f"NOT the risk of the whole book: {count(left_out, 'position')} left out.")
    print(f"Value today: {display.amount(float(result.value))}\n")
    output.show_table(display.measure_columns(result, level))
    print()
    output.show_table(display.contribution_columns(book.positions, _SCREEN_ROWS))
    if len(book.positions) > _SCREEN_ROWS:
        print(f"… and {len(book.positions) - _SCREEN_ROWS:,} more: write them all with -o FILE.")
    print()
    largest = book.underlyings.sort(pl.col("contribution").abs(), descending=True).head(_SCREEN_ROWS)
    output.show_table(display.underlying_columns(largest))
