"""Which rows of a statement are positions, and what its headings and totals say."""

import itertools
import operator
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from jais.io.messages import count, quoted
from jais.io.roles.fields import Fields
from jais.io.roles.headings import Section
from jais.io.roles.markets import without_market
from jais.io.roles.symbols import parse_symbols
from jais.io.roles.words import CURRENCIES, LOT_WORDS, SUMMARY_WORDS
from jais.io.tables.numbers import NO_NAME, is_blank

_TICKER = r"^(?:[\pL\d.^/:=$@!-]{1,8}|\w+FUT|[A-Za-z\d]{1,6}[.:][A-Za-z\d]{1,6}|[A-Za-z]{1,4} [ABab])\**$"
_AMOUNT = r"^\W*\d[\d,]*\.\d\d+\W*$"
# The account's worth may hold cash that the file does not list.
_WORTH = re.compile(r"(?i)^(?:equity|net liq\w*.*|net \w+ value):?$")
_TOTAL = re.compile(
    r"(?i)^(?:sub-? ?|grand )?totals?\b|\b(?:sub-?)?totals?:?$|^(?:summe|gesamt\w*|totaal):?$|" + _WORTH.pattern[4:]
)
_CASH = re.compile(
    r"(?i)\bcash\b|money market|\bsweep\b|^pending activity|\bbalance$"
    r"|^(?:geld|bargeld|liquidit\w+|efectivo)$|^[a-z]{3}xx\**$|\*\*$"
)
_REMARK = re.compile(
    r"(?i)^(?:account|acct|portfolio|date|period|cash|equity)\b.*|.* .*\b(?:p/l|bp|power)\b.*|.*:|bp .*|available .*"
)
_NUMBER = re.compile(r"\W*(?:[A-Z]{3} ?)?\d[\d.,' \u00a0\u202f]*\W*(?:[A-Z]{3})?")


@dataclass(frozen=True)
class Outline:
    """What is known of the rows that are left.

    Attributes:
        rows: The columns of `parse_symbols`, from any column of names; `ticker`, the row's own; `heading`, the ticker
            that it stands under; `section_class`, `section_side` and `section_currency`; and `is_cash`.
        cash: The amount of a row of cash that has no quantity, or NaN.
        totals: The values that the file states for several rows together, in its order.
        worths: Those of the whole account.
    """

    rows: pl.DataFrame
    cash: np.ndarray
    totals: list[float]
    worths: list[float]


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
    has_label: bool  # A dash counts.
    is_par: bool

    @property
    def numbers(self) -> list[str]:
        return [text for text in self.texts if _NUMBER.fullmatch(text)]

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
    context = _contexts(fields, rows, roles)
    roles[context["closed"].to_numpy() & (roles == "position") | _are_closed(fields)] = "closed"
    table = table.hstack(context).with_columns(is_cash=roles == "cash")

    amounts = fields.numbers("market_value").values.copy()
    pairs = np.array([row.is_pair for row in rows]) & np.isin(roles, ["cash", "total"])
    pairs |= (
        (roles == "cash")
        & np.isnan(amounts)
        & np.array([len(row.numbers) == 1 and not row.has_quantity for row in rows])
    )
    amounts[pairs] = fields.amounts([[*row.numbers, ""][0] for row, pair in zip(rows, pairs, strict=True) if pair])
    is_worth = (roles == "total") & np.array([any(map(_WORTH.search, row.texts[:1])) for row in rows])
    is_total = (roles == "total") & ~is_worth
    totals = dict(zip(fields.lines[is_total], amounts[is_total], strict=True)) | _set_aside(fields)
    cash = np.where((roles == "cash") & (pairs | fields.numbers("quantity").blank), amounts, np.nan)
    for names_, what in ((["heading", "remark"], "Headings and remarks"), (["total"], "Totals"), (["lot"], "Lots")):
        if len(lines := fields.lines[np.isin(roles, names_)]):
            fields.notes.assumptions.append(f"{what} are skipped: {count(len(lines), 'line')}, first {lines[0]}.")
    if len(lines := fields.lines[roles == "closed"]):
        fields.notes.warnings.append(
            f"Closed positions and trades are skipped: {count(len(lines), 'line')}, first {lines[0]}."
        )
    _warn_of_doubles(fields, rows, roles == "position")
    kept = np.isin(roles, ["position", "cash"])
    fields.sheet.short[pairs] = False
    fields.keep(kept)
    _flag_shifted(fields)
    stated = [totals[line] for line in sorted(totals) if np.isfinite(totals[line])]
    return Outline(table.filter(kept), cash[kept], stated, amounts[is_worth & np.isfinite(amounts)].tolist())


