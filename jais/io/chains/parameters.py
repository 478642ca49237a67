"""The parameters of Heston's variance and of jumps, from columns or flags."""

from collections.abc import Iterable

import numpy as np

from jais.io.messages import InputError, quoted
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
                raise InputError(f"the model needs --{role}: column {doubt}")
            fields.notes.assumptions.append(f"Column {doubt}.")
            del fields.columns.cells[role]
        if role not in fields and role not in fields.hints.values:
            raise fields.lacks(role, f"pass {flag_for(role)}, or ")
        parameters[role] = values = fields.filled(role, fields.numbers(role))
        fields.flag(np.abs(values) > 1 if role == "rho" else (values < 0) & (role != "jump_mean"), f"invalid_{role}")
    return parameters
