"""Rows of a file, grouped by the program that prices them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from jais import finance
from jais.io.chains.contracts import Contracts
from jais.io.chains.quotes import Quotes
from jais.io.roles.fields import Fields


@dataclass(frozen=True)
class Batch:
    """Contracts of one class and their models. A term is shared, or has an entry for each of `rows`."""

    rows: np.ndarray
    contracts: Any
    models: Any

    @property
    def is_vanilla(self) -> bool:
        """European options under Black-Scholes, which take one normal number a path."""
        return bool(self.contracts.is_vanilla and self.models.is_lognormal)

    def take(self, places: np.ndarray) -> "Batch":
        def taken(terms: Any) -> Any:
            return terms.replace(
                **{name: np.broadcast_to(own, len(self.rows))[places] for name, own in terms.rows().items()}
            )

        return Batch(self.rows[places], taken(self.contracts), taken(self.models))


def make_batches(
    fields: Fields, quotes: Quotes, contracts: Contracts, models: Callable[[np.ndarray], Any], *, by_name: bool = False
) -> list[Batch]:
    """The rows that are not flagged. `models` gives those of some rows, which are on one underlying if `by_name`."""
    fields.flag((contracts.first_fixing < 0) | (contracts.first_fixing > quotes.maturity), "invalid_first_fixing")
    static = {
        "kind": pl.Series(contracts.kind, dtype=pl.String),
        "barrier_kind": pl.Series(np.where(contracts.kind == "barrier", contracts.barrier_kind, ""), dtype=pl.String),
        "fixings": contracts.fixings,
        "early": quotes.may_pay_early,
    } | ({"name": quotes.underlying} if by_name else {})
    table = pl.DataFrame(static).with_row_index().filter(fields.status == "ok")
    groups = (group["index"].to_numpy() for group in table.partition_by(*static))
    return [Batch(rows, _contracts(rows, quotes, contracts), models(rows)) for rows in groups]


def _contracts(rows: np.ndarray, quotes: Quotes, terms: Contracts) -> Any:
    strike, maturity, is_call = quotes.strike[rows], quotes.maturity[rows], quotes.type[rows] == "call"
    kind, fixings = terms.kind[rows[0]], int(terms.fixings[rows[0]])
    if kind == "european":
        return (finance.American if quotes.may_pay_early[rows[0]] else finance.European)(strike, maturity, is_call)
    if kind == "barrier":
        knock = terms.barrier_kind[rows[0]]
        return finance.Barrier(
            strike, maturity, terms.barrier[rows], knock, terms.rebate[rows], is_call, num_fixings=fixings or None
        )
    if kind in ("digital", "asset-or-nothing"):
        return finance.Digital(strike, maturity, is_call, cash=terms.cash[rows], pays_asset=kind != "digital")
    first = np.where(np.isnan(terms.first_fixing[rows]), maturity / fixings, terms.first_fixing[rows])
    return finance.Asian(strike, maturity, fixings, first, is_call, geometric=kind != "asian")
