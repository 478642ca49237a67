"""The risk of a book of options and shares, revalued in full at a horizon."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jais.core.batching import map_within_memory
from jais.core.checks import Numbers, as_count, as_float, require, require_positive
from jais.core.compiling import compiled
from jais.core.driver import drive
from jais.core.estimate import Estimate
from jais.core.mistakes import check_key
from jais.core.precision import precise
from jais.core.pytree import Pytree
from jais.core.status import Status
from jais.estimators.quantiles import TailRisk, from_draws, shortfall_contributions
from jais.finance.models.black_scholes import BlackScholes
from jais.finance.models.correlation import correlation_root
from jais.finance.models.heston import Heston
from jais.finance.models.market import Curve
from jais.finance.risk.positions import Portfolio
from jais.finance.risk.revaluation import Revaluation, black_scholes_revaluation, heston_revaluation
from jais.tasks.solving import MIN_BUDGET
from jais.tasks.tail_risk import Tail, checked_tail


class PortfolioRisk(Pytree):
    """The tail of a book's loss.

    Attributes:
        value: Of the book today.
        value_at_risk: See `jais.TailRisk`.
        expected_shortfall: Likewise.
        contributions: Each position's mean loss in the tail. They sum to the expected shortfall.
        losses: Of the final draws.
        log_weights: Of the same: P(loss > x) is `mean(exp(log_weights) * (losses > x))`.
    """

    value: Array
    value_at_risk: Estimate
    expected_shortfall: Estimate
    contributions: Estimate
    losses: Array
    log_weights: Array


@precise
def portfolio_risk(
    key: Array,
    portfolio: Portfolio,
    model: BlackScholes | Heston,
    *,
    horizon: ArrayLike,
    level: ArrayLike = 0.999,
    correlation: Numbers | None = None,
    budget: int = 2**16,
    num_steps: int = 8,
) -> PortfolioRisk:
    """VaR and ES of today's value less the undiscounted value at the horizon.

    Underlyings move by the model, with a drift of the rate less the yield. An option that expires before the
    horizon is worth its payoff at the horizon's spot.

    Args:
        key: A JAX random key.
        portfolio: The positions.
        model: Its numbers are scalars, or vectors with an entry for each underlying.
        horizon: In years.
        level: Such as 0.999.
        correlation: Of the underlyings' own noise: one number for all pairs, or a matrix. Under Heston each
            variance has noise of its own, which takes a share ρ² of its underlying's variance. By default a
            Black-Scholes model's own, or else 0.
        budget: The most scenarios to draw. The final ones are valued a second time, for the contributions.
        num_steps: Under Heston, the time steps to the horizon. Their error is part of that of the VaR and the ES.

    >>> shares, model = Portfolio(quantity=1.0, is_share=True), BlackScholes(100.0, 0.0, 0.2)
    >>> print(f"{portfolio_risk(jax.random.key(0), shares, model, horizon=1.0).value_at_risk.value:.1f}")
    47.2
    """
    if not isinstance(portfolio, Portfolio) or not isinstance(model, BlackScholes | Heston):
        raise ValueError(f"expected a Portfolio, then a model; got {type(portfolio).__name__}, {type(model).__name__}")
    if model.origin not in (BlackScholes, Heston) or model.dividends is not None or isinstance(model.rate, Curve):
        raise ValueError(
            "a book is revalued only under plain BlackScholes or Heston, with a flat rate and no cash dividends"
        )
    if as_float(horizon).ndim:
        raise ValueError("horizon must be one number: use jax.vmap for several")
    require_positive("horizon", horizon)
    if isinstance(model, BlackScholes) and model.correlation is not None:
        if correlation is not None:
            raise ValueError("the correlation must be given once: in the model, or here")
        correlation, model = model.correlation, model.replace(correlation=None)
    leaves, structure = jax.tree.flatten(model)
    leaves = [jnp.atleast_1d(leaf) for leaf in jnp.broadcast_arrays(*leaves)]
    count = len(leaves[0])
    require("underlying", portfolio.underlying, lambda index: (index >= 0) & (index < count), f"from 0 to {count - 1}")
    check_key(key)
    return _risk(
        key,
        portfolio,
        jax.tree.unflatten(structure, leaves),
        correlation_root(0.0 if correlation is None else correlation, count),
        as_float(horizon),
        checked_tail(level),
        as_count("budget", budget, MIN_BUDGET),
        2 * math.ceil(as_count("num_steps", num_steps) / 2),
    )


@compiled(6, 7)
def _risk(
    key: Array,
    portfolio: Portfolio,
    model: BlackScholes | Heston,
    root: Array,
    horizon: Array,
    tail: Array,
    budget: int,
    num_steps: int,
) -> PortfolioRisk:
    book: Revaluation = (
        heston_revaluation(portfolio, model, root, horizon, num_steps)
        if isinstance(model, Heston)
        else black_scholes_revaluation(portfolio, model, root, horizon)
    )

    def losses(noise: Array) -> Array:
        return portfolio.quantity * (book.today - book.at_horizon(noise))

    run = Tail(book.dim, tail, with_draws=True).run(key, budget)
    risk, draws = drive(run, lambda run, points: map_within_memory(lambda z: jnp.sum(losses(z)), points)).result()
    contributions = shortfall_contributions(jax.vmap(losses), draws.points, draws.values, draws.log_weights, risk, tail)
    if (coarser := book.coarser) is not None:
        rough = jax.lax.map(jax.vmap(lambda noise: portfolio.quantity @ (book.today - coarser(noise))), draws.points)
        other = from_draws(rough.ravel(), draws.log_weights.ravel(), tail, True, len(rough))
        # An error that falls with the square of the step is a third of the change. Allow for a slower fall.
        pairs = zip(vars(risk).values(), vars(other).values(), strict=True)
        risk = TailRisk(*(fine.with_error(absolute=jnp.abs(fine.value - coarse.value) / 2) for fine, coarse in pairs))
    invalid = ~jnp.all(model.valid) | ~jnp.all(jnp.isfinite(root))
    return PortfolioRisk(
        value=portfolio.quantity @ book.today,
        value_at_risk=risk.value_at_risk.overruled(invalid, Status.INVALID_INPUT),
        expected_shortfall=risk.expected_shortfall.overruled(invalid, Status.INVALID_INPUT),
        contributions=contributions.overruled(invalid, Status.INVALID_INPUT),
        losses=draws.values.ravel(),
        log_weights=draws.log_weights.ravel(),
    )
