"""The sign and the size of each position, and their agreement with the values that the file states."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from jais.io.books.outline import Outline
from jais.io.chains.kinds import OPTIONS, Instruments
from jais.io.messages import count, quoted
from jais.io.roles.fields import Fields
from jais.io.roles.markets import MULTIPLIERS
from jais.io.roles.names import simplified
from jais.io.roles.words import DIRECTION_WORDS, SHORT, SIGNS
from jais.io.tables.numbers import Numbers

_USUAL = 100  # Shares in a listed option.
_VAGUE_VALUES = ("value", "wert", "waarde", "valeur", "valor")
_CLOSE = 0.01  # Beside the rounding of a price to cents.
# Beyond these factors a row is misread. Within them its price is stale, as an option's last trade often is.
_OPTION_FACTOR, _SHARE_FACTOR = 20, 1.25


@dataclass(frozen=True)
class Reconciliation:
    """The file's market values beside quantity × multiplier × price.

    Attributes:
        rows: That state a value.
        differing: Of those, the ones that are more than 1% off.
        stated_total: The file's, if it has one.
        total: Of the rows.
        total_agrees: True too if there is no total.
    """

    rows: int
    differing: int
    stated_total: float | None
    total: float
    total_agrees: bool

    @property
    def agrees(self) -> bool:
        return self.total_agrees and not self.differing

    def __str__(self) -> str:
        parts = [f"{self.rows - self.differing:,} of {count(self.rows, 'stated value')} agree"] * bool(self.rows)
        if self.stated_total is not None:
            verdict = "agrees" if self.total_agrees else f"DIFFERS from the rows' {self.total:,.2f}"
            parts.append(f"the stated total of {self.stated_total:,.2f} {verdict}")
        return f"Reconciled with the file: {'; '.join(parts)}."


def read_quantity(fields: Fields, outline: Outline, kind: np.ndarray) -> np.ndarray:
    """Negative for a short position."""
    long, short = fields.numbers("quantity"), fields.numbers("short_quantity")
    net = np.where(short.blank, long.values, np.where(long.blank, 0.0, long.values) - np.abs(short.values))
    is_amount = np.isfinite(outline.cash)
    numbers = Numbers(
        np.where(is_amount, outline.cash, net), long.blank & short.blank & ~is_amount, long.has_percent_sign
    )
    quantity = fields.filled("quantity", numbers)

    def signs(words: pl.Series) -> np.ndarray:
        return words.replace_strict(DIRECTION_WORDS, default=0, return_dtype=pl.Int8).to_numpy()

    words = fields.words("direction").str.replace_all("-", " ")
    sign = fields.text("direction").replace_strict(SIGNS, default=0, return_dtype=pl.Int8).to_numpy()
    # A dash means "none" in a column of words.
    sign = np.where((fields.text("direction") == "-").to_numpy() & signs(words).any(), 0, sign) + signs(words)
    said = [fields.peek("type"), fields.peek("asset_class")]
    described = [fields.sheet.cells.to_series(index).gather(fields.columns.rows) for index in fields.columns.labels]
    is_short = np.any([cells.is_in([x for x in cells.unique() if re.search(SHORT, x)]) for cells in said], axis=0)
    # A share's name may start so too, as an inverse fund's does.
    is_short |= np.isin(kind, OPTIONS) & np.any(
        [cells.fill_null("").str.contains("(?i)^short ") for cells in described], axis=0
    )
    side = outline.rows["section_side"].fill_null("")
    sign = np.where(sign != 0, sign, np.where(is_short, -1, signs(side) * (kind != "cash")))
    if not np.any(quantity < 0) and "direction" not in fields.hints.columns:
        fields.flag((sign == 0) & (side == "doubt").to_numpy() & (kind != "cash"), "may_be_short")
    if "direction" in fields:
        unsigned = (sign == 0) & (kind != "cash")
        fields.flag(unsigned & (words == "").to_numpy() & (quantity > 0), "missing_direction")
        fields.flag(unsigned & (words != "").to_numpy(), "malformed_direction")
    fields.flag((sign > 0) & (quantity < 0), "conflicting_terms")
    return np.where(sign < 0, -np.abs(quantity), quantity)


def read_values(fields: Fields, quantity: np.ndarray, price: np.ndarray) -> np.ndarray:
    """The stated market values, with the sign of the position if the file gives none of them one."""
    values = fields.numbers("market_value").values
    several = (np.abs(quantity) > 1.5) & (price > 0) & np.isfinite(values)
    is_price = several.any() and np.all(np.abs(np.abs(values[several]) / price[several] - 1) < 0.2)
    if not np.any(values < 0):
        values = np.where(quantity < 0, -values, values)
    header = fields.columns.headers.get("market_value")
    with np.errstate(all="ignore"):
        powers = np.log10(values / (quantity * price))
    if is_price or (
        simplified(header) in _VAGUE_VALUES
        and np.isfinite(powers).any()
        and not np.any(
            np.isclose(10 ** powers[:, None], MULTIPLIERS, rtol=2e-3).any(axis=1)
            | (np.abs(powers - np.round(powers)) < 0.02)
        )
    ):
        fields.notes.warnings.append(f"Column {quoted(header or '')} fits no row as a market value, and was not used.")
        return np.full(fields.size, np.nan)
    return values


def read_multiplier(fields: Fields, held: Instruments, ratios: np.ndarray) -> np.ndarray:
    """From its column, the description, a flag, or else `ratios`: the stated values over quantity × price."""
    numbers, is_future, is_option = fields.numbers("multiplier"), held.kind == "future", held.is_option
    own = np.where(numbers.blank, held.terms["multiplier"].to_numpy(), numbers.values)
    own = np.where(~is_option & ~is_future & (numbers.blank | (own == 0)) | (held.kind == "cash"), 1.0, own)
    blank = numbers.blank & np.isnan(own)
    settled = _settled(held, np.where(blank, ratios, np.nan), own)
    # One --multiplier for all is that of options on shares, or else of those on one future. Each future has its own.
    on_shares = is_option & ~held.on_future
    suits = on_shares if on_shares.any() or held.underlying.filter(is_option).n_unique() > 1 else is_option
    flags = fields.given("multiplier", for_all=suits)
    if (found := blank & np.isnan(flags) & np.isfinite(settled)).any():
        shown = ", ".join(f"{size:g}" for size in np.unique(settled[found])[:5])
        is_usual = np.all((settled == _USUAL) & is_option, where=found)
        (fields.notes.assumptions if is_usual else fields.notes.warnings).append(
            f"The stated values give the multiplier of {count(found.sum(), 'row')}: {shown}."
            + " If that is wrong, pass --multiplier NAME=X." * (not is_usual)
        )
    if (lots := ~is_option & ~is_future & (own > 1) & ~np.isclose(ratios, own, rtol=0.02)).any():
        fields.notes.warnings.append(
            f"The shares on line {fields.lines[lots][0]} are multiplied by {own[lots][0]:g}. "
            "If their quantity is in shares already, make that 1, or pass --column multiplier=."
        )
    # 1 is no likely size beside options that have another, nor for a cell that says that it is not known.
    is_one = on_shares & (fields.peek("multiplier") == "").to_numpy() & ~np.any(is_option & (own > 1))
    if (lacking := blank & is_one & np.isnan(flags) & ~found).any():
        fields.notes.warnings.append(
            f"The multiplier is 1 for {count(lacking.sum(), 'option')} without one. "
            "For contracts, pass --multiplier 100."
        )
    default = np.where(found, settled, np.where(is_one, 1.0, np.nan))
    return fields.filled("multiplier", Numbers(own, blank, numbers.has_percent_sign), default, for_all=suits)


def _settled(held: Instruments, ratios: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The multipliers that the ratios show, among those that markets use.

    A stale price spoils a ratio, so an underlying's options share theirs. Those on shares fall back on the usual one.
    """
    on_shares = held.is_option & ~held.on_future
    with np.errstate(all="ignore"):
        power = 10 ** np.round(np.log10(ratios))
        listed = MULTIPLIERS[np.searchsorted(np.sqrt(MULTIPLIERS[1:] * MULTIPLIERS[:-1]), ratios)]
        exact = np.where(np.abs(ratios / listed - 1) < np.where(held.is_option, 2e-3, 1e-4), listed, np.nan)
        is_near = (np.abs(ratios / power - 1) < 0.2) & (power >= 1) | (on_shares & (power == _USUAL) & np.isnan(exact))
        rough = np.where(is_near, power, exact)
    if not np.isfinite(np.where(held.is_option, rough, exact)).any():
        return exact
    size = np.where(held.is_option, np.fmin(rough, known), np.nan)
    table, sizes = pl.DataFrame({"name": held.underlying, "size": size}), pl.col("size").fill_nan(None).drop_nulls()
    usual = pl.when((sizes == _USUAL).any()).then(_USUAL).otherwise(sizes.mode().max())
    shared = table.select(usual.over("name")).to_series().to_numpy()
    of_shares = table.filter(on_shares).select(usual).to_series().cast(pl.Float64).to_numpy()[0]
    shared = np.where(np.isnan(shared) & on_shares, of_shares, shared)
    return np.where(held.is_option, shared, np.where(exact > 1, exact, np.nan))


