"""Each call uses the function as it is now, and compiles no more than its new code."""

import gc
import math
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jais
from jais.core.functions import evaluate
from jais.finance import BlackScholes, PathPayoff, greeks, price
from tests.checks import assert_agrees, compilations

NORMAL = jais.Gaussian(0.0, 1.0)
SHIFT = 0


def mean(key, f):
    return jais.expectation(key, f, NORMAL, budget=4096)


def test_a_global_an_attribute_and_an_array_are_read_at_each_call(key, monkeypatch):
    model, table = types.SimpleNamespace(scale=1.0), np.zeros(3)

    def f(x):
        return model.scale * (x - SHIFT) ** 2 + jnp.sum(table * x**2)

    assert_agrees(mean(key, f), 1, 0.01)
    with compilations() as seen:
        monkeypatch.setitem(globals(), "SHIFT", 3)
        shifted = mean(key, f)
        model.scale = 2.0
        scaled = mean(key, f)
        table[:] = 5
        filled = mean(key, f)
    assert not seen
    assert_agrees(jais.Estimate.stack([shifted, scaled, filled]), np.array([10, 20, 35]), 0.01)


def test_a_number_inside_a_loop_is_read_too(key):
    growth = [1.0]

    def f(x):
        return jax.lax.fori_loop(0, 3, lambda _, total: total * growth[0], x**2)

    assert_agrees(mean(key, f), 1, 0.01)
    growth[0] = 2.0
    assert_agrees(mean(key, f), 8, 0.01)


def test_new_code_compiles_only_itself(key):
    mean(key, jnp.exp)
    with compilations() as seen:
        estimate = mean(key, lambda x: jnp.cosh(x) + jnp.sin(x))
    assert {program["fun_name"] for program in seen} == {"jit(_mapped)"}
    assert_agrees(estimate, math.exp(0.5), 0.01)


def test_the_programs_of_old_functions_are_let_go():
    def live_after(powers):
        for power in powers:
            evaluate(lambda x, n=power: jax.lax.integer_pow(x, n), jnp.ones(2))
        gc.collect()
        return len(jax.devices()[0].client.live_executables())

    assert live_after(range(2, 72)) + 5 >= live_after(range(72, 112))


def test_samplers_and_their_loops_read_the_problem_as_it_is_now(key):
    shift = [0.0]
    problem = jais.Problem(NORMAL.log_density, lambda x: (x - shift[0]) ** 2)
    sampler = jais.samplers.fixed(problem)
    start = sampler.init(NORMAL)

    def once(key):
        return sampler.estimate(jais.run(key, sampler, start, 8)[0])

    def each_way():
        return [
            once(key),
            jais.run_until(key, sampler, start, max_steps=8)[1],
            sampler.estimate(jais.run_sharded(key, sampler, start, 8)),
            jax.tree.map(lambda leaf: leaf[0], jais.replicate(key, once, 1)),
            jais.samplers.rejection(key, problem, NORMAL, 8192, log_bound=0.0, max_proposals=8192).estimate,
        ]

    assert_agrees(jais.Estimate.stack(each_way()), 1, 0.02)
    shift[0] = 3.0
    with compilations() as seen:
        now = each_way()
    assert not seen
    assert_agrees(jais.Estimate.stack(now), 10, 0.02)


@pytest.mark.long
def test_a_payoff_and_a_quantile_function_are_read_as_they_are_now(key):
    units = [1.0]
    contract, model = PathPayoff(lambda spots: units[0] * spots[-1], 1.0), BlackScholes(100.0, 0.05, 0.2)
    target = jais.distributions.InverseCDF(lambda u: units[0] * u)
    for units[0] in (1.0, 3.0):
        assert_agrees(price(key, contract, model, budget=4096), 100 * units[0], 0.01)
        assert_agrees(greeks(key, contract, model, budget=4096).delta, units[0], 0.01)
        assert_agrees(jais.expectation(key, lambda x: x, target, budget=4096), units[0] / 2, 0.01)


@pytest.mark.parametrize("transform", [jax.vmap, lambda call: jax.jit(jax.vmap(call))], ids=["vmap", "jit"])
def test_a_function_may_close_over_traced_values(key, transform):
    runs = transform(lambda shift: mean(key, lambda x: (x - shift) ** 2))(jnp.array([0.0, 3.0]))
    assert_agrees(runs, np.array([1, 10]), 0.01)


def test_a_derivative_rule_is_read_as_it_is_now():
    def slope(factor):
        step = jax.custom_jvp(lambda x: jnp.sign(x))
        step.defjvps(lambda change, *_: factor * change)
        return jax.grad(lambda points: evaluate(step, points).sum())(jnp.ones(1))

    assert (slope(1.0), slope(5.0)) == (1, 5)


def test_a_users_distribution_may_have_whole_points(key):
    class Coin(jais.Distribution):
        shape = ()

        def transform(self, noise):
            return (noise[0] > 0).astype(jnp.int32)

        def log_density(self, point):
            return jnp.log(0.5)

    assert_agrees(jais.expectation(key, lambda side: jnp.array([1.0, 4.0])[side], Coin(), budget=4096), 2.5, 0.01)
