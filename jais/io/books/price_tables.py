"""Prices over time: a column for each name, a row for each name and day, or one name's open, high, low and close."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from jais.io.messages import InputError, Notes, quoted
from jais.io.roles.hints import Hints
from jais.io.roles.markets import without_market
from jais.io.roles.names import simplified
from jais.io.tables.dates import Order, parse_dates
from jais.io.tables.grid import read_grid
from jais.io.tables.numbers import decimal_votes, is_blank, narrow, parse_numbers

# Each in the order of preference.
_DATES = ("date", "datum", "fecha", "day", "time", "timestamp", "datetime", "tradedate", "asof", "index")
_NAMES = ("symbol", "ticker", "underlying", "name", "asset", "instrument", "security", "ric")
_CLOSES = ("adjclose", "adjustedclose", "close", "closelast", "closeprice", "schlusskurs", "schluss", "slotkoers")
_PRICES = (*_CLOSES, "cloture", "cierre", "price", "last", "pxlast", "settle", "spot", "value")
# In place of a date: a row of totals, or of units.
_REMARK = r"(?i)^\W*(?:(?:grand )?totals?|sum|average|mean|date|days?|text|units?|y+\Wm+\Wd+)\W*$|^[-(\[)\]]+$"
_OF_ONE_NAME = {"open", "high", "low", "volume", "vol", "change"}


def read_prices(path: Path, hints: Hints, notes: Notes) -> pl.DataFrame:
    """The columns `day`, `name`, `text` and `price`, which is NaN where the text is no number. A name may be empty."""

    def score(cells: Sequence[str | None]) -> int:
        keys = list(map(simplified, cells))
        return 2 * any(key in _DATES for key in keys[:5]) * (sum(map(bool, keys)) > 1) + ("close" in keys)

    grid = read_grid(path, score, notes, hints.encoding)
    cells = grid.cells.fill_null("").filter(pl.sum_horizontal(pl.all() != "") > 1)
    if len(cells) < 2:
        raise InputError("expected a column of dates, then a column for each name, or one of names and one of prices")
    start = int(np.argmax([score(row) for row in cells.head(20).rows()]))
    header, body = cells.row(start), cells.slice(start + 1)
    # Yahoo lists these among the days.
    body = body.filter(~pl.any_horizontal(pl.all().str.contains(r"(?i)^[\d.:/]+ (?:dividend|stock split)")))
    dates, names, texts = _long(header, body)
    is_remark = dates.str.contains(_REMARK) | ((dates == "") & ~texts.str.contains(r"\d"))
    dates, names, texts = (narrow(each).filter(~is_remark) for each in (dates, names, texts))
    points, commas, either = decimal_votes(texts)
    if not (mark := hints.decimal or (grid.decimal if points == commas else ",."[points > commas])) and either:
        raise InputError(f"{quoted(either)} may have a decimal mark or a thousands separator: pass --decimal")
    columns = {"day": _days(dates, hints.date_order), "name": without_market(names).str.to_uppercase(), "text": texts}
    return pl.DataFrame(columns | {"price": parse_numbers(texts, mark or ".").values}).filter(~is_blank(texts))


def _long(header: Sequence[str], body: pl.DataFrame) -> tuple[pl.Series, pl.Series, pl.Series]:
    """A date, a name and a price for each cell that holds one."""
    keys = [simplified(name) for name in header]
    dated, named, priced = (
        next((keys.index(key) for key in known if key in keys), None) for known in (_DATES, _NAMES, _PRICES)
    )
    columns = {index: name for index, name in enumerate(header) if name and index != (dated or 0)}
    if (
        len(body) and simplified(body[0, 0]) in _NAMES and priced is not None
    ):  # yfinance puts the names in a second row.
        columns, body = {at: body[0, at] for at in columns if keys[at] == keys[priced]}, body.slice(1)
    elif named is not None and priced is not None:
        return body.to_series(dated or 0), body.to_series(named), body.to_series(priced)
    elif priced is not None and (len(columns) == 1 or keys[priced] in _CLOSES or len(_OF_ONE_NAME & {*keys}) > 1):
        columns = {priced: ""}
    if not columns:
        raise InputError("it has no column of prices")
    names = pl.Series(np.repeat(list(columns.values()), len(body)), dtype=pl.String)
    return (
        pl.concat([body.to_series(dated or 0)] * len(columns)),
        names,
        pl.concat(body.to_series(at).alias("") for at in columns),
    )


def _days(dates: pl.Series, order: Order | None) -> np.ndarray:
    orders: list[Order] = [order] if order else ["mdy", "dmy"]
    readings = [parse_dates(dates, each) for each in orders]
    whole = [days for days in readings if np.isfinite(days).all()]
    if not whole:
        raise InputError(f"{quoted(dates.filter(np.isnan(readings[0]))[0])} is not a date")
    if len(whole) > 1 and not np.array_equal(whole[0], whole[1]):
        raise InputError("its dates may have the month or the day first: pass --date-order mdy or --date-order dmy")
    return whole[0]