def reconcile(
    fields: Fields,
    held: Instruments,
    units: np.ndarray,
    price: np.ndarray,
    values: np.ndarray,
    fx: np.ndarray,
    outline: Outline,
) -> Reconciliation | None:
    """Flags the rows whose stated value shows a wrong sign or size. A value may be in either currency."""
    own = np.where(held.kind == "future", 0.0, units * price)
    slack = _CLOSE * np.abs(own) + 0.005 * np.abs(units) * (held.kind != "cash") + 0.5
    converted = np.abs(values - own * fx) < np.abs(values - own)
    local = np.where(converted, values / fx, values)
    # Brokers value a future at nothing, at its notional, or at its gain so far.
    stated = np.isfinite(local + own) & (held.kind != "future") & (fields.status == "ok")
    differs = stated & (np.abs(local - own) > slack)
    with np.errstate(all="ignore"):
        ratios, factor = local / own, np.where(held.is_option, _OPTION_FACTOR, _SHARE_FACTOR)
    is_stale = held.is_option & (local * own == 0)
    fields.flag(differs & ~is_stale & ~((ratios > 1 / factor) & (ratios < factor)), "unreconciled")
    if differs.any():
        fields.notes.warnings.append(
            f"The stated value of {count(differs.sum(), 'row')} is not quantity × multiplier × price: on line "
            f"{fields.lines[differs][0]} it is {local[differs][0]:,.2f}, against {own[differs][0]:,.2f}."
            + " The price may be stale."
            * bool(np.any(differs & (fields.status == "ok")))
        )
    each = np.nan_to_num(np.where(np.isnan(local), own, local))
    total, room = float(each @ np.nan_to_num(fx, nan=1.0)), 1e-3 * np.abs(each).sum() + 1
    # The last total may be the grand one, or each may cover one part. Either may leave out the cash.
    sums = [part.sum() for all_ in (each, each * fx) for part in (all_, all_[held.kind != "cash"])]
    totals = outline.totals
    stated_sums = [*outline.worths, *totals[::-1], *[sum(totals)] * bool(totals)]
    fitting = [x for x in stated_sums if np.any(np.abs(np.array(sums) - x) <= room)]
    if outline.worths and not fitting:
        fields.notes.assumptions.append(
            f"The account's worth of {outline.worths[0]:,.2f} is taken to hold more than these rows."
        )
    if not stated.any() and not totals and not fitting:
        return None
    stated_total = float((fitting or totals[-1:])[0]) if fitting or totals else None
    result = Reconciliation(int(stated.sum()), int(differs.sum()), stated_total, total, bool(fitting or not totals))
    if not result.total_agrees:
        fields.notes.warnings.append(
            f"The file's total is {stated_total:,.2f}, but its rows add up to {total:,.2f}. "
            "A row may be missing, counted twice, or read with a wrong sign or multiplier."
        )
    return result
