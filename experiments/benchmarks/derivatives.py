"""What a gradient and a scenario cost: `python -m experiments.benchmarks.derivatives`."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jais
from experiments.outside import by_hand
from experiments.problems.outside.products import PRODUCTS, with_jais
from experiments.tools import SEED, print_table, timed
from jais import finance

COUNT, MOVE, PATHS, RUNS = 100, 2e-4, 2**17, 24
_RANDOM = np.random.default_rng(0)
_WAYS, _LAYER = _RANDOM.normal(size=(COUNT, 10)) / 10**0.5, _RANDOM.normal(size=(COUNT, 400)) / COUNT**0.5
_DATA, _TIMES = _RANDOM.normal(size=COUNT), np.linspace(0.01, 1, COUNT)
_NORMAL = jais.Gaussian.standard(10)


def response(weights: Array, x: Array) -> Array:
    return weights @ jnp.tanh(_WAYS @ x) / 30 + x[0]


def dear_response(weights: Array, x: Array) -> Array:
    """Its own cost, not the engine's, is most of a call's."""
    return jnp.mean(jnp.sin(jnp.sin((weights * jnp.tanh(_WAYS @ x)) @ _LAYER) @ _LAYER.T @ _LAYER)) + x[0]


def book(key: Array, quantity: Array) -> jais.Estimate:
    positions = finance.Portfolio(
        quantity=quantity * _DATA, strike=100.0, maturity=0.1 + _TIMES, underlying=np.arange(COUNT) % 10
    )
    model = finance.BlackScholes(np.full(10, 100.0), 0.03, 0.25)
    return finance.portfolio_risk(key, positions, model, horizon=0.04, correlation=0.3).expected_shortfall


def on_a_curve(key: Array, contract: finance.Contract, rates: Array) -> jais.Estimate:
    model = finance.BlackScholes(100.0, finance.Curve(_TIMES, 0.03 * rates), 0.25)
    return finance.price(key, contract, model, budget=PATHS)


JOBS: dict[str, Callable[[Array, Array], jais.Estimate]] = {
    "`integrate`": lambda key, w: jais.integrate(key, lambda x: jnp.exp(response(w, x)), np.zeros(10), 1.0),
    "`expectation`": lambda key, w: jais.expectation(key, lambda x: jnp.exp(response(w, x)), _NORMAL),
    "`expectation` of a step": lambda key, w: jais.expectation(key, lambda x: response(w, x) > 1, _NORMAL),
    "`probability`": lambda key, w: jais.probability(key, lambda x: response(w, x), _NORMAL, 5.0),
    "`probability`, a dear score": lambda key, w: jais.probability(key, lambda x: dear_response(w, x), _NORMAL, 5.0),
    "`reliability`": lambda key, w: jais.reliability(key, lambda x: 5 - response(w, x), _NORMAL).index,
    "`posterior`": lambda key, w: (
        jais.posterior(key, lambda x: -w @ (_WAYS @ x - _DATA) ** 2 / 2, _NORMAL).log_evidence
    ),
    "`tail_risk`": lambda key, w: jais.tail_risk(key, lambda x: response(w, x), _NORMAL, 0.999).expected_shortfall,
    "`portfolio_risk`": book,
    "`price` of an Asian, in a curve": lambda key, w: on_a_curve(key, finance.Asian(100.0, 1.0, 12), w),
    "`price` of a digital, in a curve": lambda key, w: on_a_curve(key, finance.Digital(100.0, 1.0), w),
}


def gradient_rows() -> Iterator[tuple[object, ...]]:
    key, weights = jax.random.key(SEED), jnp.ones(COUNT)
    for name, job in JOBS.items():

        def value(weights: Array, job: Any = job) -> Array:
            return job(key, weights).value

        calls = (lambda: value(weights)), (lambda: jax.grad(value)(weights))
        first = [timed(call)[1] for call in calls]
        warm = np.min([[timed(call)[1] for call in calls] for _ in range(3)], axis=0)
        yield name, *first, *warm, warm[1] / warm[0]


def scenario_rows() -> Iterator[tuple[object, ...]]:
    """By hand, the note's levels fall as the spots would rise."""
    note = PRODUCTS[0]
    levels = {name: getattr(note.terms, name) / (1 + MOVE) for name in ("coupon_barrier", "trigger", "floor")}
    before, after = (
        by_hand.integrand(terms, note.market) for terms in (note.terms, dataclasses.replace(note.terms, **levels))
    )
    hand = by_hand.pricer(
        before._replace(function=lambda z: after.function(z) - before.function(z)), PATHS // by_hand.GROUPS
    )
    contract, model = with_jais.contract(note.terms, note.market), with_jais.model(note.market)
    scenario = model.replace(spot=model.spot * (1 + MOVE))

    def ours(seed: int) -> tuple[Array, Array]:
        found = finance.reprice(jax.random.key(seed), contract, model, [scenario], budget=PATHS)
        return found.value[0], found.std_error[0]

    def two_prices(seed: int) -> tuple[Array, float]:
        one, other = (finance.price(jax.random.key(seed), contract, each, budget=PATHS) for each in (model, scenario))
        return other.value - one.value, np.nan

    for name, run in (("`reprice`", ours), ("two calls of `price` with one key", two_prices), ("JAX by hand", hand)):
        results, times = zip(
            *(timed(lambda seed=seed, run=run: run(seed)) for seed in range(SEED, SEED + RUNS)), strict=True
        )
        changes, errors = np.array(results, float).T
        yield name, np.std(changes, ddof=1), np.sqrt(np.mean(errors**2)), times[0], np.median(times[1:])


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    header = "call", "first value, s", "first gradient, s", "warm value, s", "warm gradient, s", "ratio"
    print_table(f"`jax.grad` in {COUNT} numbers", header, gradient_rows())
    header = "method", "spread over runs", "stated error", "first call, s", "warm, s"
    print_table(f"The change of the autocallable for a move of {MOVE:.2%}", header, scenario_rows())
