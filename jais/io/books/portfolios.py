"""A book that was read, as the arguments of `portfolio_risk`."""

import numpy as np
import polars as pl

from jais.finance import BlackScholes, Portfolio
from jais.io.books.positions import Book
from jais.io.chains.exercise import is_never_early
from jais.io.chains.kinds import OPTIONS
from jais.io.messages import InputError

AT_RISK = (pl.col("status") == "ok") & (pl.col("type") != "cash")


def portfolio_and_model(book: Book) -> tuple[Portfolio, BlackScholes, float]:
    """Of the rows that are `AT_RISK`, and the cash beside them. Quantities carry the rate of exchange."""
    units = pl.col("quantity") * pl.col("multiplier") * pl.col("fx")
    cash = book.positions.filter(status="ok", type="cash").select((units * pl.col("market_price")).sum()).item()
    held, names = book.positions.filter(AT_RISK), book.underlyings["underlying"]
    if held.is_empty():
        raise InputError("the book holds only cash, which has no risk")
    is_option, is_future = held["type"].is_in(OPTIONS).to_numpy(), (held["type"] == "future").to_numpy()
    is_call = (held["type"] == "call").to_numpy()
    never = is_never_early(is_call, held["rate"].to_numpy(), held["dividend_yield"].to_numpy())
    early = (held["exercise"] == "american").to_numpy() & ~never
    # A future moves in proportion to its own price.
    basis = pl.when(type="future").then(pl.col("market_price") / pl.col("spot")).fill_null(1.0)
    portfolio = Portfolio(
        underlying=held["underlying"].replace_strict(names, range(len(names))).to_numpy(),
        quantity=held.select(units * basis).to_series().to_numpy(),
        is_call=is_call,
        is_share=~is_option,
        is_american=early if early.any() else None,
        is_future=is_future if is_future.any() else None,
        **{name: np.where(is_option, held[name].to_numpy(), 1.0) for name in ("strike", "maturity", "volatility")},
    )
    terms = ("spot", "rate", "volatility", "dividend_yield")
    return portfolio, BlackScholes(*(book.underlyings[name].to_numpy() for name in terms)), float(cash)
