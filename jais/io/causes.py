"""What the status of a row means."""

from jais.core.status import Status

_READING = {
    "malformed_row": "the row has more cells than the header has names: look for a stray separator",
    "expires_today": "the option expires on the valuation date: for the hours left, give both a time of day",
    "not_an_option": "the row is a share, which only jais risk reads",
    "missing_volatility": "the row has no volatility, nor a price that implies one: pass --volatility",
    "unsupported_contract": "it is not european, digital, asset-or-nothing, asian, geometric-asian or barrier",
    "unsupported_exercise": "exercise must be European, or for a plain call or put American",
    "not_european": "jais risk takes only European and American calls and puts, shares, futures and cash",
    "unsupported_kind": "it is a bond, or of another kind that cannot be valued",
    "may_be_a_future": "the symbol may be a future's or a share's: pass --type future or --type share",
    "may_be_short": "a heading may make it short: add a column of sides, or pass --column direction= if it is long",
    "missing_spot": "the row has no spot: pass --spot NAME=X",
    "missing_multiplier": "the row has no multiplier: pass --multiplier NAME=X",
    "unreconciled": "its stated value shows another sign or size: mend that, or pass --column market_value=",
    "shifted_row": "the row lacks a cell, or has a number for a name, so its cells may be in the wrong columns",
    "adjusted_contract": "a root with a digit is adjusted: pass --spot ROOT=X, its deliverable's worth for one share",
    "unknown_time_zone": "its date and its expiry are in different zones, and one is not known: write it as +05:30",
    "missing_model": "the model file has no model of its underlying",
    "crossed_quote": "its bid is over its ask",
    "no_bid": "it has no bid and ask, so its price is not known",
    "earlier_date": "the file has later quotes of its underlying",
    "in_the_money": "it serves only the forward, since the other option at its strike says more of the volatility",
    "no_time_value": "it is in the money, and its time value is lost in its spread",
    "too_few_quotes": "its expiry or its underlying has too few usable quotes",
    "not_vanilla": "only plain calls and puts are fitted",
    "conflicting_terms": "the row has terms that its contract does not use, or signs that disagree",
}


def cause(status: str) -> str:
    """
    >>> cause("malformed_barrier_kind")
    'the barrier kind cannot be read'
    """
    if status.upper() in Status.__members__:
        return Status[status.upper()].message
    if status in _READING:
        return _READING[status]
    fault, _, role = status.replace("_", " ").partition(" ")
    if fault == "missing":
        return f"the row has no {role}"
    if fault == "conflicting":
        return f"the file gives its {role} in two ways, which disagree"
    if fault in ("malformed", "invalid"):
        return f"the {role} {'cannot be read' if fault == 'malformed' else 'is out of range'}"
    return f"the {fault} {role}: write it with a % sign"
