"""The five parameters of the Heston model, from columns or flags."""

import numpy as np

from jais.io.fields import Fields
from jais.io.messages import InputError, quoted
from jais.io.names import simplified

PARAMETERS = ("v0", "kappa", "theta", "xi", "rho")


def read_heston(fields: Fields) -> dict[str, np.ndarray]:
    """By name, with an entry for each row."""
    names = set(map(simplified, fields.sheet.header))
    # Vendors list the Greeks theta and rho, beside delta and without the other parameters.
    greeks = bool(names & {"delta", "gamma", "vega"}) or not any(role in fields for role in ("v0", "kappa", "xi"))
    parameters = {}
    for role in PARAMETERS:
        header = fields.columns.headers.get(role, "")
        if greeks and simplified(header) in ("theta", "rho") and role not in fields.hints.columns:
            doubt = f"{quoted(header)} seems to be the Greek. If it is Heston's, pass --column {role}={header}"
            if role not in fields.hints.values:
                raise InputError(f"--model heston needs --{role}: column {doubt}")
            fields.notes.assumptions.append(f"Column {doubt}.")
            del fields.columns.cells[role]
        if role not in fields and role not in fields.hints.values:
            raise fields.lacks(role, f"pass --{role}, or ")
        parameters[role] = values = fields.filled(role, fields.numbers(role))
        fields.flag(np.abs(values) > 1 if role == "rho" else values < 0, f"invalid_{role}")
    return parameters
