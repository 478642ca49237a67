"""The kind of each contract, and the terms that only some kinds have."""

from dataclasses import dataclass

import numpy as np

from jais.io.messages import count
from jais.io.roles.fields import Fields, look_up

MAX_FIXINGS = 10_000

_SPELLINGS = {
    "european": "vanilla american",
    "digital": "binary cash-or-nothing",
    "asset-or-nothing": "asset-digital",
    "asian": "arithmetic-asian asian-arithmetic",
    "geometric-asian": "asian-geometric",
    "barrier": "",
}
_KINDS = {word: kind for kind, words in _SPELLINGS.items() for word in (kind, *words.split())}
_BARRIER_KINDS = {
    spelling: f"{side}-{knock}"
    for side in ("down", "up")
    for knock in ("out", "in")
    for spelling in (f"{side}-{knock}", f"{side}-and-{knock}", side + knock, side[0] + knock[0])
}
_USERS = {
    "barrier": ["barrier"],
    "rebate": ["barrier"],
    "fixings": ["barrier", "asian", "geometric-asian"],
    "first_fixing": ["asian", "geometric-asian"],
    "cash": ["digital"],
}


@dataclass(frozen=True)
class Contracts:
    """One entry for each row. `fixings` is 0 and `first_fixing` NaN where the row gives none."""

    kind: np.ndarray
    barrier_kind: np.ndarray
    barrier: np.ndarray
    rebate: np.ndarray
    fixings: np.ndarray
    first_fixing: np.ndarray
    cash: np.ndarray


def read_contracts(fields: Fields) -> Contracts:
    """A row that names no contract is European, unless it has a barrier or fixings."""
    words = fields.words("contract")
    terms = {role: fields.numbers(role) for role in _USERS}
    given = {role: ~numbers.blank & (numbers.values != 0) for role, numbers in terms.items()}
    kind = look_up(words, _KINDS | {"": "european"})
    for role, implied in (("fixings", "asian"), ("barrier", "barrier")):
        if (rows := (words == "").to_numpy() & given[role]).any():
            kind[rows] = implied
            fields.notes.assumptions.append(
                f"With {role} and no contract, a row is {implied}: {count(rows.sum(), 'row')}."
            )
    fields.flag(kind == "", "unsupported_contract")
    for role, users in _USERS.items():
        if given[role].any():
            fields.flag(given[role] & ~np.isin(kind, users), "conflicting_terms")

    is_barrier, is_asian = kind == "barrier", (kind == "asian") | (kind == "geometric-asian")
    named = fields.words("barrier_kind")
    contracts = Contracts(
        kind=kind,
        barrier_kind=look_up(named, _BARRIER_KINDS),
        barrier=fields.filled("barrier", terms["barrier"], needed=is_barrier),
        rebate=fields.filled("rebate", terms["rebate"], 0.0),
        fixings=np.nan_to_num(fields.filled("fixings", terms["fixings"], needed=is_asian)),
        first_fixing=fields.filled("first_fixing", terms["first_fixing"], needed=False),
        cash=fields.filled("cash", terms["cash"], 1.0),
    )
    fields.flag(is_barrier & (named == "").to_numpy(), "missing_barrier_kind")
    fields.flag(is_barrier & (contracts.barrier_kind == ""), "malformed_barrier_kind")
    fixings = contracts.fixings
    fields.flag((fixings % 1 != 0) | (fixings < is_asian) | (fixings > MAX_FIXINGS), "invalid_fixings")
    if np.any(is_barrier & (fixings == 0)):
        fields.notes.assumptions.append("A barrier without fixings is watched continuously.")
    if np.any(is_asian):
        fields.notes.assumptions.append("An Asian option's fixings are evenly spaced, and none is in the past.")
    if np.any((kind == "digital") & terms["cash"].blank):
        fields.notes.assumptions.append("A digital option without a cash amount pays 1.")
    return contracts
