"""The report of `jais price`."""

import dataclasses
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from jais.cli.batches import Batch
from jais.cli.display import price_columns
from jais.cli.report.page import MAX_ROWS, Section, flagged_sections, new_figure, write_page
from jais.cli.valuation import Request, price_batch
from jais.io.messages import Notes, count

_SAMPLE = 500
_PLAIN_PATHS = 2**14


def write_report(
    path: Path, source: str, table: pl.DataFrame, batches: list[Batch], request: Request, notes: Notes
) -> None:
    """`table` is the output, with each row's `line`. The page's size does not depend on its length."""
    error = pl.when(pl.col("price") > 0, pl.col("std_error") > 0).then(pl.col("std_error") / pl.col("price"))
    table = table.with_columns(error=error)
    sections = flagged_sections(table)
    if table["error"].is_finite().any():
        sections += [_errors(table, batches, request), *_adaptation(table, batches)]
    shown = f"The first {MAX_ROWS} of {len(table):,} rows." if len(table) > MAX_ROWS else ""
    sections.append(Section("Prices", shown, table=price_columns(table.head(MAX_ROWS))))
    write_page(path, f"Option prices: {source}", _tiles(table), notes, sections)


def _tiles(table: pl.DataFrame) -> list[tuple[str, str, str]]:
    sound = table.filter(pl.col("status") == "ok")
    tiles = [("Priced", f"{len(sound):,} of {len(table):,}", f"{len(table) - len(sound):,} flagged")]
    if len(errors := sound["error"].drop_nulls().to_numpy()):
        tiles.append(("Median relative error", f"{np.median(errors):.1e}", f"largest {errors.max():.1e}"))
        tiles.append(("Median paths a row", f"{np.median(sound['evaluations']):,.0f}", "adaptation included"))
    checked = sound.drop_nulls(["reference", "error"])
    if len(checked):
        covered = checked["reference"].is_between(checked["ci_low"], checked["ci_high"]).sum()
        remark = f"of {count(len(checked), 'closed form')}; 95% should"
        tiles.append(("Intervals that cover", f"{covered / len(checked):.1%}", remark))
    return tiles


def _errors(table: pl.DataFrame, batches: list[Batch], request: Request) -> Section:
    moneyness = np.log(
        table["strike"].to_numpy() / table["spot"].to_numpy(),
        where=table["price"].is_not_null().to_numpy(),
        out=np.zeros(len(table)),
    )
    moneyness *= np.where((table["type"] == "put").fill_null(False), -1, 1)
    error, paths, shift = (
        table[name].cast(pl.Float64).to_numpy() for name in ("error", "evaluations", "proposal_mean")
    )
    known = np.flatnonzero(np.isfinite(error))
    # Evenly through the ranks, which keeps both extremes.
    rows = known[np.argsort(moneyness[known])][np.unique(np.linspace(0, len(known) - 1, _SAMPLE).round().astype(int))]
    plain = np.full(len(table), np.nan)
    rival = dataclasses.replace(request, method="plain", budget=_PLAIN_PATHS, rtol=1e-9)
    for batch in batches:
        # Early exercise has no plain counterpart: its rule is learned either way.
        if len(places := np.flatnonzero(np.isin(batch.rows, rows))) and not batch.contracts.can_exercise:
            sample = batch.take(places)
            estimate = price_batch(sample, rival).estimate
            spread = np.asarray(estimate.relative_error) * np.sqrt(np.asarray(estimate.num_evaluations))
            plain[sample.rows] = np.where(np.asarray(estimate.value) > 0, spread / np.sqrt(paths[sample.rows]), np.nan)

    figure = new_figure()
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    dots = {"ls": "", "ms": 3.5 if len(rows) > 100 else 7, "alpha": 0.7, "mew": 0, "marker": "o", "rasterized": True}
    left.plot(moneyness[rows], plain[rows], color="C1", label="plain Monte Carlo", **dots)
    left.plot(moneyness[rows], error[rows], color="C0", label=f"this run ({request.method})", **dots)
    if len(lost := rows[np.isnan(plain[rows]) & (table["exercise"] != "american").fill_null(True).to_numpy()[rows]]):
        left.plot(moneyness[lost], np.ones(len(lost)), "x", color="C3", label="plain: no path paid")
    left.set(yscale="log", ylabel="relative standard error")
    right.plot(moneyness[rows], np.abs(shift[rows]), color="C0", **dots)
    right.set(ylabel="shift of the draws, in standard deviations", ylim=(0, None))
    for ax in (left, right):
        ax.set_xlabel("log moneyness (out of the money →)")
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper left", ncols=3, frameon=False)
    text = (
        f"{count(len(rows), 'row')}, across the file's range. Plain Monte Carlo ran {_PLAIN_PATHS:,} paths on each, "
        "and its error is scaled to the paths that this run used there."
    )
    return Section("Error against moneyness", text, figure)


