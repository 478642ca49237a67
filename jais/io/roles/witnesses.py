"""A file often says a thing twice. The most precise witness gives the term, and the others check it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jais.io.messages import count
from jais.io.roles.fields import Fields


class Witness(NamedTuple):
    """What one column, symbol or flag says of a term in each row; NaN where it is silent.

    Attributes:
        name: As a message gives it.
        under: With `over`, how far the term may lie from `values` without any fault of the file's.
        rank: The lowest is the most precise. Of equals, the first is taken.
        is_sure: Otherwise a conflict is only a warning, and it yields to any that is sure.
    """

    name: str
    values: np.ndarray
    under: np.ndarray | float = 0.0
    over: np.ndarray | float = 0.0
    rank: np.ndarray | float = 0.0
    is_sure: bool = True


def settle(
    fields: Fields,
    term: str,
    witnesses: Sequence[Witness],
    *,
    rows: np.ndarray | bool = True,
    shown: Callable[[float], str] = "{:g}".format,
) -> np.ndarray:
    """The term of each row. Those of `rows` whose witnesses disagree are flagged `conflicting_TERM`."""
    heard = [each for each in witnesses if not np.isnan(each.values).all()]
    if len(heard) < 2:
        return heard[0].values if heard else np.full(fields.size, np.nan)
    ranks = [np.where(np.isnan(each.values), np.inf, each.rank + 1e6 * (not each.is_sure)) for each in heard]
    best = np.argmin(ranks, axis=0)
    values, is_sure = np.choose(best, [each.values for each in heard]), np.take([each.is_sure for each in heard], best)
    for each in heard:
        differs = (
            rows & (fields.status == "ok") & ((values < each.values - each.under) | (values > each.values + each.over))
        )
        if not differs.any():
            continue
        row, is_fault = int(np.argmax(differs)), differs & is_sure & each.is_sure
        taken = heard[best[row]].name
        fields.flag(is_fault, f"conflicting_{term}")
        fields.notes.warnings.append(
            f"The {term} of {count(differs.sum(), 'row')} is given in two ways. On line {fields.lines[row]} it is "
            f"{shown(values[row])} by {taken}, but {shown(each.values[row])} by {each.name}. "
            + ("Mend one, or leave its column out with --column ROLE=." if is_fault.any() else "The first is taken.")
        )
    return np.asarray(values)
