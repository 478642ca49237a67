"""The parameters of Heston's variance and of jumps, from columns or flags."""

from collections.abc import Iterable

import numpy as np

from jais.io.messages import quoted
from jais.io.roles.fields import Fields
from jais.io.roles.hints import flag_for
from jais.io.roles.names import simplified

HESTON = ("v0", "kappa", "theta", "xi", "rho")
JUMPS = ("jump_rate", "jump_mean", "jump_std")


def read_parameters(fields: Fields, roles: Iterable[str]) -> dict[str, np.ndarray]:
    """By name, with an entry for each row."""
    names = set(map(simplified, fields.sheet.header))
    # Vendors list the Greeks theta and rho, beside delta and without the other parameters.
    greeks = bool(names & {"delta", "gamma", "vega"}) or not any(role in fields for role in ("v0", "kappa", "xi"))
    parameters = {}
    for role in roles:
        header = fields.columns.headers.get(role, "")
        if greeks and simplified(header) in ("theta", "rho") and role not in fields.hints.columns:
            doubt = f"{quoted(header)} seems to be the Greek. If it is Heston's, pass --column {role}={header}"
            if role not in fields.hints.values:
                fields.ask(f"the model needs --{role}: column {doubt}")
            fields.notes.assumptions.append(f"Column {doubt}.")
            del fields.columns.cells[role]
        elif role not in fields and role not in fields.hints.values:
            fields.lacks(role, f"pass {flag_for(role)}, or ")
        parameters[role] = fields.filled(role, fields.numbers(role))
    return parameters
