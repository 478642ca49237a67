"""The currency of each position, and its rate into the book's."""

import numpy as np
import polars as pl

from jais.io.chains.kinds import Instruments
from jais.io.messages import quoted
from jais.io.roles.fields import Fields
from jais.io.roles.words import CURRENCIES
from jais.io.tables.numbers import is_blank

_SIGNS = {"$": "USD", "US$": "USD", "C$": "CAD", "A$": "AUD", "HK$": "HKD", "S$": "SGD", "R$": "BRL"}
_SIGNS |= {"€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR", "GBp": "GBX", "CA$": "CAD", "AU$": "AUD", "NZ$": "NZD"}


def read_currencies(fields: Fields, held: Instruments) -> tuple[pl.Series, np.ndarray]:
    """Each row's code, or "" for the book's own currency, and the worth of one unit of it."""
    if fields.hints.columns.get("currency") == "":
        codes = pl.repeat("", fields.size, eager=True)
    else:
        codes = _codes(fields, held)
    rates, found = fields.hints.fx, sorted(set(codes) - {""})
    if unknown := sorted(rates.keys() - {*found}):
        fields.notes.warnings.append(f"No position is in {quoted(unknown[0])}, which --fx names.")
    if len([code for code in found if code not in rates]) > 1:
        fields.ask(
            f"the book is in {len(found)} currencies ({quoted(', '.join(found))}), whose losses cannot be added: pass "
            f"--fx CODE=X for all but one, where X is the worth of 1 CODE in that one"
        )
    if (len(found) > 1 and "currency" in fields) or (found and held.terms["section_currency"].is_not_null().any()):
        fields.flag((codes == "").to_numpy(), "missing_currency")
    if used := [f"1 {code} = {rates[code]:g}" for code in found if rates.get(code, 1) != 1]:
        base = next((code for code in found if rates.get(code, 1) == 1), "the currency of --fx")
        fields.notes.warnings.append(
            f"Amounts are in {base}, with {', '.join(used)}. These rates stay fixed, so currency risk is left out."
        )
    return codes, codes.replace_strict(rates, default=1.0, return_dtype=pl.Float64).to_numpy()


def _codes(fields: Fields, held: Instruments) -> pl.Series:
    """From the name of a balance, the column, the section, or the signs on the prices."""
    cells, ticker = fields.text("currency"), held.terms["ticker"].str.to_uppercase()
    pattern = rf"((?:US|HK|CA|AU|NZ|[ACRS])?\p{{Sc}}|\b(?:{'|'.join(sorted(CURRENCIES))})\b)"
    signs = [
        fields.peek(role).str.extract(pattern) for role in ("market_price", "last", "spot", "strike", "market_value")
    ]
    # A dollar sign alone says nothing beside a column of codes.
    code = pl.coalesce(
        pl.when(pl.Series(held.kind == "cash") & ticker.is_in(list(CURRENCIES))).then(ticker),
        pl.when(~is_blank(cells)).then(cells),
        held.terms["section_currency"],
        *(signs if "currency" not in fields else []),
    )
    table = pl.select(name=held.underlying, code=code.replace(_SIGNS).str.to_uppercase())
    # A price in the underlying itself, such as a coin, has been turned into the spot's currency.
    own = pl.when(pl.col("code") != pl.col("name")).then("code")
    shared = pl.when(pl.col("name") != "").then(own.drop_nulls().first().over("name"))
    return table.select(pl.coalesce(own, shared, pl.lit(""))).to_series()
