"""Volatilities and correlations from prices over time."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from jais.io.books.price_tables import read_prices
from jais.io.chains.calendars import DAYS_PER_YEAR
from jais.io.messages import InputError, Notes, count, quoted
from jais.io.roles.hints import Hints, as_name

MIN_RETURNS = 20
_JUMP = 8.0  # Robust standard deviations, where the move is also over a third.


class History:
    """A table of prices with a row for each day and a column for each name, which may have gaps."""

    def __init__(self, sources: Sequence[str | Path], hints: Hints, notes: Notes) -> None:
        """Each source is a file, or NAME=FILE for one name's."""
        self._notes, self._tables = notes, []
        for name, path in map(named_path, sources):
            try:
                self._tables.append((path, name, read_prices(path, hints, notes)))
            except InputError as error:
                raise InputError(f"--history: {error}") from error

    def volatilities_for(self, underlyings: Sequence[str]) -> dict[str, float]:
        """Of a book. From here on it holds only these names, so a fault in another column does not matter."""
        parts = [_named(*each, underlyings).filter(pl.col("name").is_in(list(underlyings))) for each in self._tables]
        table = pl.concat(parts).unique(maintain_order=True)
        if len(bad := table.filter(~(pl.col("price").fill_nan(0) > 0))):
            raise InputError(
                f"--history: {quoted(bad['text'][0])}, under {quoted(bad['name'][0])}, is not a positive price"
            )
        table = table.unique(["day", "name", "price"])
        if len(twice := table.filter(pl.struct("day", "name").is_duplicated())):
            raise InputError(f"--history: {quoted(twice['name'][0])} has two prices on one day")
        days, rows = np.unique(table["day"].to_numpy(), return_inverse=True)
        found = table["name"].unique().sort()
        places = table["name"].cast(pl.Enum(found)).to_physical().to_numpy()
        if len(days) * len(found) > 10 * len(table) + 10**6:
            raise InputError("--history: the names share too few days")
        self._days, self._names, self._logs = days, found.to_list(), np.full((len(days), len(found)), np.nan)
        self._logs[rows, places] = np.log(table["price"].to_numpy())
        if not (volatilities := self.volatilities()):
            self._notes.warnings.append(f"--history has {MIN_RETURNS} returns of no underlying of the book.")
        return volatilities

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
        if len(names) == 1:
            return np.eye(1)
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


def named_path(source: str | Path) -> tuple[str, Path]:
    name, equals, path = str(source).partition("=")
    if not equals or os.path.exists(source):
        return "", Path(source)
    if path.startswith("F=") and not os.path.exists(path):  # A future, as in ES=F.
        name, path = f"{name}=F", path[2:]
    return as_name(name), Path(path)


def _named(path: Path, name: str, table: pl.DataFrame, underlyings: Sequence[str]) -> pl.DataFrame:
    """One name's prices are those of the flag's name, of the file's own, or of the book's only underlying."""
    if name and table["name"].n_unique() > 1:
        raise InputError(f"--history {name}=FILE takes the prices of one name, but {path.name} has several")
    if name and name not in underlyings:
        raise InputError(f"--history names {quoted(name)}, but the underlyings are {quoted(', '.join(underlyings))}")
    if not name and (table["name"] == "").all():
        known = {re.split("[_ ]", path.stem)[0].upper(), path.stem.upper()} & set(underlyings)
        if len(known := known or set(underlyings)) != 1:
            raise InputError(
                f"--history: {path.name} holds one name's prices, but does not say whose: pass NAME={path}"
            )
        return table.with_columns(name=pl.lit(known.pop()))
    return table.with_columns(name=pl.lit(name)) if name else table
