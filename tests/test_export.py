"""The one-call functions lower for accelerators. That shows that they compile to portable operations, no more."""

import functools
import re

import jax
import jax.numpy as jnp
import pytest

import jais
from jais import finance

# Built at each call, in its precision.
normal = functools.partial(jais.Gaussian.standard, 2)
normal_3d = functools.partial(jais.Gaussian.standard, 3)  # Enough for a copula.
heston = functools.partial(finance.Heston, 100.0, 0.05, 0.04, 2.0, 0.04, 0.3, -0.7)
black_scholes = functools.partial(finance.BlackScholes, 100.0, 0.05, 0.2)
book = functools.partial(finance.Portfolio, quantity=1, strike=100, maturity=1, is_call=False, is_american=True)


def natural_gradient(key):
    sampler = jais.samplers.natural_gradient(jais.Problem(normal().log_density, jnp.sum), metric="l2")
    return jais.run(key, sampler, sampler.init(jais.paths.Drift(jais.paths.cosine(2), 2)), 2)


def as_printed(key):
    problem, start = jais.Problem(normal().log_density, jnp.sum), jais.Gaussian(0.5, 1.0)
    pairs = [
        (jais.samplers.algorithm1_as_printed(jais.Problem(start.log_density, jnp.exp)), start),
        (jais.samplers.hard_mixture_as_printed(problem), jais.Mixture([normal(), normal()])),
        (jais.samplers.variance_minimization_as_printed(problem), normal()),
    ]
    return [jais.run(key, sampler, sampler.init(proposal), 2) for sampler, proposal in pairs]


def one_step(key):
    full = jais.Gaussian([0.0, 0.0], [[1.0, 0.5], [0.5, 1.0]])
    sampler = jais.samplers.moment_matching(jais.Problem(full.log_density, lambda x: x @ x, normalized=False))
    return sampler.estimate(sampler.step(key, sampler.init(full))[0]), full.log_prob(full.sample(key, 4))


def estimators(key):
    x = jax.random.normal(key, (256, 3))
    return [
        *(f(x[:, 0], x[:, 1]) for f in (jais.estimators.plain, jais.estimators.self_normalized)),
        jais.estimators.control_variates(x[:, 0], x[:, 1], x[:, 2:]),
        jais.estimators.tail_risk(x[:, 0], x[:, 1], level=0.9),
        jais.estimators.pareto_smooth(x[:, 0]),
        jais.samplers.laplace(jais.Problem(normal().log_density), x[0, :2]),
    ]


CALLS = {
    "as printed": as_printed,
    "integrate": lambda key: jais.integrate(key, jnp.sum, [0, 0], [1, jnp.inf]),
    "expectation": lambda key: jais.expectation(key, jnp.sum, normal(), rtol=0.1),
    "probability": lambda key: jais.probability(key, jnp.sum, normal(), 4.0),
    "reliability": lambda key: jais.reliability(key, lambda x: 4 - x, normal()).index,
    "posterior": lambda key: jais.posterior(key, normal_3d().log_density, normal_3d()).expectation(jnp.sum),
    "a posterior's gradients": lambda key: (
        jais.posterior(key, lambda x: -x["a"] @ x["a"], {"a": jnp.zeros(5)}).log_evidence
    ),
    "tail_risk": lambda key: jais.tail_risk(key, jnp.sum, normal(), 0.99),
    "price": lambda key: finance.price(key, finance.European(100.0, 1.0), black_scholes()),
    "price on paths": lambda key: finance.price(key, finance.Barrier(100.0, 1.0, 90.0), heston()),
    "greeks": lambda key: finance.greeks(key, finance.Asian(100.0, 1.0, 4), black_scholes()),
    "portfolio_risk": lambda key: finance.portfolio_risk(
        key, finance.Portfolio(quantity=1, is_share=True), heston(), horizon=0.1
    ),
    "a desk's risk": lambda key: [
        finance.portfolio_risk(key, book(), black_scholes(), horizon=0.1, vol_of_vol=1, tails=4, with_scenario=True),
        finance.portfolio_greeks(book(), black_scholes()),
    ],
    "implied_volatility": lambda key: [
        finance.implied_volatility(5.0, kind(100.0, 1.0, False), spot=100.0, rate=0.05)
        for kind in (finance.European, finance.American)
    ],
    "early exercise": lambda key: finance.price(key, finance.American(100.0, 1.0), heston()),
    "gradient": lambda key: jax.grad(lambda model: finance.price(key, finance.Asian(100.0, 1.0, 4), model).value)(
        black_scholes()
    ),
    "closed_form": lambda key: [
        finance.closed_form(contract, black_scholes())
        for contract in (finance.American(90.0, 1.0), finance.Barrier(100.0, 1.0, 90.0))
    ],
    "natural_gradient": natural_gradient,
    "a sampler's own functions": one_step,
    "estimators": estimators,
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.long
def test_it_lowers_without_the_host(name, key, precision):
    platforms = ("cuda", "tpu") if precision == "float32" else ("cuda",)
    exported = jax.export.export(jax.jit(lambda key: jax.tree.leaves(CALLS[name](key))), platforms=platforms)(key)
    assert exported.platforms == platforms
    program = exported.mlir_module()
    assert "next_after" not in "".join(line for line in program.splitlines() if "chlo." in line)
    assert precision == "float64" or not re.search(r"[<x]f64>|bitcast_convert.*64>", program)
    assert "callback" not in program
    # Accelerators would round the factors of any other product to 8 or 11 bits.
    assert not [
        line
        for line in program.splitlines()
        if "dot_general" in line and "HIGHEST" not in line and "stablehlo." in line
    ]
