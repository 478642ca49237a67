"""The report of `jais risk`."""

from pathlib import Path

from jais import plot
from jais.cli import display
from jais.cli.findings import Findings
from jais.cli.report.page import MAX_ROWS, Section, flagged_sections, new_figure, write_page
from jais.io.messages import count, printable

_MAX_BARS = 12


def write_report(path: Path, source: str, book: Findings) -> None:
    result, level, underlyings = book.risk, book.level, book.largest
    size = (
        f"{count(book.positions['contribution'].count(), 'position')} on {count(len(book.underlyings), 'underlying')}"
    )
    tiles = [("Value today", display.amount(book.value), size)]
    for name, value, interval, status in zip(*display.measure_columns(result, level).values(), strict=True):
        tiles.append((name, value, f"95% interval {interval}" + ("" if status == "ok" else f"; {status}")))

    figure = new_figure()
    tail, bars = figure.subplots(1, 2, width_ratios=(3, 2))
    measures = {"value_at_risk": result.value_at_risk, "expected_shortfall": result.expected_shortfall}
    plot.loss_tail(result.losses, result.log_weights, level=level, ax=tail, **measures)
    largest = underlyings.head(_MAX_BARS).sort("contribution")
    bars.barh(
        range(len(largest)),
        largest["contribution"],
        0.6,
        color=["C3" if c > 0 else "C0" for c in largest["contribution"]],
    )
    # The figure's font has few scripts, so other names go by their line in the file.
    names = [
        printable(name, 14) if name.isascii() else f"line {book.positions.filter(underlying=name)['line'][0]}"
        for name in largest["underlying"]
    ]
    bars.set_yticks(range(len(largest)), names, parse_math=False)
    bars.set(xlabel="contribution to ES")
    bars.locator_params(axis="x", nbins=4)
    bars.spines[["top", "right"]].set_visible(False)

    text = "VaR is the loss exceeded with the dotted probability. ES is the mean loss beyond it."
    shown = underlyings.head(MAX_ROWS)
    sections = [
        *([Section("The file's own values", str(book.reconciliation))] if book.reconciliation else []),
        *flagged_sections(book.positions),
        Section("The loss tail", text, figure),
        Section(
            book.scenario_text,
            "The market with the highest density among those that lose the VaR.",
            table=display.scenario_columns(shown),
        ),
        Section("Underlyings", _first(len(underlyings)), table=display.underlying_columns(shown)),
        Section("Greeks", display.GREEK_UNITS, table=display.greek_columns(shown)),
        Section(
            "Positions",
            f"A contribution is a position's mean loss in the tail; they sum to ES. {_first(len(book.positions))}",
            table=display.contribution_columns(book.positions, MAX_ROWS),
        ),
    ]
    write_page(path, f"Portfolio risk: {source}", tiles, book.notes, sections)


def _first(size: int) -> str:
    return f"The largest {MAX_ROWS} of {size:,}." if size > MAX_ROWS else ""
