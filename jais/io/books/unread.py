"""Questions about the columns of a book that play no role, but could change a position."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from jais.io.chains.kinds import Instruments
from jais.io.messages import quoted
from jais.io.roles.fields import Fields
from jais.io.roles.words import ACCOUNT_WORDS, CURRENCIES, DIRECTION_WORDS, LOT_WORDS, SIGNS, SUMMARY_WORDS, asset_class
from jais.io.tables.numbers import is_blank

_SIZE = r"(?i)mult|(?:contract|lot|unit).?(?:size|unit|value)|point.?value|deliverable|per.?(?:contract|lot)|^size$"
_SIZE += r"|(?:^|price.?|conversion.?)factor"
_SHORT = r"(?i)(?:^|[\W_])(?:short|sold|written)(?:$|[\W_](?:q|pos|unit|share|contract|lot))"
_SIDE = r"(?i)(?:^|[\W_])(?:is.?(?:short|long|buy|sell)|side|sign|direction|short\W*$|long.?short|buy.?sell)"
_PROSE = r"(?i)sector|industry|name|descr|note|comment|strategy|account|portfolio|group|rating|recommend"


def ask_about_unread(fields: Fields, held: Instruments, quantity: np.ndarray, confirmed: np.ndarray) -> None:
    """`confirmed` marks the rows whose stated value bears out their size."""
    for index, name in enumerate(fields.sheet.header):
        cells = fields.sheet.cells.to_series(index).gather(fields.columns.rows).fill_null("")
        if index in fields.columns.read or is_blank(cells).all():
            continue
        for role, what in _doubts(fields, held, name, cells, quantity > 0, confirmed):
            if role not in fields.hints.columns:
                fields.ask(
                    f"column {index + 1} ({quoted(name)}) was not read, but may {what}: "
                    f"pass --column {role}=#{index + 1} to use it, or --column {role}= to go on without"
                )


def _doubts(
    fields: Fields, held: Instruments, name: str, cells: pl.Series, is_long: np.ndarray, confirmed: np.ndarray
) -> Iterator[tuple[str, str]]:
    words, filled = cells.str.to_lowercase().str.replace_all(r"[\s_]+", " "), ~is_blank(cells).to_numpy()
    nonzero = words.str.contains(r"^\W*[\d.,]*[1-9][\d.,]*\W*$").to_numpy()

    def among(known: object) -> np.ndarray:
        return words.is_in(list(known)).to_numpy()  # type: ignore[call-overload]

    def mostly(where: np.ndarray) -> bool:
        return bool(where[filled].mean() > 0.5)

    if "direction" not in fields and is_long.any():
        shorts = among(word for word, sign in (DIRECTION_WORDS | SIGNS).items() if sign < 0 and word != "-") & is_long
        signed = np.all(among([*DIRECTION_WORDS, *SIGNS, *ACCOUNT_WORDS])[filled]) or mostly(among(DIRECTION_WORDS))
        if re.search(_SHORT, name) and np.any(nonzero & ~among(SIGNS)) and "short_quantity" not in fields:
            yield "short_quantity", "hold short positions"
        elif (signed and shorts.any() and not re.search("(?i)rating|recommend", name)) or (
            re.search(_SIDE, name) and words.filter(is_long).n_unique() > 1
        ):
            yield "direction", "say which positions are short"
    if not fields.has("multiplier") and re.search(_SIZE, name) and np.any(nonzero & ~among(SIGNS) & ~confirmed):
        yield "multiplier", "give the size of a contract"
    if not re.search(_PROSE, name):
        classes = np.array([asset_class(word) if len(word) < 40 else "" for word in words], object)
        odd = np.isin(classes, ("future", "other", "money", "fund")) & (held.kind == "share")
        if "asset_class" not in fields and mostly(classes != "") and odd.any():
            yield "asset_class", "say that a row is no share"
    if "currency" not in fields and mostly(among(map(str.lower, CURRENCIES))) and words.filter(filled).n_unique() > 1:
        yield "currency", "give the currency"
    if among(["closed"]).any() or (
        re.search(r"(?i)(?:exit|clos\w+|sold).?date|date.?(?:sold|closed)", name) and not filled.all()
    ):
        yield "closed", "say which positions are closed"
    if "detail" not in fields and among(LOT_WORDS).any() and among(SUMMARY_WORDS).any():
        yield "detail", "tell positions from their lots"
