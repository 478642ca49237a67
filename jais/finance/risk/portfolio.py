"""The risk of a book of options, shares and futures, revalued in full at a horizon."""

import math
from typing import NamedTuple

from jax import Array
from jax.typing import ArrayLike

from jais.core.backend import is_outermost, to_device, xp
from jais.core.batching import map_batches
from jais.core.checks import MIN_BUDGET, Numbers, as_count, as_float, require, require_positive
from jais.core.compiling import compiled, portable
from jais.core.draws import Draws
from jais.core.driver import drive
from jais.core.estimate import Estimate, handed_over
from jais.core.mistakes import check_key
from jais.core.precision import precise
from jais.core.pytree import Pytree
from jais.core.status import Status
from jais.core.varied import Varied, differentiable
from jais.distributions.base import common_shape
from jais.estimators.quantiles import TailRisk, from_draws, shortfall_contributions, shortfall_weights
from jais.estimators.slopes import Sample
from jais.finance.models.black_scholes import BlackScholes
from jais.finance.models.correlation import correlation_root
from jais.finance.models.heston import Heston
from jais.finance.risk.blocks import by_blocks
from jais.finance.risk.book import Book, Market
from jais.finance.risk.factors import Factors
from jais.finance.risk.positions import Portfolio, checked_book
from jais.finance.risk.scenario import Scenario, likeliest
from jais.finance.risk.slopes import risk_slopes
from jais.tasks.differentiating import kept_sample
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
        scenario: The likeliest market that loses the VaR, if it was asked for.
    """

    value: Array
    value_at_risk: Estimate
    expected_shortfall: Estimate
    contributions: Estimate
    losses: Array
    log_weights: Array
    scenario: Scenario | None = None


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
    vol_of_vol: Numbers | None = None,
    spot_vol_correlation: Numbers = 0.0,
    tails: float | None = None,
    with_scenario: bool = False,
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
        vol_of_vol: Under Black-Scholes, the yearly volatility of a lognormal factor with a mean of 1, which scales the
            volatilities of all options on an underlying. One number, or one for each underlying, like the next.
        spot_vol_correlation: Of that factor with its spot. What is left is correlated as the spots are.
        tails: Under Black-Scholes, the degrees of freedom of a joint Student-t for the moves in logs, with the same
            variances. No move then exceeds both a factor of ten and eight standard deviations.
        with_scenario: Also find the likeliest market that loses the VaR.

    >>> import jax
    >>> shares, model = Portfolio(quantity=1.0, is_share=True), BlackScholes(100.0, 0.0, 0.2)
    >>> print(f"{portfolio_risk(jax.random.key(0), shares, model, horizon=1.0).value_at_risk.value:.1f}")
    47.2
    """
    own = checked_book(portfolio, model, (BlackScholes, Heston))
    if as_float(horizon).ndim:
        raise ValueError("horizon must be one number: use jax.vmap for several")
    require_positive("horizon", horizon)
    if isinstance(model, BlackScholes) and model.correlation is not None:
        if correlation is not None:
            raise ValueError("the correlation must be given once: in the model, or here")
        correlation = model.correlation
    if isinstance(model, Heston) and any(x is not None for x in (vol_of_vol, tails, portfolio.is_american)):
        raise ValueError("vol_of_vol, tails and American options are only for BlackScholes")
    if vol_of_vol is None:
        require("spot_vol_correlation", spot_vol_correlation, lambda rho: rho == 0, "0 without a vol_of_vol")
    else:
        require("vol_of_vol", vol_of_vol, lambda size: (size >= 0) & (size < math.inf), "non-negative and finite")
        require("spot_vol_correlation", spot_vol_correlation, lambda rho: abs(rho) <= 1, "between −1 and 1")
        common_shape(
            spot=own.spot, vol_of_vol=as_float(vol_of_vol), spot_vol_correlation=as_float(spot_vol_correlation)
        )
    if tails is not None:
        require("tails", tails, lambda dof: (dof > 2) & (dof <= 1000), "degrees of freedom over 2, up to 1,000")
    check_key(key)
    factors = Factors(
        as_float(horizon),
        None if vol_of_vol is None else as_float(vol_of_vol),
        as_float(spot_vol_correlation),
        tails and float(tails),
    )
    budget, steps = as_count("budget", budget, MIN_BUDGET), 2 * math.ceil(as_count("num_steps", num_steps) / 2)
    market = Market(own, factors, correlation_root(0.0 if correlation is None else correlation, len(own.spot)))
    terms, sizes = (portfolio, market, checked_tail(level)), _Sizes(budget, steps, with_scenario)
    if is_outermost():
        return _risk(key, terms, sizes)[0]

    def rule(varied: Varied, key: Array) -> tuple[PortfolioRisk, PortfolioRisk]:
        result, sample = (_risk if is_outermost() else _traced_risk)(key, varied.tree, sizes)
        return result, risk_slopes(varied, result, to_device(sample) if is_outermost() else sample, steps)

    return differentiable(lambda terms, key: _traced_risk(key, terms, sizes)[0], rule, terms, key)


