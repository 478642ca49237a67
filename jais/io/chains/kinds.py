"""What each row is: a call, a put, a share, or in a book also a fund, a future or cash."""

import itertools
from typing import NamedTuple

import numpy as np
import polars as pl

from jais.io.messages import count, quoted
from jais.io.roles.fields import Fields, look_up
from jais.io.roles.markets import FUTURE, MAY_BE_FUTURE, VOLATILITY_INDEX, WEEKLIES, without_market
from jais.io.roles.names import simplified
from jais.io.roles.symbols import ADJUSTED, parse_symbols
from jais.io.roles.witnesses import Witness, settle
from jais.io.roles.words import CURRENCIES, TYPE_WORDS, asset_class
from jais.io.tables.numbers import NO_NAME, is_blank

OPTIONS = ("call", "put")
_COUPON = r"(?i)\d%.*\d\d[/-]\d\d|\bdue \d"
_BILL = r"(?i)\bt[- ]?bills?\b|\btreas\w*\.? bills?\b|^bills?$"
_FUTURE_PRICES = ("futureprice", "futuresprice", "underlyingfutureprice")


class Instruments(NamedTuple):
    """For each row.

    Attributes:
        terms: Those of `parse_symbols`.
        on_future: Its underlying has no carry.
        is_adjusted: It delivers something else than the shares of its root, and so has an underlying of its own.
        is_bill: It counts as cash.
    """

    symbol: pl.Series
    terms: pl.DataFrame
    kind: np.ndarray
    underlying: pl.Series
    on_future: np.ndarray
    is_adjusted: np.ndarray
    is_bill: np.ndarray | bool = False

    @property
    def is_option(self) -> np.ndarray:
        """A row that cannot be read counts as one."""
        return np.isin(self.kind, (*OPTIONS, ""))


def quoted_instruments(fields: Fields) -> Instruments:
    """Of a file of options."""
    symbol = fields.text("symbol" if "symbol" in fields else "underlying")
    terms = parse_symbols(symbol)
    side, classes, said = _stated(fields, terms["type"])
    if not said.any() and not (side != "").any() and "type" not in fields and fields.hints.type is None:
        fields.lacks("type", "pass --type, or ")
    kind = _with_flag(fields, np.where((side == "") & (classes == "share"), "share", side), ~said)
    fields.flag(~said & (kind == ""), "missing_type")
    fields.flag(kind == "", "malformed_type")
    fields.flag(kind == "share", "not_an_option")
    return _completed(fields, symbol, terms, kind, _named(fields, terms["root"].fill_null(symbol)), classes, [symbol])


def _completed(
    fields: Fields,
    symbol: pl.Series,
    terms: pl.DataFrame,
    kind: np.ndarray,
    underlying: pl.Series,
    classes: np.ndarray,
    labels: list[pl.Series],
) -> Instruments:
    """What an option is written on, by the same rules in a chain and in a book."""
    is_option = np.isin(kind, OPTIONS)
    adjusted = pl.select(pl.coalesce(each.str.extract(ADJUSTED) for each in labels)).to_series().str.to_uppercase()
    is_adjusted = is_option & (adjusted == terms["root"]).fill_null(False).to_numpy()
    is_adjusted &= ~adjusted.str.contains(FUTURE).fill_null(False).to_numpy()
    underlying = adjusted.zip_with(pl.Series(is_adjusted), underlying)
    known, own_spots = (
        {*underlying.unique(), *itertools.chain(*fields.hints.named.values())},
        fields.hints.named.get("spot", {}),
    )
    underlying = underlying.replace(
        {root: name for root, name in WEEKLIES.items() if name in known and root not in own_spots}
    )
    is_future = np.any(
        [each.fill_null("").str.contains(FUTURE).to_numpy() for each in (terms["root"], underlying)], axis=0
    )
    is_future |= np.isin(classes, ("future", "future option")) | (
        simplified(fields.columns.headers.get("spot")) in _FUTURE_PRICES
    )
    if (is_vix := is_option & underlying.str.contains(VOLATILITY_INDEX).fill_null(False).to_numpy()).any():
        fields.notes.warnings.append(
            "A VIX option follows the future of its own expiry, not the index: its spot must be that future's price."
        )
    return Instruments(symbol, terms, kind, underlying, is_option & (is_future | is_vix), is_adjusted)


