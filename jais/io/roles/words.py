"""What the words in cells mean."""

import functools
import re

TYPE_WORDS = {
    **{
        f"{style} {kind}": kind
        for style in ("european", "american", "vanilla", "long", "short")
        for kind in ("call", "put")
    },
    **dict.fromkeys(["call", "calls", "c", "ce", "call option", "call options", "kaufoption", "calloptie"], "call"),
    **dict.fromkeys(["put", "puts", "p", "pe", "put option", "put options", "verkaufsoption", "putoptie"], "put"),
}
DIRECTION_WORDS = {
    **dict.fromkeys(["long", "l", "buy", "b", "bought", "bot", "buy to open", "bto", "held"], 1),
    **dict.fromkeys(["short", "s", "sell", "sold", "sld", "written", "sell to open", "sto", "sell short", "ss"], -1),
    **dict.fromkeys(["short sale", "short sell", "write"], -1),
    **dict.fromkeys(["kauf", "koop", "achat", "compra"], 1),
    **dict.fromkeys(["verkauf", "verkoop", "vente", "venta"], -1),
}
SIGNS = {"1": 1, "+1": 1, "1.0": 1, "+": 1, "-1": -1, "−1": -1, "-1.0": -1, "-": -1}
SHORT = r"(?i)\b(?:shorts?|sold|written)\b(?![ -](?:term|dur|dat))"
ACCOUNT_WORDS = ("cash", "margin", "short", "financing")
LOT_WORDS = ("lot", "lots", "tax lot", "taxlot", "open lot", "detail")
SUMMARY_WORDS = ("summary", "position", "aggregate", "total", "subtotal", "net")
_CODES = "USD EUR GBP GBX JPY CHF CAD AUD NZD HKD SGD CNY CNH INR KRW TWD SEK NOK DKK PLN CZK HUF ILS MXN BRL ZAR TRY"
CURRENCIES = frozenset(_CODES.split())

# The first that fits: an equity future is a future, and a bond ETF a share.
_CLASSES = {
    "future option": r"fop|fsfop|optfut|fut\w* (?:and )?(?:fut\w* )?opt\w*|opt\w* on fut\w*",
    "option": r"opt|options?|optidx|optstk|optn|optionen|opties?|opci[oó]n(?:es)?",
    "future": r"futs?|futures?|futidx|futstk",
    "money": r"money|mmf|sweep",
    "share": r"etfs?|etns?|etps?|exchange traded",
    "fund": r"funds?|mutual|mf",
    "other": r"bonds?|fixed|bills?|notes?|cds?|certificates?|treasur\w+|debt|war|warrants?|rights|cfds?|swaps?"
    r"|forwards?|structured|muni\w*|govt|corp|commodit\w+|cmdty|anleihen?|obligat\w+|bonos?",
    "cash": r"cash|forex|fx|currency|currencies|deposits?",
    " share": r"shares?|stocks?|stk|equity|equities|eq|adrs?|reits?|common|preferred|underlying|crypto\w*|index"
    r"|aktien?|aande(?:el|len)|actions?|acci[oó]n(?:es)?",
}


@functools.lru_cache(4096)
def asset_class(text: str) -> str:
    """One of "share", "fund", "future", "option", "future option", "cash", "money" (market), "other" and "".

    >>> [asset_class(text) for text in ("ETFs & Closed End Funds", "EQUITY_OPTION", "Fixed Income", "Margin")]
    ['share', 'option', 'other', '']
    """
    words = re.sub(r"[\W_]+", " ", text.lower())
    return next((name.strip() for name, forms in _CLASSES.items() if re.search(rf"\b(?:{forms})\b", words)), "")
