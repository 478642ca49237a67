"""Rows of a file, grouped by the program that prices them."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import polars as pl

from jais import finance
from jais.io.contracts import Contracts
from jais.io.fields import Fields
from jais.io.quotes import Quotes


@dataclass(frozen=True)
class Batch:
    """Contracts of one class and their models. Every term is a vector, with an entry for each of `rows`."""

    rows: np.ndarray
    contracts: Any
    models: Any

    @property
    def is_vanilla(self) -> bool:
        """European options under Black-Scholes, which take one normal number a path."""
        return type(self.contracts) is finance.European and type(self.models) is finance.BlackScholes

    def take(self, places: np.ndarray) -> "Batch":
        terms = jax.tree.map(lambda leaf: np.asarray(leaf)[places], (self.contracts, self.models))
        return Batch(self.rows[places], *terms)


def make_batches(
    fields: Fields, quotes: Quotes, contracts: Contracts, heston: dict[str, np.ndarray] | None
) -> list[Batch]:
    """The rows that are not flagged."""
    fields.flag((contracts.first_fixing < 0) | (contracts.first_fixing > quotes.maturity), "invalid_first_fixing")
    static = {
        "kind": pl.Series(contracts.kind, dtype=pl.String),
        "barrier_kind": pl.Series(np.where(contracts.kind == "barrier", contracts.barrier_kind, ""), dtype=pl.String),
        "fixings": contracts.fixings,
    }
    table = pl.DataFrame(static).with_row_index().filter(fields.status == "ok")
    groups = (group["index"].to_numpy() for group in table.partition_by(*static))
    return [Batch(rows, _contracts(rows, quotes, contracts), _models(rows, quotes, heston)) for rows in groups]


def _contracts(rows: np.ndarray, quotes: Quotes, terms: Contracts) -> Any:
    strike, maturity, is_call = quotes.strike[rows], quotes.maturity[rows], quotes.type[rows] == "call"
    kind, fixings = terms.kind[rows[0]], int(terms.fixings[rows[0]])
    if kind == "european":
        return finance.European(strike, maturity, is_call)
    if kind == "barrier":
        knock = terms.barrier_kind[rows[0]]
        return finance.Barrier(
            strike, maturity, terms.barrier[rows], knock, terms.rebate[rows], is_call, num_fixings=fixings or None
        )
    if kind in ("digital", "asset-or-nothing"):
        return finance.Digital(strike, maturity, is_call, cash=terms.cash[rows], pays_asset=kind != "digital")
    first = np.where(np.isnan(terms.first_fixing[rows]), maturity / fixings, terms.first_fixing[rows])
    return finance.Asian(strike, maturity, fixings, first, is_call, geometric=kind != "asian")


def _models(rows: np.ndarray, quotes: Quotes, heston: dict[str, np.ndarray] | None) -> Any:
    market = {name: getattr(quotes, name)[rows] for name in ("spot", "rate", "dividend_yield")}
    if heston is None:
        return finance.BlackScholes(volatility=quotes.volatility[rows], **market)
    return finance.Heston(**market, **{name: values[rows] for name, values in heston.items()})