def held_instruments(fields: Fields, rows: pl.DataFrame, price: np.ndarray) -> Instruments:
    """Of a book, with the `rows` of its outline."""
    symbol = fields.text("symbol" if "symbol" in fields else "underlying")
    side, classes, said = _stated(fields, rows["type"])
    ticker = rows["ticker"].str.to_uppercase()
    ticker = ticker.fill_null(
        pl.select(
            pl.when(symbol.str.contains(r"^\S{1,8}$") & ~symbol.str.contains(NO_NAME)).then(symbol.str.to_uppercase())
        ).to_series()
    )
    section = rows["section_class"].fill_null("").replace({"option": "", "future option": "future"}).to_numpy()
    slashed = ticker.fill_null(rows["root"]).fill_null(rows["heading"]).str.contains(FUTURE).fill_null(False).to_numpy()
    classes = np.where(said, classes, np.where(slashed, "future", section))
    # "Cash" may be the kind of account that a share is held in.
    is_money = ticker.is_in(list(CURRENCIES)).fill_null(False).to_numpy()
    priced = (price > 0) & (price != 1) | (fields.numbers("spot").values > 1) | (side != "")
    of_account = ((classes == "cash") | ((classes == "money") & ~said)) & priced & ~is_money
    classes, said = np.where(of_account, "", classes), said & ~of_account
    dated = np.any([~is_blank(fields.text(role)).to_numpy() for role in ("maturity", "expiry", "days")], axis=0)
    bare = ~said & (classes == "") & (side == "") & ~(fields.numbers("strike").values > 0) & ~rows["is_cash"].to_numpy()
    coded = ticker.str.contains(MAY_BE_FUTURE).fill_null(False).to_numpy()
    has_name = (ticker.is_not_null() | rows["heading"].is_not_null()).to_numpy()
    has_coupon = (
        fields.sheet.cells.select(pl.any_horizontal(pl.all().str.contains(_COUPON))).to_series().fill_null(False)
    )
    labels = [
        fields.sheet.cells.to_series(at).gather(fields.columns.rows).fill_null("") for at in fields.columns.labels
    ]
    # A fund of bills has a ticker. A bill itself is worth a little under 100.
    is_bill = np.any(
        [each.str.contains(_BILL).to_numpy() for each in (*labels, fields.peek("asset_class"), fields.peek("type"))],
        axis=0,
    )
    is_bill &= (
        (side == "")
        & (price > 90)
        & (price <= 101)
        & ((classes == "other") | ~ticker.str.contains("^[A-Z]+$").fill_null(False).to_numpy())
    )
    is_bill &= np.isin(classes, ("", "other"))
    conditions = {
        "call": side == "call",
        "put": side == "put",
        "other": ((classes == "other") | (bare & has_coupon.to_numpy()[fields.columns.rows])) & ~is_bill,
        "cash": rows["is_cash"].to_numpy() | np.isin(classes, ("cash", "money")) | is_bill,
        "future": classes == "future",
        "fund": classes == "fund",
        "share": classes == "share",
    }
    kind = _with_flag(fields, np.select(list(conditions.values()), list(conditions), "").astype(object), ~said, bare)
    if (guessed := (kind == "") & bare & ~dated & has_name & ~coded).any():
        fields.notes.assumptions.append(
            f"Tickers with no type, strike or expiry are shares: {count(guessed.sum(), 'row')}."
        )
        kind[guessed] = "share"
    fields.flag(kind == "other", "unsupported_kind")
    fields.flag((kind == "") & bare & coded, "may_be_a_future")
    fields.flag((kind == "") & (~said | np.isin(classes, ("option", "future option"))), "missing_type")
    fields.flag(kind == "", "malformed_type")

    is_option = np.isin(kind, OPTIONS)
    # An option's plain ticker names its underlying, but one with digits may be the broker's code for the option.
    plain = pl.select(pl.when(~ticker.str.contains(r"\d\d") | rows["root"].is_null()).then(ticker)).to_series()
    own = pl.select(
        pl.coalesce(
            plain,
            rows["root"],
            rows["heading"],
            symbol.zip_with(pl.Series(~is_option) & ~symbol.str.contains(NO_NAME), pl.Series([""])),
        )
    ).to_series()
    underlying = _named(fields, own.str.strip_chars_end("*"))
    # A future is its own underlying where an option names it.
    targets = underlying.filter(is_option).to_list()
    underlying = ticker.zip_with(ticker.is_in(targets).fill_null(False) & pl.Series(kind == "future"), underlying)
    underlying = underlying.zip_with(pl.Series(kind != "cash"), pl.Series([""]))
    held = _completed(fields, symbol, rows, kind, underlying, classes, labels or [symbol])
    return held._replace(on_future=held.on_future | (is_option & slashed), is_bill=is_bill)


def _stated(fields: Fields, from_symbol: pl.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Call or put, the asset class, and whether a cell of the row says anything of either."""
    cells, others = (fields.words(role).str.replace_all("-", " ") for role in ("type", "asset_class"))
    words = dict(TYPE_WORDS)
    if simplified(fields.columns.headers.get("type")) == "iscall":
        words |= dict.fromkeys(["true", "1", "yes"], "call") | dict.fromkeys(["false", "0", "no"], "put")
    own, second = (look_up(each, {word: asset_class(word) for word in each.unique()}) for each in (cells, others))
    # Beside a type of share, "Commodity" is only what an ETF holds.
    classes, side = (
        np.where((second == "") | ((own == "share") & (second == "other")), own, second),
        look_up(cells, words),
    )
    headings = fields.sheet.heading_type.gather(fields.columns.rows).str.to_lowercase()
    elsewhere = look_up(from_symbol.fill_null("").str.to_lowercase(), words)
    column, signs = quoted(fields.columns.headers.get("type", "its side")), {"call": 1.0, "put": -1.0}
    witnesses = [
        Witness(name, np.select([own == each for each in signs], list(signs.values()), np.nan))
        for name, own in ((column, side), ("the symbol", elsewhere))
    ]
    settle(fields, "type", witnesses, shown=lambda sign: "a call" if sign > 0 else "a put")
    elsewhere = np.where((elsewhere == "") & np.isin(classes, ("", "option")), look_up(headings, words), elsewhere)
    is_open = (side == "") & ((cells == "").to_numpy() | (own != ""))
    return (
        np.where(is_open, elsewhere, side),
        classes,
        ((cells != "") | (others != "")).to_numpy() & (classes != "option"),
    )


def _with_flag(fields: Fields, kind: np.ndarray, silent: np.ndarray, bare: np.ndarray | bool = False) -> np.ndarray:
    """`--type call` is for the rows with an option's terms, and `--type future` for the `bare` ones."""
    if (flag := fields.hints.type) is None:
        return kind
    blank = (kind == "") & silent & (bare != (flag in OPTIONS))
    fields.note_flag("type", blank, flag)
    return np.where(blank, flag, kind).astype(object)


def _named(fields: Fields, default: pl.Series) -> pl.Series:
    names = default.zip_with(fields.text("underlying").str.contains(NO_NAME), fields.text("underlying"))
    return without_market(names).str.to_uppercase()
