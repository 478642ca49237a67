"""Whether a row that is short of cells lacks its last ones, by how its cells fit the columns of the whole rows."""

import numpy as np
import polars as pl

# The first that fits.
_FORMS = (r"%$", r"^\d+[-/.]\d+[-/.]\d", r"^\W*\d[\d,.' ]*[.,]\d\d?\W*$", r"^\W*\d[\d,.' ]*\W*$", r"\d", r"^\pL$", "")
_SAMPLE = 1000  # Whole rows.


def are_misaligned(cells: pl.DataFrame, is_short: np.ndarray) -> np.ndarray:
    """Those whose cells fit better with a gap inside. With one cell less than rows that fill their last, as well."""
    found = np.zeros(len(cells), bool)
    whole, short = cells.filter(~is_short).head(_SAMPLE), cells.filter(is_short)
    if short.is_empty() or whole.is_empty():
        return found
    known, forms = [column.filter(column != "") for column in whole], [_forms(column) for column in short]

    def misfits(shift: int) -> np.ndarray:
        """For each cell, in the column so much further on."""
        pairs = zip(short, forms, [*known[shift:], *[known[0].clear()] * shift], strict=True)
        return np.array([_misfit(column, own, other, bool(shift)) for column, own, other in pairs])

    is_filled, own = np.array([(column != "").fill_null(False) for column in short]), misfits(0)
    # From each place on.
    gains, moves = (np.cumsum(each[::-1], axis=0)[::-1] > 0 for each in (own - misfits(1), is_filled))
    ties = np.cumsum((own - misfits(1))[::-1], axis=0)[::-1] == 0
    last = max(at for at, column in enumerate(known) if len(column))
    lacks_one = short.to_series(last).is_null() & short.to_series(max(last - 1, 0)).is_not_null()
    is_odd = lacks_one.to_numpy() & (len(known[last]) == len(whole))
    found[is_short] = np.any(moves & (gains | (ties & is_odd)), axis=0)
    return found


def _forms(cells: pl.Series) -> np.ndarray:
    return np.asarray(np.argmax([cells.fill_null("").str.contains(form) for form in _FORMS], axis=0))


def _misfit(cells: pl.Series, forms: np.ndarray, column: pl.Series, is_moved: bool) -> np.ndarray:
    """1 for a form that the column lacks. A column that is always empty is no reason to move a cell."""
    misfit = float(is_moved) if column.is_empty() else 1.0 * ~np.isin(forms, _forms(column))
    return np.asarray(misfit * (cells != "").fill_null(False).to_numpy())
