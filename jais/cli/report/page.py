"""The parts of a page, and writing it."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
import matplotlib
import polars as pl
from matplotlib.figure import Figure

from jais._version import __version__
from jais.cli.output import LEFT_ALIGNED
from jais.io.causes import cause
from jais.io.messages import Notes, printable
from jais.io.tables.writing import output_file

MAX_ROWS = 200
_ERRORS = "A figure after ± is one standard error. It measures the simulation, not the model."


@dataclass(frozen=True)
class Section:
    """A heading, a paragraph, and a figure or a table of text columns."""

    title: str
    text: str = ""
    figure: Figure | None = None
    table: Mapping[str, Sequence[str]] = field(default_factory=dict)


def new_figure(height: float = 3.6) -> Figure:
    return Figure(figsize=(10, height), layout="constrained")


def flagged_sections(table: pl.DataFrame, title: str = "Flagged rows") -> list[Section]:
    """Each cause once, then the first rows with each, so that a common cause cannot hide a rare one."""
    flagged = table.filter(pl.col("status") != "ok")
    if flagged.is_empty():
        return []
    counts = flagged["status"].value_counts(sort=True)
    causes = {
        "status": counts["status"].to_list(),
        "rows": [f"{size:,}" for size in counts["count"]],
        "cause": [cause(status) for status in counts["status"]],
    }
    shown = flagged.filter(pl.int_range(pl.len()).over("status") < 10)
    names = ("row", "line", "symbol", "type", "spot", "strike", "status")
    rows = {name: shown[name].cast(pl.String).fill_null("").to_list() for name in names}
    return [
        Section(title, table=causes),
        Section("", "The first ten of each kind." if len(shown) < len(flagged) else "", table=rows),
    ]


def write_page(
    path: Path,
    title: str,
    tiles: Sequence[tuple[str, str, str]],
    notes: Notes,
    sections: list[Section],
    footer: str = _ERRORS,
) -> None:
    """`tiles` are the headline figures: a label, a value and a remark."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"data_url": _data_url, "printable": printable}
    environment.globals["zip"] = zip
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    page = template.render(
        title=title, tiles=tiles, notes=notes, sections=sections, left=LEFT_ALIGNED, version=__version__, footer=footer
    )
    with output_file(path) as stream:
        stream.write(page.encode())


def _data_url(figure: Figure) -> str:
    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "jais"}):  # The same run gives the same bytes.
        figure.savefig(stream, format="svg", dpi=160, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()