def _adaptation(table: pl.DataFrame, batches: list[Batch]) -> list[Section]:
    """Only a European option under Black-Scholes has a one-dimensional picture."""
    batch = next((batch for batch in batches if batch.is_vanilla), None)
    if batch is None or not len(
        known := np.flatnonzero(table["error"].gather(batch.rows).is_finite().fill_null(False))
    ):
        return []
    batch = batch.take(known)
    contracts, models = batch.contracts, batch.models
    deviation, sign = models.volatility * np.sqrt(contracts.maturity), np.where(contracts.is_call, 1, -1)
    carry = np.asarray(models.carry(0.0, contracts.maturity))
    boundary = (np.log(contracts.strike / models.spot) - carry) / deviation + deviation / 2
    telling: dict[int, str] = {}
    for name, score in (
        ("Furthest out of the money", sign * boundary),
        ("Nearest the money", -np.abs(boundary - deviation / 2)),
        ("Most volatile", deviation),
    ):
        telling.setdefault(int(np.argmax(score)), name)
    figure = new_figure(3.0)
    for ax, (place, name) in zip(figure.subplots(1, 3), telling.items(), strict=False):
        row = table.row(int(batch.rows[place]), named=True)
        _draw_row(ax, boundary[place], deviation[place], sign[place], row["proposal_mean"], row["proposal_scale"])
        ax.set_title(
            f"{name}\nrow {row['row']}: {row['type']}, strike {row['strike']:g}, spot {row['spot']:g}", size=9.5
        )
    for ax in figure.axes[len(telling) :]:
        ax.remove()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    text = "Among the European options. The price comes from the grey area, so draws are moved there and weighted."
    return [Section("Where the sampler went", text, figure)]


def _draw_row(ax: Axes, boundary: float, deviation: float, sign: int, mean: float, scale: float) -> None:
    """The option pays where the standard normal driver z is beyond `boundary`."""
    z = np.linspace(min(-3.5, mean - 3.5 * scale), max(3.5, mean + 3.5 * scale), 800)
    x = deviation * (z - boundary)
    with np.errstate(divide="ignore"):
        logs = np.log(-np.expm1(-np.maximum(sign * x, 0))) + np.maximum(x, 0) * (sign > 0) - z**2 / 2
    if np.isfinite(logs).any():
        mass = np.exp(logs - logs.max())
        ax.fill_between(z, mass / np.trapezoid(mass, z), color="0.8", lw=0, label="payoff × density, normalised")
    for centre, spread, color, name in ((0, 1, "C1", "plain draws"), (mean, scale, "C0", "this run's draws, roughly")):
        ax.plot(z, np.exp(-(((z - centre) / spread) ** 2) / 2) / spread / np.sqrt(2 * np.pi), color=color, label=name)
    ax.set(xlabel="return, in standard deviations", yticks=[], ylim=(0, None))
    ax.spines[["top", "right", "left"]].set_visible(False)
