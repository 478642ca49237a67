"""What the headings of a statement say of the rows under them."""

import re
from typing import NamedTuple

from jais.io.roles.words import CURRENCIES, SHORT, asset_class

_FILLER = "and on position positions holdings securities open income market equivalents calls puts sales long longs"
_MAX_WORDS = 6  # A longer text is a sentence.
_NOT_HELD = r"(?i)\b(?:trades|orders?|transactions?|history|activity|executions?|closed|reali[sz]ed gains?|profits)\b"


def is_not_held(title: str) -> bool:
    """Whether it stands over trades or the like."""
    return len(title.split()) <= _MAX_WORDS and bool(re.search(_NOT_HELD, title)) and "open" not in title.lower()


class Section(NamedTuple):
    """Headings nest, so each changes only what it names.

    Attributes:
        side: "long", "short", or "doubt" where a section of short positions may or may not go on.
        closed: The rows are no open positions.
    """

    kind: str | None = None
    side: str | None = None
    currency: str | None = None
    closed: bool = False

    @classmethod
    def of(cls, text: str) -> "Section":
        """Of one heading, such as "Short Futures" or "Stocks (EUR)"."""
        words = re.findall(r"[^\W\d_]+", text.lower())
        if len(words) > _MAX_WORDS:
            return cls()
        codes, shorts = CURRENCIES & set(map(str.upper, words)), re.findall(SHORT, text)
        is_long, known = bool({"long", "longs"} & set(words)), {*_FILLER.split(), *map(str.lower, (*codes, *shorts))}
        is_plain = all(word in known or asset_class(word) for word in words)
        side = "long" if is_long and is_plain else None
        if shorts:
            side = None if is_long else "short" if is_plain else "doubt"
        currency = next(iter(codes)) if len(codes) == 1 and (is_plain or next(iter(codes)) in text) else None
        return cls(asset_class(text) or None if is_plain else None, side, currency, is_not_held(text))

    def under(self, text: str, *, after_rows: bool) -> "Section":
        """From the next heading on. One that follows rows, and says nothing that is known, starts a new part."""
        new = Section.of(text)
        old = self.ended("") if after_rows and not any(new) else self
        closed = new.closed or (self.closed and not after_rows)
        return Section(new.kind or old.kind, new.side or old.side, new.currency or old.currency, closed)

    def ended(self, total: str) -> "Section":
        """After a total, which may say of what."""
        names_side = bool(re.search(rf"{SHORT}|\blongs?\b", total))
        goes_on = self.side == "short" and bool(asset_class(total))
        side = None if names_side or self.side == "long" else self.side if goes_on else self.side and "doubt"
        return Section(None, side, self.currency)