class _Sizes(NamedTuple):
    budget: int
    num_steps: int
    with_scenario: bool


def _risk(key: Array, terms: tuple[Portfolio, Market, Array], sizes: _Sizes) -> tuple[PortfolioRisk, Sample]:
    (portfolio, market, tail), (budget, num_steps, with_scenario) = terms, sizes
    book = Book.of(portfolio, market, num_steps)
    run = drive(Tail(book.dim, tail, with_draws=True).run(key, budget), lambda run, points: book.losses(points))
    risk, draws = run.unrounded_result()
    log_weights, weights = _weights(draws, risk, tail)
    totals = map_batches(lambda group: book.weighted_parts(*group), (draws.points, weights))
    coarser, values = book.coarser(), draws.values.ravel()
    rough = None if coarser is None else map_batches(coarser.losses, draws.points).ravel()
    valid = _all_valid(by_blocks(_are_valid, market.model, book.positions.BLOCK), market.root)
    value_at_risk, shortfall, parts = _concluded(risk, totals, weights, rough, log_weights, tail, valid)
    scenario = likeliest(book, draws.points, values, log_weights, value_at_risk.value) if with_scenario else None
    result = PortfolioRisk(book.value, value_at_risk, shortfall, parts, values, log_weights, scenario)
    return handed_over(result), kept_sample(run)


_traced_risk = compiled(2)(_risk)


@compiled(small=True)
def _are_valid(models: BlackScholes | Heston) -> Array:
    return models.valid


@portable()
def _all_valid(valid: Array, root: Array) -> Array:
    return xp.all(valid) & xp.all(xp.isfinite(root))


@portable()
def _weights(draws: Draws, risk: TailRisk, tail: Array) -> tuple[Array, Array]:
    return draws.log_weights.ravel(), shortfall_weights(draws.values, draws.log_weights, risk, tail)


@portable()
def _concluded(
    risk: TailRisk, totals: Array, weights: Array, rough: Array | None, log_weights: Array, tail: Array, valid: Array
) -> list[Estimate]:
    """VaR, ES and the contributions. `rough` are the same draws' losses on a coarser grid."""
    estimates = [risk.value_at_risk, risk.expected_shortfall]
    if rough is not None:
        other = from_draws(rough, log_weights, tail, True, len(weights))
        # An error that falls with the square of the step is a third of the change. Allow for a slower fall.
        pairs = zip(estimates, (other.value_at_risk, other.expected_shortfall), strict=True)
        estimates = [fine.with_error(absolute=xp.abs(fine.value - coarse.value) / 2) for fine, coarse in pairs]
    estimates.append(shortfall_contributions(totals, weights, risk, tail))
    return [estimate.overruled(~valid, Status.INVALID_INPUT) for estimate in estimates]
