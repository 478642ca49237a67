"""Results as columns of text, for a terminal or a page."""

import re

import polars as pl

from jais.cli.valuation import GREEKS, STATUS_NAMES
from jais.core.estimate import format_with_error
from jais.finance import PortfolioRisk
from jais.io.chains.calendars import DAYS_PER_YEAR

GREEK_UNITS = "Delta is in units of the underlying. Gamma is for 1 of spot, vega for 1% of volatility, theta for a day."


def amount(value: float) -> str:
    """
    >>> amount(-1234567.891), amount(0.00123456)
    ('-1,234,567.89', '0.001235')
    """
    return f"{value:,.2f}" if abs(value) >= 1 else f"{value:.4g}"


def price_columns(table: pl.DataFrame) -> dict[str, list[str]]:
    """Columns that say nothing for this file are left out."""
    columns = {
        "row": _text(table["row"]),
        "symbol": _text(table["symbol"]),
        **({"contract": _text(table["contract"])} if (table["contract"] != "european").any() else {}),
        "type": _text(table["type"]),
        "strike": _text(table["strike"], "g"),
        "years": _text(table["maturity"], ".3f"),
        "vol": _text(table["volatility"], ".1%"),
        "price": _with_errors(table["price"], table["std_error"]),
        "reference": _text(table["reference"], ".7g"),
        **{name: _text(table[name], ".4g") for name in GREEKS if name in table},
        "status": _text(table["status"]),
    }
    return {name: cells for name, cells in columns.items() if any(cells)}


def note_columns(table: pl.DataFrame) -> dict[str, list[str]]:
    columns = {name: _text(table[name]) for name in ("measure", "underlying", "date")}
    return columns | {"value": _with_errors(table["value"], table["std_error"]), "status": _text(table["status"])}


def expiry_columns(table: pl.DataFrame) -> dict[str, list[str]]:
    columns = {
        "underlying": _text(table["underlying"]),
        "years": _text(table["maturity"], ".3f"),
        "forward": _text(table["forward"], ".6g"),
        "discount": _text(table["discount"], ".5f"),
        "from parity": _text(table["from_parity"]),
        "quotes": _text(table["quotes"]),
        "RMS residual": _text(table["rms"], ".2%"),
        "largest": _text(table["largest"], ".2%"),
        "in spread": _text(table["in_spread"], ".0%"),
    }
    return {name: cells for name, cells in columns.items() if any(cells)}


def measure_columns(result: PortfolioRisk, level: float) -> dict[str, list[str]]:
    measures = (result.value_at_risk, result.expected_shortfall)
    return {
        "measure": [f"{name} at {100 * level:.10g}%" for name in ("Value at risk", "Expected shortfall")],
        "loss": [_with_error(float(measure.value), float(measure.std_error)) for measure in measures],
        "95% interval": [" to ".join(amount(float(end)) for end in measure.interval()) for measure in measures],
        "status": [STATUS_NAMES[int(measure.status)] for measure in measures],
    }


def contribution_columns(positions: pl.DataFrame, limit: int) -> dict[str, list[str]]:
    """The positions that matter most, hedges included, from the largest contribution down."""
    counted = positions.drop_nulls("contribution")
    table = counted.top_k(limit, by=pl.col("contribution").abs()).sort("contribution", "row", descending=[True, False])
    total = counted["contribution"].sum()
    return {
        "row": _text(table["row"]),
        "underlying": _text(table["underlying"]),
        "type": _text(table["type"]),
        "units": _text(table["quantity"] * table["multiplier"], ",.10g"),
        "strike": _text(table["strike"], "g"),
        "years": _text(table["maturity"], ".3f"),
        "contribution": _with_errors(table["contribution"], table["contribution_std_error"]),
        "of ES": _text((table["contribution"] / total).fill_nan(None), ".1%"),
    }


def underlying_columns(table: pl.DataFrame) -> dict[str, list[str]]:
    return {
        "underlying": _text(table["underlying"]),
        **({"currency": _text(table["currency"])} if table["currency"].n_unique() > 1 else {}),
        "spot": _text(table["spot"], ".10g"),
        "rate": _text(table["rate"], ".2%"),
        "yield": _text(table["dividend_yield"], ".2%"),
        "vol": _text(table["volatility"], ".1%"),
        "vol from line": _text(table["volatility_line"]),
        "contribution": [amount(value) for value in table["contribution"]],
    }


def greek_columns(table: pl.DataFrame) -> dict[str, list[str]]:
    """In a desk's `GREEK_UNITS`."""
    amounts = {
        "delta": table["delta"],
        "cash delta": table["delta"] * table["spot"] * table["fx"],
        "gamma": table["gamma"],
        "vega": table["vega"] / 100,
        "theta": table["theta"] / DAYS_PER_YEAR,
    }
    return {"underlying": _text(table["underlying"])} | {
        name: [amount(x + 0.0) for x in each] for name, each in amounts.items()
    }


def scenario_columns(table: pl.DataFrame) -> dict[str, list[str]]:
    columns = {
        "underlying": _text(table["underlying"]),
        "spot": _text(table["spot"], ".10g"),
        "goes to": [amount(spot) for spot in table["scenario_spot"]],
        "move": _text(table["scenario_spot"] / table["spot"] - 1, "+.1%"),
    }
    if ((table["scenario_volatility"] - table["volatility"]).abs() > 1e-6).any():
        columns |= {"vol": _text(table["volatility"], ".1%"), "vol goes to": _text(table["scenario_volatility"], ".1%")}
    return columns


def _text(values: pl.Series, spec: str = "") -> list[str]:
    return ["" if value is None else format(value, spec) for value in values]


def _with_error(value: float, error: float) -> str:
    return re.sub(r"(?<![\d.])\d{4,}", lambda digits: f"{int(digits[0]):,}", format_with_error(value, error))


def _with_errors(values: pl.Series, errors: pl.Series) -> list[str]:
    pairs = zip(values, errors.fill_null(float("nan")), strict=True)
    return ["" if value is None else _with_error(value, error) for value, error in pairs]
