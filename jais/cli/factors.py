"""The flags of `jais risk` that say how the market moves."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import polars as pl
import typer

from jais.cli.display import amount
from jais.io.messages import InputError, Notes, quoted
from jais.io.roles.hints import by_name, check_names

_PANEL = "How the market moves"
_NOTABLE = 0.005  # Of the VaR.


def flag(text: str, metavar: str) -> typer.models.OptionInfo:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=_PANEL)  # type: ignore[no-any-return]


VolOfVol = Annotated[list[str] | None, flag("Yearly volatility of implied volatilities, as 0.8.", "[NAME=]NUMBER")]
SpotVolCorrelation = Annotated[list[str] | None, flag("Of those with the spot, as -0.7. Default 0.", "[NAME=]NUMBER")]
Tails = Annotated[str, flag("t:4 is a Student-t with 4 degrees of freedom.", "normal|t:N")]


def read_tails(text: str, notes: Notes) -> float | None:
    if text.lower() == "normal":
        notes.assumptions.append("Underlyings are lognormal, and drift at the rate less the yield.")
        return None
    if not (match := re.fullmatch(r"[tT]:(\d+(?:\.\d+)?)", text)) or not 2 < float(match[1]) <= 1000:
        raise InputError(f"--tails takes normal, or t:N with N over 2 and up to 1,000; got {quoted(text)}")
    notes.assumptions.append(
        f"Moves in logs are a joint Student-t with {match[1]} degrees of freedom and a lognormal model's mean and "
        "variance. None exceeds both a factor of ten and eight standard deviations."
    )
    return float(match[1])


def read_volatility_risk(
    sizes: Sequence[str] | None, correlations: Sequence[str] | None, names: pl.Series, notes: Notes
) -> dict[str, Any]:
    """As keywords of `portfolio_risk`."""
    if not sizes:
        if correlations:
            raise InputError("--spot-vol-correlation needs --vol-of-vol")
        notes.assumptions.append("Options are revalued in full by Black-Scholes, and each keeps its volatility.")
        return {}
    found = {}
    for role, texts in (("vol_of_vol", sizes), ("spot_vol_correlation", correlations)):
        check_names(role, values := by_name(role, texts), names)
        found[role] = np.array([values.get(name, values.get("", 0.0)) for name in names])
    size, correlation = (", ".join(f"{x:g}" for x in np.unique(each)[:5]) for each in found.values())
    notes.assumptions.append(
        f"Options are revalued in full by Black-Scholes. The volatilities on an underlying move by one lognormal "
        f"factor, with a yearly volatility of {size} and a correlation of {correlation} with the spot."
    )
    return found


def warn_of_vega(underlyings: pl.DataFrame, vol_of_vol: np.ndarray | float, value_at_risk: float, notes: Notes) -> None:
    """Where a move of each still volatility by a tenth of itself would matter."""
    at_stake = float(
        np.sum(np.abs((underlyings["vega"] * underlyings["volatility"]).to_numpy()) * (vol_of_vol == 0)) / 10
    )
    if at_stake > _NOTABLE * abs(value_at_risk):
        notes.warnings.append(
            f"The book's vega risk is left out: volatilities that move by a tenth could cost {amount(at_stake)}. "
            "Pass --vol-of-vol."
        )
