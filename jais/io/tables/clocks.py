"""Times of day and their zones."""

from typing import NamedTuple

import numpy as np
import polars as pl

from jais.io.tables.dates import TICKS, UNIX_EPOCH

_CLOCK = (
    r"(?i)(?:^|[ t_,;]|-\d\d)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))? ?(?:(?P<half>[ap]m)\b)? ?"
    r"\(?(?P<zone>[a-z]+(?:/[a-z_]+)*)? ?(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
)
# Hours ahead of UTC. IST is India's, Israel's and Ireland's, so it is not here.
_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_OFFSETS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_OFFSETS |= {"hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_REGIONS = {"et": "America/New_York", "ct": "America/Chicago", "mt": "America/Denver", "pt": "America/Los_Angeles"}


class Clocks(NamedTuple):
    """For each cell, in days: its time of day, and its zone's lead on UTC. NaN where it does not say.

    Attributes:
        unknown: The name of a zone that is not known, or "".
    """

    time: np.ndarray
    offset: np.ndarray
    unknown: np.ndarray


def parse_clocks(cells: pl.Series, days: np.ndarray | None = None) -> Clocks:
    """The cells' day numbers settle a zone that has a summer time.

    >>> [(24 * part).round(2).tolist() for part in parse_clocks(pl.Series(["3/5/24 4:30 PM EST", "45296.25"]))[:2]]
    [[16.5, 6.0], [-5.0, nan]]
    """
    parts = cells.str.extract_groups(_CLOCK).struct.unnest()
    hours, minutes, seconds, lead, lead_minutes = (
        pl.col(name).cast(pl.Float64, strict=False) for name in ("h", "m", "s", "zh", "zm")
    )
    half = pl.col("half").str.to_lowercase()
    hours = pl.when(half.is_null()).then(hours).otherwise(hours % 12 + 12 * (half == "pm"))
    named = pl.col("zone").str.to_lowercase().replace_strict(_OFFSETS, default=None, return_dtype=pl.Float64)
    stated = (lead + lead_minutes.fill_null(0) / 60) * (1 - 2 * (pl.col("sign") == "-"))
    found = parts.select(
        (hours + minutes / 60 + seconds.fill_null(0) / 3600) / 24, offset=pl.coalesce(stated, named) / 24
    )
    time, offset = np.array(found.to_numpy().T)
    zones = parts["zone"].fill_null("")
    for zone in zones.filter(np.isnan(offset)).unique() if days is not None else []:
        if (region := _REGIONS.get(zone.lower(), zone)).count("/") and days is not None:
            rows = (zones == zone).to_numpy() & np.isnan(offset) & np.isfinite(days)
            offset[rows] = _regional(region, days[rows] + time[rows])
    number = cells.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    time = np.where((number >= 20_000) & (number < 80_000) & (number % 1 != 0), number % 1, time)
    for per_second in TICKS:
        is_epoch = (number / per_second >= 3e8) & (number / per_second < 5e9)
        time, offset = np.where(is_epoch, number / per_second % 86_400 / 86_400, time), np.where(is_epoch, 0.0, offset)
    return Clocks(time, offset, np.where(np.isnan(offset), zones.str.to_lowercase().to_numpy(), ""))


def _regional(region: str, moments: np.ndarray) -> np.ndarray | float:
    local = pl.Series(np.round((moments - UNIX_EPOCH) * 86_400_000).astype(np.int64)).cast(pl.Datetime("ms"))
    try:
        zoned = local.dt.replace_time_zone(region, ambiguous="earliest", non_existent="null").dt
    except pl.exceptions.PolarsError:
        return np.nan
    return np.asarray((zoned.base_utc_offset() + zoned.dst_offset()).dt.total_seconds() / 86_400, float)
