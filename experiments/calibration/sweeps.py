"""Prices and Greeks on random hard terms, against identities: `python -m experiments.calibration.sweeps --help`.

An identity gives the truth of a sum of estimates from separate keys, so their errors are independent.
"""

import argparse
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

from experiments.calibration.summary import Summary
from experiments.tools import SEED, print_table
from jais import Estimate
from jais.finance import (
    American,
    Asian,
    Barrier,
    BlackScholes,
    Contract,
    European,
    Heston,
    PathPayoff,
    closed_form,
    greeks,
    price,
)

SPOT = 100.0


class Check(NamedTuple):
    """`unit` is what the error is measured against."""

    name: str
    estimate: Estimate
    truth: float
    unit: float


class Draw:
    """Random terms, and prices with a new key each."""

    def __init__(self, seed: int, budget: int) -> None:
        self.rng, self.budget = np.random.default_rng(seed), budget

    def uniform(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def spread(self, low: float, high: float) -> float:
        """Uniform in logs."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def run(self, function: Callable[..., Any], contract: Contract, model: Any) -> Any:
        return function(jax.random.key(self.rng.integers(2**31)), contract, model, budget=self.budget)


def combined(first: Estimate, second: Estimate, sign: int = 1) -> Estimate:
    error = jnp.hypot(first.std_error, second.std_error)
    return first.replace(
        value=first.value + sign * second.value,
        std_error=error,
        degrees_of_freedom=error**4 / sum(each.std_error**4 / each.degrees_of_freedom for each in (first, second)),
        status=jnp.maximum(first.status, second.status),
    )


def near_dates(draw: Draw) -> Iterator[Check]:
    """A digital that is fixed soon, beside a call that ends years later: its Greeks are the sum of theirs."""
    soon, maturity, volatility = draw.spread(1 / 730, 0.25), draw.uniform(1, 5), draw.uniform(0.1, 0.5)
    level = SPOT * math.exp(draw.uniform(-2, 2) * volatility * soon**0.5)
    rate, cash = draw.uniform(0, 0.06), draw.spread(1, 30)

    def exact(spot: Any) -> Any:
        deviation = volatility * soon**0.5
        chance = norm.cdf((jnp.log(spot / level) + rate * soon) / deviation - deviation / 2)
        call = closed_form(European(SPOT, maturity), BlackScholes(spot, rate, volatility))
        return cash * math.exp(-rate * maturity) * chance + call

    def payoff(spots: Any) -> Any:
        return cash * (spots[1] >= level) + jnp.maximum(spots[2] - SPOT, 0)

    contract = PathPayoff(payoff, maturity, times=[soon, maturity])
    found = draw.run(greeks, contract, BlackScholes(SPOT, rate, volatility))
    delta, gamma = jax.value_and_grad(jax.grad(exact))(SPOT)
    yield Check("a near date: delta", found.delta, delta, delta)
    yield Check("a near date: gamma", found.gamma, gamma, delta / (SPOT * volatility * soon**0.5))


def near_levels(draw: Draw) -> Iterator[Check]:
    """A barrier that is watched weekly, within a few weeks' moves of the spot: in plus out is the plain call."""
    volatility, rate = draw.uniform(0.1, 0.5), draw.uniform(0, 0.06)
    barrier = SPOT * math.exp(-draw.spread(0.3, 6) * volatility / 52**0.5)
    strike, model = draw.uniform(85, 115), BlackScholes(SPOT, rate, volatility)
    out, within = (
        draw.run(greeks, Barrier(strike, 0.5, barrier, kind, num_fixings=26), model) for kind in ("down-out", "down-in")
    )
    exact = jax.grad(lambda spot: closed_form(European(strike, 0.5), model.replace(spot=spot)))
    delta, gamma = jax.value_and_grad(exact)(jnp.asarray(SPOT))
    yield Check("a near level: in plus out, delta", combined(out.delta, within.delta), delta, delta)
    yield Check("a near level: in plus out, gamma", combined(out.gamma, within.gamma), gamma, gamma)


def slow_steps(draw: Draw) -> Iterator[Check]:
    """Heston's variance reaches zero. With no carry, a knock-out struck at its barrier is worth the spot's distance."""
    kappa, theta, maturity = draw.spread(0.3, 3), draw.uniform(0.02, 0.08), draw.spread(0.25, 3)
    xi = min((2 * kappa * theta / draw.spread(0.05, 1)) ** 0.5, 1.2)
    model = Heston(SPOT, 0.0, theta * draw.spread(0.5, 2), kappa, theta, xi, draw.uniform(-0.95, 0.5))
    distance = draw.spread(0.5, 15)
    for name, side, kind in (("spot less barrier", -1, "down-out"), ("barrier less spot", 1, "up-out")):
        barrier = SPOT + side * distance
        contract = Barrier(barrier, maturity, barrier, kind, is_call=side < 0)
        yield Check(f"slow steps: {name}", draw.run(price, contract, model), distance, distance)


def no_variance(draw: Draw) -> Iterator[Check]:
    """The spot's second moment is infinite by maturity, or nearly so."""
    model, maturity = None, math.inf
    while maturity > 15:
        terms = draw.spread(0.1, 1.5), draw.uniform(0.02, 0.08), draw.uniform(0.5, 1.2), draw.uniform(-0.2, 0.9)
        model = Heston(SPOT, draw.uniform(0, 0.05), draw.uniform(0.02, 0.08), *terms)
        maturity = float(model.explosion_time(2.0)) * draw.spread(0.7, 5)
    strike, discount = SPOT * draw.spread(0.7, 2), math.exp(-float(model.rate) * maturity)
    call, put = (draw.run(price, European(strike, maturity, is_call), model) for is_call in (True, False))
    exact = float(closed_form(European(strike, maturity), model))
    yield Check("no variance: a call, by Fourier inversion", call, exact, exact)
    yield Check("no variance: parity", combined(call, put, -1), SPOT - strike * discount, exact)
    call, put = (draw.run(price, Asian(strike, maturity, 4, is_call=is_call), model) for is_call in (True, False))
    mean = SPOT * np.mean(discount ** -np.linspace(0.25, 1, 4))
    yield Check("no variance: an Asian's parity", combined(call, put, -1), discount * (mean - strike), call.value)


def early_exercise(draw: Draw) -> Iterator[Check]:
    """A put whose carry outruns its volatility long before it ends. It is then worth what a perpetual one is."""
    rate, volatility = draw.uniform(0.03, 0.1), draw.spread(0.0005, 0.01)
    carry = rate * draw.uniform(0.5, 1)
    slope = carry / volatility**2 - 0.5
    power = slope + (slope**2 + 2 * rate / volatility**2) ** 0.5
    strike = SPOT * math.exp(-draw.uniform(0, 3) / power)
    boundary = strike * power / (power + 1)
    exact = (strike - boundary) * (boundary / SPOT) ** power
    contract = American(strike, max(draw.uniform(0.25, 2), 30 * (volatility / carry) ** 2), False)
    found = draw.run(price, contract, BlackScholes(SPOT, rate, volatility, rate - carry))
    yield Check("early exercise: a perpetual put", found, exact, exact)


SWEEPS = {each.__name__: each for each in (near_dates, near_levels, slow_steps, no_variance, early_exercise)}


def rows(sweep: Callable[[Draw], Iterator[Check]], draw: Draw, count: int) -> Iterator[tuple[object, ...]]:
    for checks in zip(*(list(sweep(draw)) for _ in range(count)), strict=True):
        names, estimates, truths, units = zip(*checks, strict=True)
        runs = Estimate.stack(estimates)
        summary = Summary.of(runs, np.array(truths), relative=False)
        errors = np.abs(np.array([runs.value - np.array(truths), runs.std_error]) / np.array(units, float))
        yield names[0], count, summary.coverage, summary.flagged, summary.silent_misses, *np.median(errors, axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description="Sweep hard prices and Greeks over random terms.")
    parser.add_argument("names", nargs="*", default=list(SWEEPS), help=f"of {', '.join(SWEEPS)}; by default all")
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--budget", type=int, default=2**14)
    flags = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    draw = functools.partial(Draw, SEED, flags.budget)
    header = "check", "cases", "coverage", "flagged", "silently wrong", "median error", "median standard error"
    found = (row for name in flags.names for row in rows(SWEEPS[name], draw(), flags.cases))
    print_table(f"Sweeps at {flags.budget:,} paths, seed {SEED}", header, found)


if __name__ == "__main__":
    main()
