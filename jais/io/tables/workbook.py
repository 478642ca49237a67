"""The cells of one sheet of an xlsx workbook, as text."""

import io
import re
import zipfile
from collections.abc import Callable, Sequence

import polars as pl

from jais.io.messages import InputError, Notes, quoted
from jais.io.tables.limits import HEADER_SEARCH_ROWS, MAX_BYTES, check_size

_CELL = re.compile(rb"<((?:\w+:)?)c( [^>]*[^/>])>(.*?)</\1c>", re.DOTALL)
_STORED = re.compile(rb"<(?:\w+:)?v>([^<]+)<")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")


def read_workbook(data: bytes, header_score: Callable[[Sequence[str | None]], int], notes: Notes) -> pl.DataFrame:
    """The visible sheet with the best header."""
    import fastexcel

    try:
        book = fastexcel.read_excel(_checked(data))

        def load(name: str, kind: str, rows: int | None = None) -> "fastexcel.ExcelSheet":
            return book.load_sheet(name, header_row=None, skip_rows=0, n_rows=rows, dtypes=kind)  # type: ignore[call-overload, no-any-return]

        tops = {name: load(name, "string", HEADER_SEARCH_ROWS) for name in book.sheet_names}
        scores = {name: max(map(header_score, top.to_polars().rows()), default=0) for name, top in tops.items()}
        shown = [name for name, top in tops.items() if top.visible == "visible"]
        name = max(
            shown if any(scores[each] >= 2 for each in shown) else tops, key=lambda each: (scores[each], each in shown)
        )
        texts, numbers = (pl.DataFrame(load(name, kind).to_polars()) for kind in ("string", "float"))
    except (zipfile.BadZipFile, fastexcel.FastExcelError, ValueError) as error:
        raise InputError("this is not a readable xlsx workbook: save it again as .xlsx or CSV") from error
    if len(tops) > 1:
        has_rival = name not in shown or any(scores[each] >= 3 for each in shown if each != name)
        lines = notes.warnings if has_rival else notes.assumptions
        lines.append(f"Of {len(tops)} sheets, only {quoted(name)} was read{', which is hidden' * (name not in shown)}.")
    # The text of a numeric cell is rounded, so its digits come from the number.
    return texts.select(
        pl.when(text.str.contains(r"^-?\d+\.\d+$|^-?0$") & number.is_not_null())
        .then(number.cast(pl.String))
        .otherwise(text)
        .fill_null("")
        .alias(text.name)
        for text, number in zip(texts, numbers, strict=True)
    )


def _checked(data: bytes) -> bytes:
    """With each error, and each formula that was never worked out, as text. The reader would take them for blanks.

    A small archive can also unpack to a huge sheet, or hold one far cell that the reader would pad out to.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 2 * MAX_BYTES:
            raise InputError(f"the workbook unpacks to more than {2 * MAX_BYTES >> 20} MB: save it as CSV")
        names, changed = archive.namelist(), {}
        # A library that writes formulas stores 0 for each, and asks for them all to be worked out on opening.
        is_pending = any(b'fullCalcOnLoad="1"' in archive.read(name) for name in names if name.endswith("workbook.xml"))
        for name in (name for name in names if "worksheets/" in name and name.endswith(".xml")):
            sheet = archive.read(name)
            letters = {match[1] for match in re.finditer(rb'c r="([A-Z]+)', sheet)}
            width = max((sum((c - 64) * 26**i for i, c in enumerate(each[::-1])) for each in letters), default=0)
            check_size(max(map(int, re.findall(rb'row r="(\d{1,9})"', sheet)), default=0), width)
            if b't="e"' in sheet or _FORMULA.search(sheet):
                changed[name] = _CELL.sub(lambda cell: _as_text(cell, is_pending), sheet)
        if not changed:
            return data
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
            for name in dict.fromkeys(names):
                rewritten.writestr(name, changed.get(name) or archive.read(name))
    return copy.getvalue()


def _as_text(cell: re.Match[bytes], is_pending: bool) -> bytes:
    prefix, attributes, content = cell.groups()
    stored = (_STORED.findall(content) or [b""])[0]
    is_unknown = (not stored and (is_pending or b't="str"' not in attributes)) or (is_pending and stored == b"0")
    if b't="e"' not in attributes and not (is_unknown and _FORMULA.search(content)):
        return cell[0]
    text = stored if b't="e"' in attributes and stored else b"#FORMULA"
    inner = b"<%bis><%bt>%b</%bt></%bis>" % (prefix, prefix, text, prefix, prefix)
    return b'<%bc%b t="inlineStr">%b</%bc>' % (prefix, re.sub(rb' t="\w+"', b"", attributes), inner, prefix)
