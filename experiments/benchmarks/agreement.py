"""Random contracts and models against QuantLib: `python -m experiments.benchmarks.agreement [NAME...]`.

Budgets are small, so that jais's error is not lost in that of a reference on a grid.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import QuantLib as ql
from jax.tree_util import Partial

from experiments.benchmarks import quantlib as q
from experiments.tools import SEED, print_table
from jais import finance as f

SPOT, YEAR = 100.0, 365.0
_DOUGLAS = ql.FdmSchemeDesc.Douglas()


class Draw(NamedTuple):
    """A contract and a model, the reference, and the reference's own error."""

    contract: Any
    model: Any
    truth: float
    error: float = 0.0


class Market:
    """Random terms, with strikes up to two standard deviations from the spot."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.days, self.is_call = rng, int(rng.integers(30, 3 * 365)), bool(rng.integers(2))
        self.maturity, self.volatility = self.days / YEAR, rng.uniform(0.1, 0.6)
        self.rate, self.dividend_yield = rng.uniform(0.001, 0.08), rng.uniform(0, 0.06)
        self.deviation = self.volatility * self.maturity**0.5
        self.strike = SPOT * np.exp(rng.uniform(-2, 2) * self.deviation)
        self.terms = SPOT, self.rate, self.volatility, self.dividend_yield
        self.payoff, self.process = q.payoff(self.strike, self.is_call), q.black_scholes(*self.terms)

    def some_days(self, count: int) -> np.ndarray:
        """Before maturity."""
        return np.sort(self.rng.choice(np.arange(1, self.days), count, replace=False))

    def variance(self) -> tuple[float, ...]:
        uniform, level = self.rng.uniform, self.volatility**2
        return level * uniform(0.5, 1.5), uniform(0.5, 4), level, uniform(0.1, 0.8), uniform(-0.9, 0.3)

    def jumps(self) -> tuple[float, ...]:
        return self.rng.uniform(0.05, 2), self.rng.uniform(-0.3, 0.1), self.rng.uniform(0.05, 0.3)

    def option(self, kind: Any) -> Any:
        return kind(self.strike, self.maturity, self.is_call)

    def value(self, exercise: Any, engine: Any) -> float:
        return q.value(ql.VanillaOption(self.payoff, exercise), engine)


def on_grids(solve: Callable[[int], float], size: int, order: int) -> tuple[float, float]:
    """Extrapolated from two sizes, with the whole correction as its error."""
    coarse, fine = solve(size // 2), solve(size)
    correction = (fine - coarse) / (2**order - 1)
    return fine + correction, abs(correction)


def merton(m: Market) -> Draw:
    jumps, level = m.jumps(), m.volatility**2
    engine = ql.BatesEngine(q.bates(SPOT, m.rate, level, 1.0, level, 1e-4, 0.0, *jumps), 1e-10, 10**6)
    return Draw(m.option(f.European), f.Merton(*m.terms[:3], *jumps), m.value(q.european(m.days), engine), 1e-7)


def bates(m: Market) -> Draw:
    terms = SPOT, m.rate, *m.variance(), *m.jumps()
    truth = m.value(q.european(m.days), ql.BatesEngine(q.bates(*terms), 1e-10, 10**6))
    return Draw(m.option(f.European), f.Bates(*terms), truth, 1e-8)


def _elastic(level: float, power: float, growth: float, time: Any, spot: Any) -> Any:
    return level * (spot * jnp.exp(-growth * time) / SPOT) ** (power - 1)


def local_volatility(m: Market) -> Draw:
    """The forward has a constant elasticity, so the spot's volatility depends on time too."""
    power, growth = m.rng.uniform(0.4, 0.95), m.rate - m.dividend_yield
    forward = SPOT * np.exp(growth * m.maturity)
    engine = ql.AnalyticCEVEngine(forward, m.volatility * forward ** (1 - power), power, q.curve(m.rate))
    model = f.LocalVolatility(SPOT, m.rate, Partial(_elastic, m.volatility, power, growth), m.dividend_yield)
    return Draw(m.option(f.European), model, m.value(q.european(m.days), engine))


def _dividends(m: Market) -> tuple[Any, Any]:
    days, cash = m.some_days(3), m.rng.uniform(0, 3, 3)
    model = f.BlackScholes(*m.terms[:3], dividends=np.column_stack([days / YEAR, cash]))
    process, paid = q.black_scholes(*m.terms[:3]), ql.DividendVector(q.dates(days), cash.tolist())
    return model, (process, paid)


def dividends(m: Market) -> Draw:
    model, terms = _dividends(m)
    return Draw(m.option(f.European), model, m.value(q.european(m.days), ql.CashDividendEuropeanEngine(*terms)), 1e-7)


def _asian(process: Any, payoff: Any, days: np.ndarray, past: np.ndarray) -> float:
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, float(past.sum()), len(past), q.dates(days), payoff, q.european(days[-1])
    )
    return q.value(option, ql.ChoiAsianEngine(process, 30))


