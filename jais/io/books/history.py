"""Volatilities and correlations from prices over time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from jais.io.chains.maturity import DAYS_PER_YEAR
from jais.io.messages import InputError, Notes, count, quoted
from jais.io.roles.hints import Hints
from jais.io.roles.names import simplified
from jais.io.tables.dates import Order, parse_dates
from jais.io.tables.grid import read_grid
from jais.io.tables.numbers import decimal_votes, is_blank, parse_numbers

MIN_RETURNS = 20
_JUMP = 8.0  # Robust standard deviations, where the move is also over a third.
_DATES = ("date", "day", "time", "timestamp", "datetime", "tradedate", "asof", "index")
_NAMES = ("symbol", "ticker", "underlying", "name", "asset", "instrument", "security", "ric")
_PRICES = ("adjclose", "adjustedclose", "close", "closeprice", "price", "last", "pxlast", "settle", "spot", "value")


class History:
    """A table of prices with a row for each day and a column for each name, which may have gaps."""

    def __init__(self, path: Path, hints: Hints, notes: Notes) -> None:
        self._notes = notes
        try:
            self._days, self._names, self._logs = _read(path, hints, notes)
        except InputError as error:
            raise InputError(f"--history: {error}") from error

    def volatilities(self) -> dict[str, float]:
        """For a calendar year, so that weekends and gaps count as the horizon's days do."""
        found = {}
        for name, logs in zip(self._names, self._logs.T, strict=True):
            known = np.isfinite(logs)
            returns, years = np.diff(logs[known]), np.diff(self._days[known]) / DAYS_PER_YEAR
            if len(returns) >= MIN_RETURNS and returns.any():
                surprises = returns - years * returns.sum() / years.sum()
                found[name] = float(np.sqrt(surprises @ surprises / years.sum() * len(returns) / (len(returns) - 1)))
        return found

    def correlation(self, names: Sequence[str]) -> np.ndarray:
        """From the days that all the names have."""
        if lacking := sorted({*names} - self.volatilities().keys()):
            raise InputError(
                f"--history has under {MIN_RETURNS} returns of {quoted(lacking[0])}: add them, or pass --correlation"
            )
        logs = self._logs[:, [self._names.index(name) for name in names]]
        whole = np.isfinite(logs).all(axis=1)
        if len(returns := np.diff(logs[whole], axis=0)) < MIN_RETURNS or not returns.std(axis=0).all():
            raise InputError(
                f"--history has under {MIN_RETURNS} returns on days that all names share: pass --correlation"
            )
        matrix, share = shrunk_correlation(returns)
        self._notes.assumptions.append(
            f"The correlations are from {count(len(returns), 'return')}, moved {share:.0%} of the way to their mean."
        )
        return matrix

    def warn_of_jumps(self, names: Sequence[str]) -> None:
        for name in (name for name in names if name in self._names):
            logs = self._logs[:, self._names.index(name)]
            sizes = np.abs(np.diff(logs[np.isfinite(logs)]))
            if len(sizes) and sizes.max() > max(_JUMP * 1.48 * np.median(sizes), 0.3):
                self._notes.warnings.append(
                    f"In --history, {quoted(name)} moves by a factor of {np.exp(sizes.max()):.3g} in one step. "
                    "If that is a split, use adjusted prices."
                )


def shrunk_correlation(returns: np.ndarray) -> tuple[np.ndarray, float]:
    """Towards one correlation for all pairs, by the share of their spread that is noise (Schäfer and Strimmer 2005)."""
    size, width = returns.shape
    if width < 2:
        return np.eye(width), 0.0
    scores = (returns - returns.mean(axis=0)) / returns.std(axis=0)
    sample, pairs = scores.T @ scores / size, ~np.eye(width, dtype=bool)
    # The delta method's variance of a correlation, which holds for heavy tails too.
    squares, cubes, fourths = (
        (scores**2).T @ scores**2 / size,
        (scores**3).T @ scores / size,
        np.mean(scores**4, axis=0),
    )
    noise = (
        squares - sample * (cubes + cubes.T) + sample**2 / 4 * (np.add.outer(fourths, fourths) + 2 * squares)
    ) / size
    target = np.where(pairs, sample[pairs].mean(), 1.0)
    spread = np.sum((sample - target)[pairs] ** 2)
    share = float(np.clip(noise[pairs].sum() / spread, 0, 1)) if spread > 1e-20 else 0.0
    return np.clip(share * target + (1 - share) * sample, -1, 1), share


def _read(path: Path, hints: Hints, notes: Notes) -> tuple[np.ndarray, list[str], np.ndarray]:
    def score(cells: Sequence[str | None]) -> int:
        return 2 * any(simplified(cell) in _DATES for cell in cells[:5]) * (len(cells) > 1)

    grid = read_grid(path, score, notes, hints.encoding)
    cells = grid.cells.fill_null("").filter(pl.sum_horizontal(pl.all() != "") > 1)
    if len(cells) < 2:
        raise InputError("expected a column of dates, then a column for each name, or one of names and one of prices")
    start = int(np.argmax([score(row) for row in cells.head(20).rows()]))
    header, body = cells.row(start), cells.slice(start + 1)
    keys = [simplified(name) for name in header]
    dated, named, priced = (
        next((keys.index(key) for key in known if key in keys), None) for known in (_DATES, _NAMES, _PRICES)
    )
    dates = body.to_series(dated or 0)
    if named is not None and priced is not None:
        names, texts = body.to_series(named), body.to_series(priced)
    else:
        columns = [index for index, name in enumerate(header) if name and index != (dated or 0)]
        names = pl.Series(np.repeat([header[index] for index in columns], len(body)), dtype=pl.String)
        dates, texts = (
            pl.concat([dates] * len(columns)),
            pl.concat(body.to_series(index).alias("") for index in columns),
        )
    points, commas, either = decimal_votes(texts)
    if not (mark := hints.decimal or (grid.decimal if points == commas else ",."[points > commas])) and either:
        raise InputError(f"{quoted(either)} may have a decimal mark or a thousands separator: pass --decimal")
    prices = parse_numbers(texts, mark or ".")
    if (bad := ~prices.blank & ~(prices.values > 0)).any():
        raise InputError(
            f"{quoted(texts.filter(bad)[0])}, under {quoted(names.filter(bad)[0])}, is not a positive price"
        )
    table = pl.DataFrame(
        {"day": _days(dates, hints.date_order), "name": names.str.to_uppercase(), "log": np.log(prices.values)}
    )
    table = table.filter(~is_blank(texts)).unique()
    if len(twice := table.filter(pl.struct("day", "name").is_duplicated())):
        raise InputError(f"{quoted(twice['name'][0])} has two prices on one day")
    (days, rows), (found, places) = (np.unique(table[name].to_numpy(), return_inverse=True) for name in ("day", "name"))
    if len(days) * len(found) > 10 * len(table) + 10**6:
        raise InputError("the names share too few days")
    logs = np.full((len(days), len(found)), np.nan)
    logs[rows, places] = table["log"]
    return days, found.tolist(), logs


def _days(dates: pl.Series, order: Order | None) -> np.ndarray:
    orders: list[Order] = [order] if order else ["mdy", "dmy"]
    readings = [parse_dates(dates, each) for each in orders]
    whole = [days for days in readings if np.isfinite(days).all()]
    if not whole:
        raise InputError(f"{quoted(dates.filter(np.isnan(readings[0]))[0])} is not a date")
    if len(whole) > 1 and not np.array_equal(whole[0], whole[1]):
        raise InputError("its dates may have the month or the day first: pass --date-order mdy or --date-order dmy")
    return whole[0]
