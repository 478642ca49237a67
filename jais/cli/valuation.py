"""From the options in a file to the table of their prices."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
import polars as pl
from scipy import special

from jais.cli.padding import in_blocks
from jais.cli.reading.fields import Fields
from jais.cli.reading.quotes import Quotes
from jais.core.estimate import Estimate
from jais.core.status import Status
from jais.finance import BlackScholes, European, Pricing, closed_form, price_chain
from jais.finance.pricing import Method

_COMPILING = threading.Lock()  # Two threads that both miss JAX's cache would both compile.
STATUS_NAMES = np.array([status.name.lower() for status in Status], object)


@dataclass(frozen=True)
class Settings:
    """How to sample."""

    rtol: float
    budget: int
    seed: int
    method: Method


def price_quotes(fields: Fields, quotes: Quotes, settings: Settings, progress: Callable[[int], object]) -> pl.DataFrame:
    """One row for each option, in the file's order. Flagged rows keep their place."""
    sound = fields.status == "ok"
    names = (
        "price",
        "std_error",
        "ci_low",
        "ci_high",
        "reference",
        "steps",
        "evaluations",
        "proposal_mean",
        "proposal_scale",
    )
    results = {name: np.full(fields.size, np.nan) for name in names}
    status = fields.status.copy()
    if sound.any():
        columns = (
            quotes.strike,
            quotes.maturity,
            quotes.type == "call",
            quotes.spot,
            quotes.rate,
            quotes.volatility,
            quotes.dividend_yield,
        )
        terms = [column[sound] for column in columns]
        reference = in_blocks(_reference, *terms)
        pricing = _price(settings, terms, progress)
        values = (
            pricing.estimate.value,
            pricing.estimate.std_error,
            *_interval(pricing.estimate),
            reference,
            pricing.num_steps,
            pricing.estimate.num_evaluations,
            pricing.proposal.mean,
            pricing.proposal.scale,
        )
        for name, value in zip(names, values, strict=True):
            results[name][sound] = value
        status[sound] = STATUS_NAMES[np.asarray(pricing.estimate.status)]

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
            "market_price": quotes.market_price,
            **results,
            "status": pl.Series(status, dtype=pl.String),
        }
    ).fill_nan(None)
    return table.with_columns(pl.col("steps", "evaluations").cast(pl.Int64), pl.col(pl.String).replace("", None))


def warm_up(settings: Settings) -> None:
    """Compile the pricing program, which can go on beside the reading of the file."""
    _price(
        settings,
        [np.ones(1), np.ones(1), np.ones(1, bool), np.ones(1), np.zeros(1), np.zeros(1), np.zeros(1)],
        None,
    )


def _price(settings: Settings, terms: list[np.ndarray], progress: Callable[[int], object] | None) -> Pricing:
    with _COMPILING:
        return price_chain(
            jax.random.key(settings.seed),
            European(*terms[:3]),
            BlackScholes(*terms[3:]),
            budget=settings.budget,
            rtol=settings.rtol,
            method=settings.method,
            progress=progress,
        )


def _reference(*terms: np.ndarray) -> jax.Array:
    return closed_form(European(*terms[:3]), BlackScholes(*terms[3:]))  # type: ignore[no-any-return]


def _interval(estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """`Estimate.interval` on the host, which spares the command a compilation."""
    value, error, dof = map(np.asarray, (estimate.value, estimate.std_error, estimate.degrees_of_freedom))
    half_width = special.stdtrit(dof, 0.975) * error
    return value - half_width, value + half_width
