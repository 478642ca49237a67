"""From the options in a file to the table of their prices."""

import contextlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import polars as pl

from jais import finance
from jais.cli.batches import Batch
from jais.core.estimate import Estimate
from jais.core.padding import BLOCK, SOLVER_BLOCK, in_blocks
from jais.core.status import Status
from jais.finance.pricing.settings import Method
from jais.io.chains.quotes import Quotes
from jais.io.roles.fields import Fields

STATUS_NAMES = np.array([status.name.lower() for status in Status], object)
GREEKS = ("delta", "gamma", "vega", "rho", "theta")
VANILLA_RTOL, OTHER_RTOL = 1e-4, 1e-3
_VANILLA_GREEKS_BUDGET = 2**14

_COMPILING = threading.Lock()  # Two threads that both miss JAX's cache would both compile.
_RESULTS = "price std_error ci_low ci_high reference steps evaluations proposal_mean proposal_scale".split()  # noqa: SIM905


@dataclass(frozen=True)
class Request:
    """How to sample. None stands for the default of each kind of contract."""

    rtol: float | None
    budget: int | None
    seed: int
    method: Method
    num_steps: int | None = None
    greeks: bool = False


def price_quotes(
    fields: Fields, quotes: Quotes, batches: list[Batch], request: Request, progress: Callable[[int], object]
) -> pl.DataFrame:
    """One row for each option, in the file's order. `progress` counts a row again for its Greeks."""
    greeks = [name + part for name in GREEKS for part in ("", "_std_error")] if request.greeks else []
    results = {name: np.full(fields.size, np.nan) for name in _RESULTS + greeks}
    status = fields.status.copy()
    for batch in batches:
        # In parts, to bound the memory. Rows that run one at a time hold much more until they are joined.
        size = 2**17 if batch.is_vanilla and not request.greeks else BLOCK
        for start in range(0, len(batch.rows), size):
            part = batch.take(np.arange(start, min(start + size, len(batch.rows))))
            values, codes = _evaluate(part, request, progress)
            for column, value in zip(results.values(), values, strict=True):
                column[part.rows] = value
            status[part.rows] = STATUS_NAMES[codes]

    table = pl.DataFrame(
        {
            "row": fields.columns.rows + 1,
            "symbol": quotes.symbol,
            "type": pl.Series(quotes.type, dtype=pl.String),
            "spot": quotes.spot,
            "strike": quotes.strike,
            "maturity": quotes.maturity,
            "volatility": quotes.volatility,
            "volatility_source": pl.Series(quotes.volatility_source, dtype=pl.String),
            "market_price": quotes.quoted_price,
            **{name: results[name] for name in _RESULTS},
            "status": pl.Series(status, dtype=pl.String),
            **{name: results[name] for name in greeks},
        }
    ).fill_nan(None)
    return table.with_columns(pl.col("steps", "evaluations").cast(pl.Int64), pl.col(pl.String).replace("", None))


def warm_up(request: Request) -> None:
    """Compile the commonest pricing program, which can go on beside the reading of the file."""
    one, zero = np.ones(1), np.zeros(1)
    price_batch(Batch(one, finance.European(one, one, one > 0), finance.BlackScholes(one, zero, zero, zero)), request)


def price_batch(batch: Batch, request: Request, progress: Callable[[int], object] | None = None) -> finance.Pricing:
    with _COMPILING if batch.is_vanilla else contextlib.nullcontext():
        return finance.price_chain(
            jax.random.key(request.seed),
            batch.contracts,
            batch.models,
            rtol=request.rtol or (VANILLA_RTOL if batch.is_vanilla else OTHER_RTOL),
            method=request.method,
            progress=progress,
            num_steps=None if batch.is_vanilla else request.num_steps,
            budget=request.budget,
        )


def budget_if_given(budget: int | None) -> dict[str, Any]:
    return {} if budget is None else {"budget": budget}


def _evaluate(batch: Batch, request: Request, progress: Callable[[int], object]) -> tuple[list[Any], np.ndarray]:
    """The result columns, and each row's status code."""
    reference = in_blocks(
        lambda contracts, models: finance.closed_form(
            batch.contracts.replace(**contracts), batch.models.replace(**models)
        ),
        batch.contracts.rows(),
        batch.models.rows(),
        block=BLOCK if batch.is_vanilla else SOLVER_BLOCK,
    )
    pricing = price_batch(batch, request, progress)
    estimate, proposal = pricing.estimate, pricing.proposal
    values = [estimate.value, estimate.std_error, *in_blocks(Estimate.interval, estimate), reference]
    values += [pricing.num_iterations, estimate.num_evaluations, proposal.mean, proposal.scale]
    codes = np.asarray(estimate.status)
    if request.greeks:
        greeks = finance.greeks_chain(
            jax.random.key(request.seed),
            batch.contracts,
            batch.models,
            num_steps=request.num_steps,
            progress=progress,
            **budget_if_given(request.budget or (_VANILLA_GREEKS_BUDGET if batch.is_vanilla else None)),
        )
        for greek in (getattr(greeks, name) for name in GREEKS):
            values += [greek.value, greek.std_error]
            codes = np.where(codes == Status.OK, np.asarray(greek.status), codes)
    return values, codes
