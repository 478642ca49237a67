"""Fits to an outside surface, beside QuantLib: `python -m experiments.benchmarks.calibration FILE [MODEL...]`.

The file has the columns type, spot, strike, dte, rate and volatility. Without one, a made-up surface stands in.
Each model is a surface that `jais calibrate` saved.
"""

import functools
import sys
from typing import Any

import jax
import numpy as np
import polars as pl
import QuantLib as ql

from experiments.tools import SEED, print_table, rms, timed
from jais import Estimate
from jais import finance as f
from jais.io import read_models

STARTS = 10
LOW, HIGH = (0.01, 0.2, 0.01, 0.1, -0.95), (0.4, 10, 0.4, 2, 0.3)  # Of v0, kappa, theta, xi and rho.


def made_up() -> pl.DataFrame:
    days, strike = (each.ravel() for each in np.meshgrid([14, 42, 91, 182, 365, 728], np.arange(75.0, 126, 5)))
    options, model = (
        f.European(strike, days / 365, strike > 100),
        f.Bates(100, 0.03, 0.09, 3, 0.06, 1, -0.6, 1, -0.1, 0.1),
    )
    implied = f.implied_volatility(f.closed_form(options, model), options, spot=100, rate=0.03).volatility
    terms = {"type": np.where(strike > 100, "call", "put"), "spot": 100.0, "strike": strike, "dte": days, "rate": 0.03}
    return pl.DataFrame(terms | {"volatility": np.asarray(implied)})


def by_quantlib(table: pl.DataFrame, start: np.ndarray) -> float:
    """As in its own test of this fit: Levenberg-Marquardt on errors in volatility, with 64 Gauss-Laguerre nodes."""
    today = ql.Settings.instance().evaluationDate = ql.Date(5, 7, 2002)
    days, rates = table.select("dte", "rate").unique("dte").sort("dte")
    curve = ql.ZeroCurve([today, *(today + each for each in days)], [rates[0], *rates], ql.Actual365Fixed())
    market = [ql.YieldTermStructureHandle(each) for each in (curve, ql.FlatForward(today, 0.0, ql.Actual365Fixed()))]
    model = ql.HestonModel(ql.HestonProcess(*market, ql.QuoteHandle(ql.SimpleQuote(table["spot"][0])), *start))
    engine, helpers = ql.AnalyticHestonEngine(model, 64), []
    for spot, strike, life, volatility in table.select("spot", "strike", "dte", "volatility").rows():
        terms = ql.Period(life, ql.Days), ql.NullCalendar(), spot, strike, ql.QuoteHandle(ql.SimpleQuote(volatility))
        helpers.append(ql.HestonModelHelper(*terms, *market, ql.BlackCalibrationHelper.ImpliedVolError))
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return sum((100 * each.calibrationError()) ** 2 for each in helpers)


def checked(name: str, model: Any, options: f.European) -> tuple[Any, ...]:
    """Arbitrage among the calls on a fine grid; and the surface's own vanillas, each on its own paths."""
    surface = f.Surface(model, np.zeros(0))

    def exact(options: f.European) -> np.ndarray:
        volatility = surface.volatility(options.strike, options.maturity)
        return np.asarray(f.closed_form(options, f.BlackScholes(surface.forward(options.maturity), 0.0, volatility)))

    times = np.geomspace(1e-3, 2 * options.maturity.max(), 200)[:, None]
    moneyness, forwards = np.exp(np.sinh(np.linspace(-5.5, 5.5, 801)) / 100), np.asarray(surface.forward(times))
    calls = exact(f.European(moneyness * forwards, times)) / forwards
    violations = np.sum(np.diff(calls, axis=0) < -1e-14) + np.sum(np.diff(np.diff(calls) / np.diff(moneyness)) < -1e-10)
    truth = exact(options) * np.asarray(model.rate.discount(options.maturity))
    terms = enumerate(zip(options.strike, options.maturity, options.is_call, strict=True))
    found = Estimate.stack(
        [f.price(jax.random.key(SEED + at), f.European(*own), model, budget=2**17) for at, own in terms]
    )
    (low, high), worst = found.interval(), np.abs((found.value - truth) / found.std_error).max()
    covered, flagged = int(np.sum((low <= truth) & (truth <= high))), int(np.sum(~found.ok))
    return name, int(violations), len(truth), covered, worst, np.median(found.std_error / truth), flagged


def about_the_money(model: Any) -> f.European:
    """From 3 deviations under the forward to 2 over it, at each expiry."""
    surface = model.volatility
    times, theta = (np.repeat(each, 6) for each in (surface.ssvi.times, surface.ssvi.theta))
    distances = np.tile(np.arange(-3, 3), len(times) // 6)
    return f.European(surface.forward(times) * np.exp(distances * theta**0.5), times, distances > 0)


def main(file: str | None = None, *model_files: str) -> None:
    jax.config.update("jax_enable_x64", True)
    table = made_up() if file is None else pl.read_csv(file)
    spot, rate, strike, days, volatility = table.select("spot", "rate", "strike", "dte", "volatility").to_numpy().T
    options = f.European(strike, days / 365, (table["type"] == "call").to_numpy())
    prices = f.closed_form(options, f.BlackScholes(spot, rate, volatility))

    def by_jais(start: np.ndarray) -> float:
        return float(
            np.sum((100 * np.asarray(f.calibrate(f.Heston(spot[0], rate, *start), options, prices).residuals)) ** 2)
        )

    starts, rows = np.random.default_rng(SEED).uniform(LOW, HIGH, (STARTS, 5)), []
    for name, fit in (("jais", by_jais), ("QuantLib", functools.partial(by_quantlib, table))):
        first = timed(functools.partial(fit, starts[0]))[1]
        squares, seconds = np.array([timed(functools.partial(fit, start), 3) for start in starts]).T
        rows.append((name, f"{squares.min():.2f}", f"{squares.max():.2f}", first, np.median(seconds), seconds.max()))
    header = "library", "least sum of squares", "largest", "first call, s", "median warm, s", "slowest warm, s"
    print_table(f"Heston, from {STARTS} random starts", header, rows)

    surface = f.fit_surface(options, prices, spot=spot[0], rate=rate)
    surfaces = [(f"the file's, with an RMS residual of {rms(surface.residuals):.2%}", surface.model, options)]
    surfaces += [(path, own, about_the_money(own)) for path in model_files for own in read_models(path).values()]
    header = "surface", "arbitrages", "vanillas", "in their 95% interval", "largest z", "median error", "flagged"
    print_table("Surfaces, and their local volatility", header, (checked(*each) for each in surfaces))


if __name__ == "__main__":
    main(*sys.argv[1:])
