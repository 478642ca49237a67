"""The spot of each row."""

import re

import numpy as np
import polars as pl

from jais.io.chains.kinds import Instruments
from jais.io.chains.prices import read_market_price
from jais.io.messages import count
from jais.io.roles.fields import Fields
from jais.io.roles.hints import for_each
from jais.io.roles.markets import WEEKLIES
from jais.io.roles.symbols import parse_symbols
from jais.io.roles.words import TYPE_WORDS
from jais.io.tables.numbers import Numbers, is_blank, parse_numbers

# A name may come before the number, but then the number has decimals: "S&P 500" is no spot.
_SPOT_REMARK = (
    r"(?i)\b(?:last|spot|underlying|stock price)(?: price| value| index)?\s*[:=,]\s*"
    r"(?:\W{0,3}?|\D{0,12}?(?=[\d,]+\.\d))(\d+(?:[.,]\d+)*)(?![\d/:-]|[.,]\d| \d)"
)


def take_underlying_rows(fields: Fields) -> None:
    """In a file of options that has no spot, a row without terms is the underlying's own quote, and gives it."""
    roles = ("strike", "expiry", "maturity", "days")
    if fields.has("spot") or any(re.search(_SPOT_REMARK, remark) for remark in fields.sheet.remarks):
        return
    symbol = fields.peek("symbol")
    terms, bare = parse_symbols(symbol), np.all([is_blank(fields.peek(role)).to_numpy() for role in roles], axis=0)
    own = (
        bare
        & terms["type"].is_null().to_numpy()
        & ~fields.peek("type").str.to_lowercase().is_in(list(TYPE_WORDS)).to_numpy()
    )
    if not own.any() or own.all():
        return
    price = read_market_price(fields, quietly=True)
    if not (own := own & (price > 0)).any():
        return
    names = terms["root"].fill_null(symbol).zip_with(is_blank(fields.peek("underlying")), fields.peek("underlying"))
    near = pl.col("spot").fill_nan(None).forward_fill().backward_fill()
    table = pl.DataFrame({"name": names.str.to_uppercase(), "spot": np.where(own, price, np.nan)})
    # One quote serves symbols that cannot be read, but not another underlying's options.
    lone = own.sum() == 1 and _num_underlyings(names.filter(~own)) == 1
    fields.put("spot", table.select(near if lone else near.over("name")).to_series().to_numpy())
    fields.notes.assumptions.append(
        f"The spot is the price in {count(own.sum(), 'row')} without a strike, first on line {fields.lines[own][0]}."
    )
    fields.keep(~own)


def held_spots(fields: Fields, held: Instruments, price: np.ndarray) -> tuple[Numbers, np.ndarray]:
    """From any row on the same underlying; and which of those underlyings are futures."""
    spots, is_future = fields.numbers("spot"), held.kind == "future"

    def completed(spots: Numbers, where: np.ndarray) -> Numbers:
        own = where & (spots.blank | (spots.values == 0)) & (price > 0)
        return Numbers(np.where(own, price, spots.values), spots.blank & ~own, spots.has_percent_sign)

    spots = completed(spots, np.isin(held.kind, ("share", "fund"))).shared_within(held.underlying)
    # A future's price stands in for a spot only where nothing else gives one.
    lacking = spots.blank & np.isnan(fields.given("spot", for_all=False))
    table = pl.DataFrame({"name": held.underlying, "price": np.where(is_future & lacking, price, np.nan)}).fill_nan(
        None
    )
    prices = pl.col("price").drop_nulls()
    first, months = table.select(prices.first().over("name"), months=prices.n_unique().over("name"))
    fields.flag(held.is_option & (months > 1).to_numpy(), "missing_spot")
    from_future = lacking & first.is_not_null().to_numpy()
    spots = Numbers(
        np.where(from_future, first.to_numpy(), spots.values), spots.blank & ~from_future, spots.has_percent_sign
    )
    is_held = pl.DataFrame({"name": held.underlying, "other": ~is_future & ~held.on_future})
    only_futures = ~is_held.select(pl.col("other").any().over("name")).to_series().to_numpy()
    return spots, from_future | held.on_future | only_futures


def read_spot(fields: Fields, spots: Numbers, underlying: pl.Series, needed: np.ndarray) -> np.ndarray:
    """From the file's rows, a flag, or its title."""
    stated = None
    if (own := fields.hints.model_spots) and spots.blank.any():
        fields.notes.assumptions.append("A row without a spot has its model's.")
        known = underlying.replace_strict(own, default=own.get(""), return_dtype=pl.Float64).to_numpy()
        return fields.filled("spot", spots, known, needed=needed & ~np.isnan(known))
    if spots.blank[needed].all() and needed.any() and np.isnan(fields.given("spot")).all():
        texts = [match[1] for remark in fields.sheet.remarks if (match := re.search(_SPOT_REMARK, remark))]
        readings = {parse_numbers(pl.Series([text]), mark).values[0] for text in texts[:1] for mark in ".,"}
        readings = {value for value in readings if value > 0}
        if len(readings) != 1:
            names = underlying.filter(needed).unique(maintain_order=True).to_list()
            flags = "--spot X or --spot NAME=X" if len(names) == 1 else for_each("spot", names)
            fields.lacks("spot", f"pass {flags}, or ")
            return np.full(fields.size, np.nan)
        stated = readings.pop()
        fields.notes.assumptions.append(f"The spot is {texts[0]}, from the file's title or footer.")
    served = spots.blank & needed & np.isnan(fields.given("spot", for_all=False))
    if (stated or "spot" in fields.hints.values) and (number := _num_underlyings(underlying.filter(served))) > 1:
        fields.notes.warnings.append(
            f"One spot serves every row without its own, though there are {number:,} different symbols. "
            "Pass --spot NAME=X for each."
        )
    return fields.filled("spot", spots, stated, needed=needed)


def without_adjusted(fields: Fields, spots: Numbers, rows: Instruments) -> Numbers:
    """An adjusted contract's row repeats the share's price. Only a flag that names it, or a holding, gives its own."""
    is_held = rows.underlying.is_in(rows.underlying.filter(rows.kind == "share").to_list()).to_numpy()
    is_open = rows.is_adjusted & ~is_held
    if not is_open.any():
        return spots
    fields.flag(is_open & np.isnan(fields.given("spot", for_all=False)), "adjusted_contract")
    return Numbers(np.where(is_open, np.nan, spots.values), spots.blank | is_open, spots.has_percent_sign)


def warn_of_dates(fields: Fields, served: np.ndarray, underlying: pl.Series, date: np.ndarray) -> None:
    """`served` are the rows whose spot is not their own."""
    table = pl.DataFrame({"name": underlying, "date": date}).filter(served & np.isfinite(date))
    if len(table) and (most := table.group_by("name").agg(pl.col("date").n_unique())["date"].to_numpy().max()) > 1:
        fields.notes.warnings.append(
            f"One spot serves the quotes of several dates ({most:,}). Add a column of spots, or split the file."
        )


def _num_underlyings(symbols: pl.Series) -> int:
    """SPXW and SPX, or AAPL1 and AAPL, share one."""
    return symbols.str.extract(r"^\W*([^\W\d]*)").replace(WEEKLIES).n_unique()
