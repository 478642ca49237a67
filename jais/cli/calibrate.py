"""`jais calibrate`."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import polars as pl
import typer

from jais.cli import arguments, output
from jais.cli.display import expiry_columns
from jais.cli.fits import Fit, Fitter
from jais.cli.models import ModelName
from jais.cli.precision import working_in
from jais.core.padding import in_blocks
from jais.io.chains.contracts import read_contracts
from jais.io.chains.quotes import read_terms
from jais.io.chains.spots import take_underlying_rows
from jais.io.messages import Notes, count
from jais.io.model_files import SURFACE, as_document, write_models
from jais.io.roles.fields import Fields
from jais.io.roles.hints import make_hints
from jais.io.tables import writing

_POOR_FIT = 0.05  # The RMS residual, in volatility.


def calibrate(
    file: arguments.File,
    model: Annotated[ModelName, typer.Option(help="Local volatility is that of an SSVI surface.")] = ModelName.HESTON,
    destination: Annotated[Path | None, typer.Option("--output", "-o", help="Write the model here, as JSON.")] = None,
    report: arguments.Report = None,
    residuals: Annotated[Path | None, typer.Option(help="Write each row's fit, or why it is left out, here.")] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if there is a warning.")] = False,
    rate: arguments.ImpliedRate = None,
    dividend_yield: arguments.ImpliedYield = None,
    zero_rate: arguments.ZeroRates = None,
    spot: arguments.Spot = None,
    date: arguments.Date = None,
    expiry: arguments.Expiry = None,
    kind: arguments.Side = None,
    exercise: arguments.ExerciseFlag = None,
    column: arguments.ColumnNames = None,
    unit: arguments.Units = None,
    date_order: arguments.DateOrderFlag = None,
    decimal: arguments.DecimalFlag = None,
    encoding: arguments.Encoding = None,
) -> None:
    """Fit a model to the quotes of each underlying in FILE, for jais price --model."""
    values, dates = {"rate": rate, "dividend_yield": dividend_yield, "spot": spot}, {"date": date, "expiry": expiry}
    hints = make_hints(values, dates, column, unit, date_order, decimal, encoding, exercise=exercise, type=kind)
    hints = dataclasses.replace(hints, zero_rates=arguments.schedule("zero_rate", zero_rate))
    destination, notes = None if str(destination) == "-" else destination, Notes()
    output.check_outputs({"--output": destination, "--report": report, "--residuals": residuals}, file)
    with working_in(None, notes):
        fields = Fields(file, hints, notes)
        with fields.gathering():
            take_underlying_rows(fields)
            fields.flag(is_exotic := read_contracts(fields).kind != "european", "not_vanilla")
            unread = [role for role in ("rate", "dividend_yield") if not fields.has(role)]
            fitter = Fitter(fields, read_terms(fields, exotic=is_exotic, unread=unread), model.value)
        fits = fitter.fits()
        table = _quote_table(fitter, fits)
        expiries = pl.concat([_expiry_table(fit, table) for fit in fits])
    notes.columns = fields.taken()
    _explain(fitter, fits, expiries)
    if destination is not None:
        write_models([fit.saved for fit in fits], destination)
    if destination is not None or sys.stdout.isatty():
        output.show_table(parameter_columns(fits))
        print()
        output.show_table(expiry_columns(expiries))
    else:
        with writing.standard_output() as stream:
            stream.write(as_document([fit.saved for fit in fits]))
    if residuals is not None:
        writing.write_table(table, residuals)
    output.tell(*output.summary_lines(table["status"], fields.lines, notes))
    if report is not None:
        from jais.cli.report.fit import write_report

        write_report(
            report, file.name, fits, parameter_columns(fits), table.with_columns(line=fields.lines), expiries, notes
        )
    if strict and notes.warnings:
        raise typer.Exit(1)


def parameter_columns(fits: list[Fit]) -> dict[str, list[str]]:
    """A surface has too many to show."""
    columns = {"underlying": [fit.saved.underlying for fit in fits], "model": [fit.saved.kind for fit in fits]}
    for name in () if fits[0].saved.kind == SURFACE else fits[0].saved.parameters:
        columns[name] = [f"{fit.saved.parameters[name]:.4g}" for fit in fits]
    columns["RMS residual"] = [f"{fit.rms:.2%}" for fit in fits]
    return {name: cells for name, cells in columns.items() if any(cells)}


def _quote_table(fitter: Fitter, fits: list[Fit]) -> pl.DataFrame:
    fields, quotes, residuals = fitter.fields, fitter.quotes, np.full(fitter.fields.size, np.nan)
    for fit in fits:
        residuals[fit.rows] = fit.residuals
    columns = {
        "row": fields.columns.rows + 1,
        "symbol": quotes.symbol,
        "underlying": quotes.underlying,
        "type": pl.Series(quotes.type, dtype=pl.String),
        "spot": quotes.spot,
        "strike": quotes.strike,
        "maturity": fitter.maturity,
        "market_price": quotes.quoted_price,
        "volatility": fitter.volatility,
        "spread": fitter.spread,
        "model_volatility": fitter.volatility + residuals,
        "residual": residuals,
        "status": pl.Series(fields.status, dtype=pl.String),
    }
    return pl.DataFrame(columns).fill_nan(None)


def _expiry_table(fit: Fit, quotes: pl.DataFrame) -> pl.DataFrame:
    size, market = pl.col("residual").abs(), fit.parity.market
    table = (
        quotes[fit.rows]
        .group_by("underlying", "maturity")
        .agg(
            quotes=pl.len(),
            rms=(size**2).mean().sqrt(),
            largest=size.max(),
            in_spread=(size <= pl.col("spread") / 2).mean(),
        )
    )
    times = (table := table.sort("maturity"))["maturity"].to_numpy()
    implied = np.isin(times, fit.parity.with_forward) + 2 * np.isin(times, fit.parity.with_discount)
    return table.with_columns(
        forward=np.asarray(in_blocks(market.forward, times)),
        discount=np.asarray(in_blocks(market.discount, times)),
        from_parity=pl.Series(np.array(["", "forward", "discount", "both"])[implied]),
    )


def _explain(fitter: Fitter, fits: list[Fit], expiries: pl.DataFrame) -> None:
    fields, notes = fitter.fields, fitter.fields.notes
    for role, name in (("dividend_yield", "forward"), ("rate", "discount")):
        implied = int(expiries["from_parity"].is_in([name, "both"]).sum())
        if implied:
            others = ", and the others follow from those" * (implied < len(expiries))
            notes.assumptions.append(
                f"Calls and puts imply the {name} at {implied} of {len(expiries)} expiries{others}."
            )
        elif not fields.has(role) and not (role == "rate" and fields.hints.zero_rates):
            flag = "--" + role.replace("_", "-")
            notes.assumptions.append(f"Too few strikes have both a call and a put to imply a {name}, so {flag} is 0.")
    if any(fitter.chain.is_american[fit.rows].any() for fit in fits):
        if any(len(fit.parity.with_discount) for fit in fits):
            notes.assumptions.append("American quotes say little of the rate, which is held at 0 or more: pass --rate.")
        notes.assumptions.append("An American quote stands for the European one at its Black-Scholes volatility.")
    has_spreads = np.isfinite(fitter.spread).any()
    notes.assumptions.append(f"Errors in volatility are weighted {'by their spreads' if has_spreads else 'equally'}.")
    if crossed := int(np.sum(fields.status == "crossed_quote")):
        notes.warnings.append(f"The bid is over the ask in {count(crossed, 'quote')}: the file may mix several times.")
    if poor := [fit for fit in fits if fit.rms > _POOR_FIT]:
        notes.warnings.append(
            f"The fit of {poor[0].name}{f' and {len(poor) - 1} more' * (len(poor) > 1)} is poor: its RMS residual is "
            f"{100 * poor[0].rms:.1f} points of volatility. Look at --report, and at the spot and the date."
        )