def asian_under_way(m: Market) -> Draw:
    days, past = m.some_days(4), SPOT * m.rng.uniform(0.9, 1.1, 2)
    strike = SPOT * (m.strike / SPOT) ** 0.3
    contract = f.Asian(strike, m.maturity, fixing_times=days / YEAR, past_fixings=past, is_call=m.is_call)
    truth = _asian(m.process, q.payoff(strike, m.is_call), days, past) * np.exp(-m.rate * (m.days - days[-1]) / YEAR)
    return Draw(contract, f.BlackScholes(*m.terms), truth, 1e-6)


def average_strike(m: Market) -> Draw:
    """With the last spot as the unit and time reversed, it has a fixed strike (Henderson and Wojakowski 2002)."""
    days, process = m.some_days(4), q.black_scholes(SPOT, m.dividend_yield, m.volatility, m.rate)
    truth = _asian(process, q.payoff(SPOT, not m.is_call), m.days - days[::-1], np.zeros(0))
    contract = f.Asian(None, m.maturity, fixing_times=days / YEAR, is_call=m.is_call)
    return Draw(contract, f.BlackScholes(*m.terms), truth * np.exp(-m.dividend_yield * days[0] / YEAR), 1e-6)


def lookback(m: Market) -> Draw:
    floating, exercise = bool(m.rng.integers(2)), q.european(m.days)
    extreme = SPOT * np.exp((1 if m.is_call != floating else -1) * m.rng.uniform(0, 0.5) * m.deviation)
    if floating:
        option = ql.ContinuousFloatingLookbackOption(extreme, ql.FloatingTypePayoff(m.payoff.optionType()), exercise)
        truth = q.value(option, ql.AnalyticContinuousFloatingLookbackEngine(m.process))
    else:
        option = ql.ContinuousFixedLookbackOption(extreme, m.payoff, exercise)
        truth = q.value(option, ql.AnalyticContinuousFixedLookbackEngine(m.process))
    contract = f.Lookback(None if floating else m.strike, m.maturity, m.is_call, extreme=extreme)
    return Draw(contract, f.BlackScholes(*m.terms), truth)


def double_barrier(m: Market) -> Draw:
    (lower, upper), out = SPOT * np.exp([-1, 1] * m.rng.uniform(0.3, 3, 2) * m.deviation), bool(m.rng.integers(2))
    strike = lower * (upper / lower) ** m.rng.uniform(0.1, 0.9)
    kind = ql.DoubleBarrier.KnockOut if out else ql.DoubleBarrier.KnockIn
    option = ql.DoubleBarrierOption(kind, lower, upper, 0.0, q.payoff(strike, m.is_call), q.european(m.days))
    contract = f.DoubleBarrier(strike, m.maturity, lower, upper, "out" if out else "in", is_call=m.is_call)
    return Draw(
        contract, f.BlackScholes(*m.terms), q.value(option, ql.AnalyticDoubleBarrierEngine(m.process, 12)), 1e-12
    )


def spread(m: Market) -> Draw:
    """A third are exchange options."""
    other, volatility, rho = m.rng.uniform(70, 130), m.rng.uniform(0.1, 0.6), m.rng.uniform(-0.8, 0.8)
    strike = m.rng.uniform(-20, 40) * bool(m.rng.integers(3))
    payoff = ql.AverageBasketPayoff(q.payoff(strike, m.is_call), ql.Array([1.0, -1.0]))
    processes = [m.process, q.black_scholes(other, m.rate, volatility)]
    truth = q.value(
        ql.BasketOption(payoff, q.european(m.days)), ql.ChoiBasketEngine(processes, ql.Matrix([[1, rho], [rho, 1]]), 40)
    )
    model = f.BlackScholes([SPOT, other], m.rate, [m.volatility, volatility], [m.dividend_yield, 0], correlation=rho)
    return Draw(f.Basket(strike, m.maturity, [1, -1], m.is_call), model, truth, 1e-8)


def american(m: Market) -> Draw:
    engine = ql.QdFpAmericanEngine(m.process, ql.QdFpAmericanEngine.highPrecisionScheme())
    return Draw(m.option(f.American), f.BlackScholes(*m.terms), m.value(q.american(m.days), engine), 1e-8)


def american_with_dividends(m: Market) -> Draw:
    (model, terms), exercise = _dividends(m), q.american(m.days)
    reference = on_grids(lambda n: m.value(exercise, ql.FdBlackScholesVanillaEngine(*terms, n, n, 2)), 1600, 1)
    return Draw(m.option(f.American), model, *reference)


def _bermudan(m: Market, process: Any, days: np.ndarray) -> tuple[float, float]:
    exercise = ql.BermudanExercise(q.dates(days))
    return on_grids(lambda n: m.value(exercise, ql.FdBlackScholesVanillaEngine(process, n, n, 2)), 1600, 2)


def bermudan_on_a_curve(m: Market) -> Draw:
    days, knots = np.append(m.some_days(4), m.days), np.append(m.some_days(2), m.days + 1)
    totals = np.cumsum(m.rng.uniform(-0.01, 0.1, 3) * np.diff(knots, prepend=0) / YEAR)
    process = q.black_scholes(SPOT, dict(zip(knots, np.exp(-totals), strict=True)), *m.terms[2:])
    model = f.BlackScholes(SPOT, f.Curve(knots / YEAR, totals * YEAR / knots), *m.terms[2:])
    return Draw(f.Bermudan(m.strike, days / YEAR, m.is_call), model, *_bermudan(m, process, days))


