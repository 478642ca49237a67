"""The underlyings of a book, each with one spot, rate, yield and volatility."""

from collections.abc import Mapping

import polars as pl

from jais.io.messages import InputError, count, quoted
from jais.io.roles.fields import Fields

_SAME_SPOT = 0.0025  # An export's rows are not all from the same second.


def read_underlyings(fields: Fields, positions: pl.DataFrame, historic: Mapping[str, float]) -> pl.DataFrame:
    """In the order in which they first appear. `historic` holds volatilities from prices over time."""
    shared = ("spot", "rate", "dividend_yield")
    for role in shared:
        first = pl.col(role).first().over("underlying")
        slack = first * _SAME_SPOT * (role == "spot")
        if len(odd := positions.with_columns(first=first).filter((pl.col(role) - first).abs() > slack)):
            name, line, value, other = odd.select("underlying", "line", role, "first").row(0)
            raise InputError(
                f"{quoted(name) if name else 'the underlying'} has a {role.replace('_', ' ')} of {other}, but {value} "
                f"on line {line}: give each underlying its own name and one {role.replace('_', ' ')}"
            )
    # A share's own volatility comes first, then the options by distance from the money, then --volatility.
    distance = (pl.col("strike") / pl.col("spot")).log().abs()
    stated = pl.col("strike").is_null() & (pl.col("volatility_source") == "file")
    best = positions.filter(pl.col("volatility").is_not_null() & (pl.col("volatility_source") != "borrowed")).sort(
        ~stated, distance, "maturity", "volatility", nulls_last=True
    )
    chosen = {name: size for name, size in historic.items() if name not in fields.hints.named.get("volatility", {})}
    from_history = pl.col("underlying").replace_strict(chosen, default=None, return_dtype=pl.Float64)
    table = (
        positions.unique("underlying", keep="first", maintain_order=True)
        .select("underlying", *shared)
        .join(
            best.unique("underlying", keep="first").select("underlying", "volatility", volatility_line="line"),
            on="underlying",
            how="left",
            maintain_order="left",
        )
        .with_columns(
            volatility=pl.coalesce(from_history, "volatility"),
            volatility_line=pl.when(from_history.is_null()).then("volatility_line"),
        )
    )
    if known := sum(name in chosen for name in table["underlying"]):
        fields.notes.assumptions.append(
            f"The moves of {count(known, 'underlying')} have the volatility of --history. Options keep their own."
        )
    if table["volatility_line"].is_not_null().any():
        fields.notes.assumptions.append(
            "An underlying's volatility is that of its share row, or else of its option nearest the money."
        )
    if len(twins := table.filter(pl.col("spot").is_duplicated())):
        one, other = twins.filter(pl.col("spot") == twins["spot"][0])["underlying"][:2]
        fields.notes.warnings.append(
            f"{quoted(one)} and {quoted(other)} have the same spot, but count as two underlyings. "
            "If they are one, name it in a column called underlying."
        )
    return table