def _flag_shifted(fields: Fields) -> None:
    """A row that lacks a cell may lack any of them. An amount among names shows that it is not the last."""
    for index in fields.columns.labels:
        cells = fields.sheet.cells.to_series(index).gather(fields.columns.rows).fill_null("")
        if cells.str.contains(r"\pL").any():
            fields.flag(cells.str.contains(_AMOUNT).to_numpy() & ~_is_balance(fields), "shifted_row")


def _is_balance(fields: Fields) -> np.ndarray:
    """A label and an amount alone may stand in any columns."""
    filled = fields.sheet.cells.select(pl.sum_horizontal((pl.all() != "").fill_null(False))).to_series().to_numpy()
    return np.asarray(filled[fields.columns.rows] == 2)


def _contexts(fields: Fields, rows: list[_Row], roles: np.ndarray) -> pl.DataFrame:
    """The heading and the section of each row."""
    section, contexts, totals = Section(), [], sorted(fields.sheet.totals, reverse=True)
    for title in fields.sheet.remarks[: fields.sheet.num_titles]:
        # The title of a whole file may speak of activity or history.
        section = section.under(title, after_rows=False)._replace(closed=False)
    heading, previous, after_rows = None, None, False
    for row, role, line in zip(rows, roles, fields.lines, strict=True):
        while totals and totals[-1] < line:
            section = section.ended(fields.sheet.totals[totals.pop()][0] or "")
        if role == "heading":
            heading = row.ticker
        elif role == "total":
            section = section.ended(" ".join(row.labels or row.texts[:1]))
        elif role == "remark" and row.texts:
            section, heading, previous = section.under(row.texts[0], after_rows=after_rows), None, None
            fields.sheet.remarks.append(", ".join(row.texts))
        elif role == "position" and row.ticker and not row.has_terms:
            heading, previous = None, row.ticker
        after_rows = role != "remark"
        # Only the form that starts with a multiplier is known to follow its underlying's own position.
        contexts.append((heading or (previous if row.multiplier else None), *section))
    names = dict.fromkeys(["heading", "section_class", "section_side", "section_currency"], pl.String)
    return pl.DataFrame(contexts, {**names, "closed": pl.Boolean}, orient="row")


def _are_closed(fields: Fields) -> np.ndarray:
    """By a word, or by the date of the exit."""
    return fields.words("closed").str.contains(r"^(?:closed|expired|exercised|assigned|yes|y|true)$|\d\d").to_numpy()


def _warn_of_doubles(fields: Fields, rows: list[_Row], is_position: np.ndarray) -> None:
    """Rows on one instrument may be a summary and its lots, or snapshots of several days."""
    columns = {"name": [" ".join(row.labels[:1]) for row in rows], "quantity": fields.numbers("quantity").values}
    terms = np.array([row.has_terms and not row.root for row in rows], bool)
    table = pl.DataFrame(columns | {"line": fields.lines, "date": fields.peek("date"), "terms": terms})
    table, quantity = table.filter(is_position).filter(pl.col("name") != "", ~pl.col("terms")), pl.col("quantity")
    doubts = {
        "holds the sum of its others": (pl.len() > 2) & (2 * quantity == quantity.sum()) & (quantity != 0),
        "has other dates than its others": pl.col("date").n_unique() > 1,
    }
    for what, doubt in doubts.items():
        for line, name in table.filter(doubt.over("name")).select("line", "name").head(1).rows():
            fields.notes.warnings.append(
                f"The row of {quoted(name)} on line {line} {what}. All are counted: remove any that repeat a position."
            )