def _on_geometric_mean(strike: float, sign: float, spots: Any) -> Any:
    return jnp.maximum(sign * (jnp.exp(jnp.mean(jnp.log(spots))) - strike), 0)


def three_assets(m: Market) -> Draw:
    """Their geometric mean is lognormal, so one dimension gives the truth."""
    days, rho = np.append(m.some_days(4), m.days), m.rng.uniform(0, 0.8)
    volatilities = m.volatility * m.rng.uniform(0.8, 1.6, 3)
    variance = volatilities @ np.where(np.eye(3), 1, rho) @ volatilities / 9
    process = q.black_scholes(SPOT, m.rate, variance**0.5, m.dividend_yield + (np.mean(volatilities**2) - variance) / 2)
    contract = f.EarlyExercise(Partial(_on_geometric_mean, m.strike, 1.0 if m.is_call else -1.0), days / YEAR)
    model = f.BlackScholes([SPOT] * 3, m.rate, volatilities, m.dividend_yield, correlation=rho)
    return Draw(contract, model, *_bermudan(m, process, days))


def _american_put(m: Market, model: Any, engine: Callable[[int], Any], size: int) -> Draw:
    m.is_call, m.payoff = False, q.payoff(m.strike, False)
    return Draw(m.option(f.American), model, *on_grids(lambda n: m.value(q.american(m.days), engine(n)), size, 1))


def american_heston(m: Market) -> Draw:
    terms = SPOT, m.rate, *m.variance()
    model = ql.HestonModel(q.heston(*terms))
    return _american_put(m, f.Heston(*terms), lambda n: ql.FdHestonVanillaEngine(model, n, 2 * n, n // 2), 100)


def american_bates(m: Market) -> Draw:
    terms = SPOT, m.rate, *m.variance(), *m.jumps()
    return _american_put(m, f.Bates(*terms), lambda n: ql.FdBatesVanillaEngine(q.bates(*terms), n, 2 * n, n // 2), 80)


def _bounded(level: float, power: float, time: Any, spot: Any) -> Any:
    """QuantLib's grid fails where the volatility is huge."""
    return _elastic(level, power, 0.0, time, jnp.maximum(spot, SPOT / 10))


def american_local_volatility(m: Market) -> Draw:
    power = m.rng.uniform(0.4, 0.95)
    volatility = Partial(_bounded, m.volatility, power)
    process = q.local_volatility(*m.terms, lambda spots: volatility(0.0, spots))
    model = f.LocalVolatility(SPOT, m.rate, volatility, m.dividend_yield)
    return _american_put(m, model, lambda n: ql.FdBlackScholesVanillaEngine(process, n, n, 2, _DOUGLAS, True), 800)


# With the number of cases, and the budget.
FAMILIES = {
    **dict.fromkeys((merton, bates), (600, 2**15)),
    **dict.fromkeys((local_volatility, dividends, asian_under_way, average_strike), (200, 2**15)),
    **dict.fromkeys((lookback, double_barrier, spread, american, american_with_dividends), (200, 2**15)),
    bermudan_on_a_curve: (200, 2**15),
    three_assets: (200, 2**16),
    american_local_volatility: (50, 2**15),
    american_heston: (50, 2**16),
    american_bates: (20, 2**16),
}


def rows(names: list[str]) -> Iterator[tuple[object, ...]]:
    for number, (family, (count, budget)) in enumerate(FAMILIES.items()):
        if names and family.__name__ not in names:
            continue
        rng, found = np.random.default_rng([SEED, number]), []
        for key in jax.random.split(jax.random.fold_in(jax.random.key(SEED), number), count):
            draw = family(Market(rng))
            estimate = f.price(key, draw.contract, draw.model, budget=budget)
            half_width = float(estimate.interval()[1] - estimate.value)
            exact = float(f.closed_form(draw.contract, draw.model))
            found.append((estimate.value - draw.truth, half_width, draw.error, draw.truth, estimate.ok, exact))
        errors, half_widths, unsure, truths, ok, exact = np.array(found, float).T
        ratios, gaps = np.abs(errors) / np.hypot(half_widths, unsure), np.abs(exact - truths)
        yield (
            family.__name__.replace("_", " "),
            count,
            f"{np.mean(ratios <= 1):.1%}",
            np.max(ratios * ok),
            int(np.sum(ok == 0)),
            np.median(np.abs(errors / truths)),
            np.median(half_widths / truths),
            np.median(unsure / truths),
            "" if np.isnan(exact).all() else np.max(gaps) / SPOT,
        )


def main(*names: str) -> None:
    jax.config.update("jax_enable_x64", True)
    header = "cases", "covered", "worst miss, half-widths", "flagged", "median error", "median half-width"
    print_table(
        "Random cases against QuantLib",
        ("kind", *header, "reference's error", "worst `closed_form`, of the spot"),
        rows(list(names)),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
