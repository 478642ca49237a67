"""What each row is: a call, a put, a share, or in a book also a fund, a future or cash."""

from typing import NamedTuple

import numpy as np
import polars as pl

from jais.io.messages import count
from jais.io.roles.fields import Fields, look_up
from jais.io.roles.names import simplified
from jais.io.roles.symbols import parse_symbols
from jais.io.roles.words import CURRENCIES, TYPE_WORDS, asset_class
from jais.io.tables.numbers import is_blank

OPTIONS = ("call", "put")
_MONTH_CODE = r"^[A-Z\d]{1,4}[FGHJKMNQUVXZ](?:\d\d?|20\d\d)$"
_FUTURE = r"^\.?/|^@|=F$|\d!$|\d(?:[A-Z]{3})?FUT$"
_COUPON = r"(?i)\d%.*\d\d[/-]\d\d|\bdue \d"
# Cboe's roots for weekly options.
_WEEKLIES = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}


class Instruments(NamedTuple):
    """For each row. `terms` are those of `parse_symbols`. A row that is `on_future` has an underlying with no carry."""

    symbol: pl.Series
    terms: pl.DataFrame
    kind: np.ndarray
    underlying: pl.Series
    on_future: np.ndarray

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
        raise fields.lacks("type", "pass --type, or ")
    kind = _with_flag(fields, np.where((side == "") & (classes == "share"), "share", side), ~said)
    fields.flag(~said & (kind == ""), "missing_type")
    fields.flag(kind == "", "malformed_type")
    fields.flag(kind == "share", "not_an_option")
    return Instruments(
        symbol, terms, kind, _named(fields, terms["root"].fill_null(symbol)), np.zeros(fields.size, bool)
    )


def held_instruments(fields: Fields, rows: pl.DataFrame, price: np.ndarray) -> Instruments:
    """Of a book, with the `rows` of its outline."""
    symbol = fields.text("symbol" if "symbol" in fields else "underlying")
    side, classes, said = _stated(fields, rows["type"])
    ticker = rows["ticker"].str.to_uppercase()
    ticker = ticker.fill_null(
        pl.select(pl.when(symbol.str.contains(r"^\S{1,8}$")).then(symbol.str.to_uppercase())).to_series()
    )
    section = rows["section_class"].fill_null("").replace({"option": "", "future option": "future"}).to_numpy()
    slashed = (
        ticker.fill_null(rows["root"]).fill_null(rows["heading"]).str.contains(_FUTURE).fill_null(False).to_numpy()
    )
    classes = np.where(said, classes, np.where(slashed, "future", section))
    # "Cash" may be the kind of account that a share is held in.
    is_money = ticker.is_in(list(CURRENCIES)).fill_null(False).to_numpy()
    priced = (price > 0) & (price != 1) | (fields.numbers("spot").values > 1) | (side != "")
    of_account = ((classes == "cash") | ((classes == "money") & ~said)) & priced & ~is_money
    classes, said = np.where(of_account, "", classes), said & ~of_account
    dated = np.any([~is_blank(fields.text(role)).to_numpy() for role in ("maturity", "expiry", "days")], axis=0)
    bare = ~said & (classes == "") & (side == "") & ~(fields.numbers("strike").values > 0) & ~rows["is_cash"].to_numpy()
    coded = ticker.str.contains(_MONTH_CODE).fill_null(False).to_numpy()
    has_name = (ticker.is_not_null() | rows["heading"].is_not_null()).to_numpy()
    has_coupon = (
        fields.sheet.cells.select(pl.any_horizontal(pl.all().str.contains(_COUPON))).to_series().fill_null(False)
    )
    conditions = {
        "call": side == "call",
        "put": side == "put",
        "other": (classes == "other") | (bare & has_coupon.to_numpy()[fields.columns.rows]),
        "cash": rows["is_cash"].to_numpy() | np.isin(classes, ("cash", "money")),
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
        pl.coalesce(plain, rows["root"], rows["heading"], symbol.zip_with(pl.Series(~is_option), pl.Series([""])))
    ).to_series()
    underlying = _named(fields, own.str.strip_chars_end("*"))
    # A future is its own underlying where an option names it.
    targets = underlying.filter(is_option).to_list()
    underlying = ticker.zip_with(ticker.is_in(targets).fill_null(False) & pl.Series(kind == "future"), underlying)
    known = {*underlying, *(name for names in fields.hints.named.values() for name in names)}
    underlying = underlying.replace(
        {
            root: name
            for root, name in _WEEKLIES.items()
            if name in known and root not in fields.hints.named.get("spot", {})
        }
    )
    on_future = is_option & (np.isin(classes, ("future", "future option")) | slashed)
    return Instruments(symbol, rows, kind, underlying.zip_with(pl.Series(kind != "cash"), pl.Series([""])), on_future)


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
    return default.zip_with(is_blank(fields.text("underlying")), fields.text("underlying")).str.to_uppercase()