def _described(fields: Fields) -> tuple[pl.DataFrame, list[_Row]]:
    cells = fields.sheet.cells.select(pl.when(~is_blank(column)).then(column) for column in fields.sheet.cells)
    labels = [cells.to_series(index) for index in fields.columns.labels] or [
        pl.Series([None] * fields.size, dtype=pl.String)
    ]
    raw = [fields.sheet.cells.to_series(index) for index in fields.columns.labels]
    parsed, labels = [parse_symbols(label) for label in labels], list(map(without_market, labels))
    table = pl.select(pl.coalesce(each[name] for each in parsed).alias(name) for name in parsed[0].columns)
    tickers = (
        pl.when(label.str.contains(_TICKER) & ~label.str.contains(NO_NAME) & each["type"].is_null()).then(label)
        for label, each in zip(labels, parsed, strict=True)
    )
    # A lesser column, such as a strategy's name, speaks only for a row that has no better name.
    unnamed = itertools.accumulate((label.is_null() for label in labels), operator.and_, initial=pl.Series([True]))
    table = table.with_columns(
        ticker=pl.coalesce(pl.when(first).then(each) for first, each in zip(unnamed, tickers, strict=False))
    )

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
        np.any([(each != "").fill_null(False).to_numpy() for each in raw] or [np.zeros(fields.size, bool)], axis=0),
        np.any([fields.peek(role).str.contains(r"^\p{Sc}?1(?:[.,]0*)?$").to_numpy() for role in prices], axis=0),
    )
    return table, [_Row(*row) for row in zip(*columns, strict=True)]


def _role(row: _Row, after: _Row | None) -> str:
    if not row.numbers and (not row.has_quantity or row.is_pair):
        if row.has_terms or (row.ticker and row.has_type and len(row.texts) > 1):
            return "position"
        return "heading" if row.ticker and not any(Section.of(row.ticker)) else "remark"
    # A holding's description may say anything, as that of a total market fund does.
    is_holding = row.ticker and row.has_quantity and not row.is_pair
    names = [row.ticker or ""] if is_holding and not (row.is_par and not row.has_type) else [*row.labels, row.texts[0]]
    if not row.has_terms:
        is_named_total = any(re.search(r"(?i)totals?:?$", name) for name in names[:1])
        if (
            (row.is_pair or not row.has_price or is_named_total)
            and not (is_holding and row.has_type)
            and any(map(_TOTAL.search, names))
        ):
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
    return "position" if row.has_price or (row.has_value and not any(Section.of(row.texts[0]))) else "remark"


def _are_details(fields: Fields, rows: list[_Row]) -> np.ndarray:
    """The rows that another row sums up: by a column that says so, or as nameless rows that add up to the one above."""
    level = fields.words("detail").str.replace_all("-", " ")
    keys = [tuple(row.labels[:1] or [row.ticker]) for row in rows]
    is_lot, is_summary = (level.is_in(words).to_numpy() for words in (LOT_WORDS, SUMMARY_WORDS))
    summed = {key for key, summary in zip(keys, is_summary, strict=True) if summary}
    levelled = {key for key, is_known in zip(keys, is_lot | is_summary, strict=True) if is_known}
    fields.flag(~is_lot & ~is_summary & np.array([key in levelled for key in keys]), "malformed_detail")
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
        if len(fits) and (fits[0] or (rows[start + 1].has_label and _alike(fields, int(start)))):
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
