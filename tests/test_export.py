"""The one-call functions lower for accelerators. That shows that they compile to portable operations, no more."""

import jax
import jax.numpy as jnp
import pytest

import jais
from jais import finance

NORMAL = jais.Gaussian.standard(2)
NORMAL_3D = jais.Gaussian.standard(3)  # Enough for a copula.
HESTON = finance.Heston(100.0, 0.05, 0.04, 2.0, 0.04, 0.3, -0.7)
BLACK_SCHOLES = finance.BlackScholes(100.0, 0.05, 0.2)


def natural_gradient(key):
    sampler = jais.samplers.natural_gradient(jais.Problem(NORMAL.log_density, jnp.sum), metric="l2")
    return jais.run(key, sampler, sampler.init(jais.paths.Drift(jais.paths.cosine(2), 2)), 2)


def as_printed(key):
    problem, start = jais.Problem(NORMAL.log_density, jnp.sum), jais.Gaussian(0.5, 1.0)
    pairs = [
        (jais.samplers.algorithm1_as_printed(jais.Problem(start.log_density, jnp.exp)), start),
        (jais.samplers.hard_mixture_as_printed(problem), jais.Mixture([NORMAL, NORMAL])),
        (jais.samplers.variance_minimization_as_printed(problem), NORMAL),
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
        jais.samplers.laplace(jais.Problem(NORMAL.log_density), x[0, :2]),
    ]


CALLS = {
    "as printed": as_printed,
    "integrate": lambda key: jais.integrate(key, jnp.sum, [0, 0], [1, jnp.inf]),
    "expectation": lambda key: jais.expectation(key, jnp.sum, NORMAL, rtol=0.1),
    "probability": lambda key: jais.probability(key, jnp.sum, NORMAL, 4.0),
    "posterior": lambda key: jais.posterior(key, NORMAL_3D.log_density, NORMAL_3D).expectation(jnp.sum),
    "tail_risk": lambda key: jais.tail_risk(key, jnp.sum, NORMAL, 0.99),
    "price": lambda key: finance.price(key, finance.European(100.0, 1.0), BLACK_SCHOLES),
    "price on paths": lambda key: finance.price(key, finance.Barrier(100.0, 1.0, 90.0), HESTON),
    "greeks": lambda key: finance.greeks(key, finance.Asian(100.0, 1.0, 4), BLACK_SCHOLES),
    "portfolio_risk": lambda key: finance.portfolio_risk(
        key, finance.Portfolio(quantity=1, is_share=True), HESTON, horizon=0.1
    ),
    "early exercise": lambda key: finance.price(key, finance.American(100.0, 1.0), HESTON),
    "gradient": lambda key: jax.grad(lambda model: finance.price(key, finance.Asian(100.0, 1.0, 4), model).value)(
        BLACK_SCHOLES
    ),
    "closed_form": lambda key: [
        finance.closed_form(contract, BLACK_SCHOLES)
        for contract in (finance.American(90.0, 1.0), finance.Barrier(100.0, 1.0, 90.0))
    ],
    "natural_gradient": natural_gradient,
    "a sampler's own functions": one_step,
    "estimators": estimators,
}


@pytest.mark.parametrize("name", CALLS)
def test_it_lowers_without_the_host(name, key):
    exported = jax.export.export(jax.jit(lambda key: jax.tree.leaves(CALLS[name](key))), platforms=["cuda", "tpu"])(key)
    assert exported.platforms == ("cuda", "tpu")
    program = exported.mlir_module()
    assert "callback" not in program
    # Accelerators would round the factors of any other product to 8 or 11 bits.
    assert not [
        line
        for line in program.splitlines()
        if "dot_general" in line and "HIGHEST" not in line and "stablehlo." in line
    ]
