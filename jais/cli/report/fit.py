"""The report of `jais calibrate`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jais.cli.display import expiry_columns
from jais.cli.fits import Fit
from jais.cli.report.page import MAX_ROWS, Section, flagged_sections, new_figure, write_page
from jais.io.messages import Notes, count

_COLUMNS, _MAX_SMILES = 3, 60


def write_report(
    path: Path,
    source: str,
    fits: list[Fit],
    parameters: Mapping[str, Sequence[str]],
    quotes: pl.DataFrame,
    expiries: pl.DataFrame,
    notes: Notes,
) -> None:
    residuals = quotes["residual"].drop_nulls().to_numpy()
    tiles = [
        ("Quotes fitted", f"{len(residuals):,} of {len(quotes):,}", f"at {len(expiries):,} expiries"),
        (
            "RMS residual",
            f"{np.sqrt(np.mean(residuals**2)):.2%}",
            f"of volatility; largest {np.abs(residuals).max():.2%}",
        ),
    ]
    if (share := quotes.select((pl.col("residual").abs() <= pl.col("spread") / 2).mean()).item()) is not None:
        tiles.append(("Within the spread", f"{share:.0%}", "of the quotes that have one"))
    sections, room = [Section("Model", table=parameters)], _MAX_SMILES
    for fit in fits:
        smiles = quotes[fit.rows].sort("maturity", "strike").partition_by("maturity")
        if room > 0:
            sections.append(_smiles(fit, smiles[:room]))
        room -= len(smiles)
    shown = f"Only the first {_MAX_SMILES} smiles are drawn, and {MAX_ROWS} listed." * (room < 0)
    sections.append(Section("Expiries", shown, table=expiry_columns(expiries.head(MAX_ROWS))))
    sections += flagged_sections(quotes, "Quotes left out")
    write_page(
        path,
        f"Calibration: {source}",
        tiles,
        notes,
        sections,
        "A residual is the model's volatility less the market's.",
    )


def _smiles(fit: Fit, smiles: list[pl.DataFrame]) -> Section:
    num_rows = -(-len(smiles) // _COLUMNS)
    figure = new_figure(3.1 * num_rows + 0.3)
    grid = figure.add_gridspec(2 * num_rows, _COLUMNS, height_ratios=[2.2, 1] * num_rows)
    for number, smile in enumerate(smiles):
        row, column = divmod(number, _COLUMNS)
        above = figure.add_subplot(grid[2 * row, column])
        below = figure.add_subplot(grid[2 * row + 1, column], sharex=above)
        _draw(above, below, smile)
        if not column:
            above.set_ylabel("volatility, %")
            below.set_ylabel("residual")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper left", ncols=2, frameon=False)
    text = f"{count(len(fit.rows), 'quote')}, against the strike. A bar runs from the bid to the ask."
    return Section(f"Smiles of {fit.name}", text, figure)


def _draw(above: Axes, below: Axes, smile: pl.DataFrame) -> None:
    strikes, years = smile["strike"].to_numpy(), smile["maturity"][0]
    market, model, residuals, spreads = (
        100 * smile.select("volatility", "model_volatility", "residual", "spread").to_numpy().T
    )
    above.errorbar(strikes, market, np.nan_to_num(spreads / 2), fmt=".", ms=4, lw=0.8, color="0.35", label="market")
    above.plot(strikes, model, color="C0", label="model", zorder=3)
    above.set_title(f"{years * 365:.0f} days" if years < 1 else f"{years:.2f} years", size=10)
    above.tick_params(labelbottom=False)
    below.axhline(0, color="0.7", lw=0.8)
    below.plot(strikes, residuals, ".", ms=4, color="C3")
    below.xaxis.set_major_locator(MaxNLocator(5))
    for ax in (above, below):
        ax.spines[["top", "right"]].set_visible(False)
