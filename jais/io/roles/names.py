"""The role that a column's name suggests."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, TypeAlias

from jais.io.roles.catalogue import QUOTE_ROLES, ROLES

Side: TypeAlias = Literal["call", "put"]

_RANKS = {
    name: (role, rank)
    for role, own in ROLES.items()
    for rank, name in enumerate([role.replace("_", ""), *" ".join([own.names, *own.foreign]).split()])
}
TICKER_RANK = _RANKS["actsymbol"][1]  # Later names for a symbol may be free text.
# Units that do not change what a column means. "(days)" does, so it stays part of the name.
_UNIT = re.compile(
    r"\((?:in )?(?:%|pct|percent|[$€£₹]|usd|eur|gbp|inr|years?|yrs?|annual\w*|[^\Wdmw]|[a-z]{1,2}[sd]t|utc)\)"
    r"|[_ ](?:pct|percent|usd|1545)$"  # Cboe names its columns after a snapshot at 15:45.
    r"| (?:in|en) (?:eur|usd|gbp|chf)$"
)


@functools.lru_cache(4096)
def simplified(name: str | None) -> str:
    text = "".join(
        c for c in unicodedata.normalize("NFKD", (name or "")[:200]).casefold() if not unicodedata.combining(c)
    )
    return re.sub(r"[\W_]", "", _UNIT.sub("", re.sub(r"(?<=.)\[(.*?)\]", r"(\1)", text)))


@functools.lru_cache(4096)
def identify(name: str | None) -> tuple[str, int, Side | None] | None:
    """A column's role, the rank of its name, and the side it belongs to if the name says so.

    >>> identify("Strike Price ($)"), identify("[P_IV]")
    (('strike', 1, None), ('volatility', 2, 'put'))
    """
    key, name = simplified(name), unicodedata.normalize("NFKC", (name or "")[:200])
    if key in _RANKS:
        return *_RANKS[key], None
    # A short name with the long one after it: "Mkt Val (Market Value)".
    if both := re.fullmatch(r"(\w.*?) ?[(\[](\w.{3,})[)\]]", name):
        short, long = identify(both[1]), identify(both[2])
        if long and (short[0] == long[0] if short else both[1][0].lower() == both[2][0].lower()):
            return long
    parts = [_RANKS.get(simplified(part), ("", 0)) for part in name.split("/")]
    if {role for role, _ in parts} == {"symbol"}:  # "Symbol/CUSIP".
        return *parts[0], None
    span = re.fullmatch(r"(.+?)(?:in)?(days?|tagen?|dagen|jours|dias|months?|years?|jahren?|jaren)", key)
    if span and _RANKS.get(span[1], [""])[0] in ("maturity", "expiry", "time"):
        return "days" if span[2].startswith(("da", "ta", "jo", "di")) else "maturity", 1, None
    sides: tuple[tuple[Side, str], ...] = (("call", "calls call ce c"), ("put", "puts put pe p"))
    for side, marks in sides:
        for mark in marks.split():
            for rest in (key.removeprefix(mark), key.removesuffix(mark)):
                if rest in _RANKS and _RANKS[rest][0] in (*QUOTE_ROLES, "symbol") and len(rest) > 1:
                    return *_RANKS[rest], side
    # Data frames number a repeated name, "Bid.1", and prefix a nested one, "details.strike_price".
    inner = re.fullmatch(r"(.+)[._]1|(?!underlying)[a-z_]+\.([a-z_]{3,})", name)
    return identify(inner[1] or inner[2]) if inner else None


def says_percent(name: str) -> bool:
    return bool(re.search(r"%|pct|percent", name.lower()))


def header_score(cells: Sequence[str | None]) -> int:
    """How many different roles a row names."""
    return len({found[0] for cell in cells[:1000] if (found := identify(cell))})
