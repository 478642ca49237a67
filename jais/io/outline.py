"""Which rows of a statement are positions, and what its headings and totals say."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from jais.io.fields import Fields
from jais.io.messages import count
from jais.io.numbers import is_blank
from jais.io.symbols import parse_symbols
from jais.io.words import CURRENCIES, LOT_WORDS, SUMMARY_WORDS, asset_class

_TICKER = r"^(?:[\pL\d.^/:=$-]{1,8}|[A-Za-z\d]{1,6}[.:][A-Za-z\d]{1,6}|[A-Za-z]{1,4} [ABab])\**$"
_DATE = r"^\d+[-/.]\d+[-/.]\d+"
_TOTAL = re.compile(
    r"(?i)^(?:sub-? ?|grand )?totals?\b|\b(?:sub-?)?totals?:?$|^(?:equity|net liq\w*.*|net \w+ value):?$"
)
_CASH = re.compile(r"(?i)\bcash\b|money market|\bsweep\b|^pending activity|^[a-z]{3}xx\**$|\*\*$")
_REMARK = re.compile(
    r"(?i)^(?:account|acct|portfolio|date|period|cash|equity)\b.*|.* .*\b(?:p/l|bp|power)\b.*|.*:|bp .*|available .*"
)
_NUMBER = re.compile(r"\W*(?:[A-Z]{3} ?)?\d[\d.,' \u00a0\u202f]*\W*(?:[A-Z]{3})?")
_FILLER = {"and", "on", "positions", "position", "holdings", "long", "short", "open", "income", "market", "equivalents"}


@dataclass(frozen=True)
class Outline:
    """What is known of the rows that are left.

    Attributes:
        rows: The columns of `parse_symbols`, from any column of names; `ticker`, the row's own; `heading`, the ticker
            that it stands under; `section_class`, `section_side` and `section_currency`; and `is_cash`.
        cash: The amount of a row of cash that has no quantity, or NaN.
        totals: The values that the file states for several rows together, in its order.
    """

    rows: pl.DataFrame
    cash: np.ndarray
    totals: list[float]


class _Row(NamedTuple):
    texts: list[str]
    labels: list[str]
    ticker: str | None
    root: str | None
    multiplier: float | None
    has_terms: bool
    has_type: bool
    has_quantity: bool
    has_price: bool
    has_value: bool
    is_par: bool

    @property
    def is_nameless(self) -> bool:
        return self.ticker is None and self.root is None

    @property
    def is_pair(self) -> bool:
        """A label and one thing more, which need not stand in its proper column."""
        if len(self.texts) != 2 or self.has_terms:
            return False
        is_amount = re.search("[$€£¥]", self.texts[1])
        return bool(_REMARK.fullmatch(self.texts[0]) or (is_amount and not self.has_price and not self.ticker))


def read_outline(fields: Fields) -> Outline:
    """Leaves only the positions in `fields`. A row that may be a broken position stays, and gets a status later."""
    table, rows = _described(fields)
    roles = np.array([_role(row, after) for row, after in zip(rows, [*rows[1:], None], strict=True)], object)
    roles[(roles == "position") & _are_details(fields, rows)] = "lot"
    context, state = [], _section(fields.sheet.remarks[fields.sheet.num_titles - 1] if fields.sheet.num_titles else "")
    heading = previous = None
    for row, role in zip(rows, roles, strict=True):
        if role == "heading":
            heading = row.ticker
        elif role == "remark":
            heading = previous = None
            state = _section(row.texts[0]) if row.texts else state
            fields.sheet.remarks.append(", ".join(row.texts))
        elif role == "position" and row.ticker and not row.has_terms:
            heading, previous = None, row.ticker
        # Only the form that starts with a multiplier is known to follow its underlying's own position.
        context.append((heading or (previous if row.multiplier else None), *state))
    names = dict.fromkeys(["heading", "section_class", "section_side", "section_currency"], pl.String)
    table = table.hstack(pl.DataFrame(context, names, orient="row")).with_columns(is_cash=roles == "cash")

    amounts = fields.numbers("market_value").values.copy()
    pairs = np.array([row.is_pair for row in rows]) & np.isin(roles, ["cash", "total"])
    amounts[pairs] = fields.amounts([row.texts[1] for row, pair in zip(rows, pairs, strict=True) if pair])
    totals = dict(zip(fields.lines[roles == "total"], amounts[roles == "total"], strict=True)) | _set_aside(fields)
    cash = np.where((roles == "cash") & (pairs | fields.numbers("quantity").blank), amounts, np.nan)
    for names_, what in ((["heading", "remark"], "Headings and remarks"), (["total"], "Totals"), (["lot"], "Lots")):
        if len(lines := fields.lines[np.isin(roles, names_)]):
            fields.notes.assumptions.append(f"{what} are skipped: {count(len(lines), 'line')}, first {lines[0]}.")
    kept = np.isin(roles, ["position", "cash"])
    fields.sheet.short[pairs] = False
    fields.keep(kept)
    return Outline(
        table.filter(kept), cash[kept], [totals[line] for line in sorted(totals) if np.isfinite(totals[line])]
    )


def _described(fields: Fields) -> tuple[pl.DataFrame, list[_Row]]:
    cells = fields.sheet.cells.select(pl.when(~is_blank(column)).then(column) for column in fields.sheet.cells)
    labels = [cells.to_series(index) for index in fields.columns.labels] or [
        pl.Series([None] * fields.size, dtype=pl.String)
    ]
    parsed = [parse_symbols(label) for label in labels]
    table = pl.select(pl.coalesce(each[name] for each in parsed).alias(name) for name in parsed[0].columns)
    tickers = (
        pl.when(label.str.contains(_TICKER) & ~label.str.contains(_DATE) & each["type"].is_null()).then(label)
        for label, each in zip(labels, parsed, strict=True)
    )
    table = table.with_columns(ticker=pl.coalesce(tickers))

    def any_of(*roles: str) -> np.ndarray:
        return np.any([~is_blank(fields.peek(role)).to_numpy() for role in roles], axis=0)  # type: ignore[no-any-return]

    def filled(frame: pl.DataFrame) -> list[list[str]]:
        return [list(filter(None, row)) for row in frame.rows()]

    prices = ("market_price", "last", "bid", "ask", "spot")
    named = fields.peek("underlying")
    columns = (
        filled(cells),
        filled(pl.DataFrame([label.alias(str(index)) for index, label in enumerate(labels)])),
        table["ticker"].fill_null(pl.select(pl.when(~is_blank(named)).then(named)).to_series()),
        table["root"],
        table["multiplier"],
        table["type"].is_not_null().to_numpy() | fields.peek("strike").str.contains(r"^\W*[\d.,]*[1-9]").to_numpy(),
        any_of("type", "asset_class"),
        any_of("quantity", "short_quantity"),
        any_of(*prices),
        any_of("market_value"),
        np.any([fields.peek(role).str.contains(r"^\p{Sc}?1(?:[.,]0*)?$").to_numpy() for role in prices], axis=0),
    )
    return table, [_Row(*row) for row in zip(*columns, strict=True)]


def _role(row: _Row, after: _Row | None) -> str:
    if not any(_NUMBER.fullmatch(text) for text in row.texts) and (not row.has_quantity or row.is_pair):
        if row.has_terms or (row.ticker and row.has_type and len(row.texts) > 1):
            return "position"
        return "heading" if row.ticker and _section(row.ticker) == (None, None, None) else "remark"
    names = [*row.labels, row.texts[0]]
    if not row.has_terms:
        is_typed_ticker = row.has_type and row.has_quantity and row.ticker == row.texts[0]
        if (row.is_pair or not row.has_price) and not is_typed_ticker and any(map(_TOTAL.search, names)):
            return "total"
        is_balance = row.is_par or row.is_pair or not (row.has_price or (row.has_quantity and row.has_type))
        if is_balance and any(_CASH.search(name) or name.upper() in CURRENCIES for name in names):
            return "cash"
        if row.is_pair:
            return "remark"
    if row.has_quantity or row.has_terms or row.has_type:
        return "position"
    if row.ticker and after and (after.is_nameless or (not row.has_price and row.ticker in (after.ticker, after.root))):
        return "heading"
    return "position" if row.has_price or (row.has_value and not any(_section(row.texts[0]))) else "remark"


def _section(text: str) -> tuple[str | None, str | None, str | None]:
    """The class, the side and the currency that a heading such as "Short Futures" or "EUR" gives its rows."""
    if text.upper() in CURRENCIES:
        return None, None, text.upper()
    words = set(re.findall(r"\w+", text.lower()))
    if not all(word in _FILLER or word in ("calls", "puts") or asset_class(word) for word in words):
        return None, None, None
    sides = words & {"long", "short"}
    return asset_class(text) or None, sides.pop() if len(sides) == 1 else None, None


def _are_details(fields: Fields, rows: list[_Row]) -> np.ndarray:
    """The rows that another row sums up: by a column that says so, or as nameless rows that add up to the one above."""
    level = fields.words("detail").str.replace_all("-", " ")
    keys = [tuple(row.labels[:1] or [row.ticker]) for row in rows]
    is_lot, is_summary = (level.is_in(words).to_numpy() for words in (LOT_WORDS, SUMMARY_WORDS))
    summed = {key for key, summary in zip(keys, is_summary, strict=True) if summary}
    found = is_lot & np.array(
        [bool(summed) and (key in summed or row.is_nameless) for key, row in zip(keys, rows, strict=True)]
    )
    quantity = fields.numbers("quantity").values
    nameless = np.array(
        [row.is_nameless and row.has_quantity and not (row.has_terms or row.has_type) for row in rows] + [False]
    )
    for start in np.flatnonzero(~nameless[:-1] & nameless[1:]):
        end = start + 1 + int(np.argmin(nameless[start + 1 :]))
        fits = np.flatnonzero(np.isclose(np.cumsum(quantity[start + 1 : end]), quantity[start], rtol=1e-6, atol=0))
        # One nameless row may be another holding of the same size, unless it also has the same price.
        if len(fits) and (fits[0] or _alike(fields, int(start))):
            found[start + 1 : start + 2 + fits[0]] = True
    return np.asarray(found)


def _alike(fields: Fields, row: int) -> bool:
    return all(
        len(set(fields.peek(role)[row : row + 2]) - {""}) < 2 for role in ("market_price", "last", "market_value")
    )


def _set_aside(fields: Fields) -> dict[int, float]:
    """The values of the totals that never reached `fields`."""
    place = fields.columns.places.get("market_value")
    filled = {line: list(filter(None, row)) for line, row in fields.sheet.totals.items()}
    texts = [
        filled[line][1] if len(filled[line]) == 2 and place is None else "" if place is None else row[place] or ""
        for line, row in fields.sheet.totals.items()
    ]
    return dict(zip(filled, fields.amounts(texts), strict=True))
