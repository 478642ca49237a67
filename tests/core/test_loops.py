import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jais
from tests.checks import assert_agrees, compilations

pytestmark = pytest.mark.usefixtures("x64")


def tail_sampler(threshold):
    problem = jais.Problem(jais.Gaussian(0.0, 1.0).log_prob, lambda x: jnp.maximum(x - threshold, 0))
    return jais.samplers.cross_entropy(problem, 256, adapt_steps=2)


SAMPLER = tail_sampler(1.0)
TRUTH = 0.08331547058768629  # φ(1) − Φ(−1)


def start():
    return SAMPLER.init(jais.Gaussian(0.5, 1.0))


def test_step_is_pure(key):
    state = start()
    before = jax.tree.map(np.array, state)
    step = jax.jit(SAMPLER.step)
    first = step(key, state)
    other = step(jax.random.key(1), state)
    chex.assert_trees_all_equal(first, step(key, state))
    chex.assert_trees_all_equal(jax.tree.map(np.array, state), before)
    assert other[0].proposal.mean != first[0].proposal.mean
    assert not jax.make_jaxpr(SAMPLER.step)(key, state).effects
    with pytest.raises(AttributeError):
        state.num_steps = 3


def test_run_equals_a_python_loop(key):
    scanned, infos = jais.run(key, SAMPLER, start(), 6)
    state, step = start(), jax.jit(SAMPLER.step)
    for index in range(6):
        state, info = step(jax.random.fold_in(key, index), state)
        np.testing.assert_allclose(info.estimate.value, infos.estimate.value[index], rtol=1e-12)
    chex.assert_trees_all_close(scanned, state, rtol=1e-6, atol=1e-12)


def test_a_run_goes_on_where_it_stopped(key):
    half, _ = jais.run(key, SAMPLER, start(), 6)
    resumed, _ = jais.run(key, SAMPLER, half, 6, first_step=6)
    unbroken, _ = jais.run_until(key, SAMPLER, start(), max_steps=12)
    chex.assert_trees_all_close(resumed, unbroken, rtol=1e-6, atol=1e-12)
    chex.assert_trees_all_equal_shapes_and_dtypes(start(), resumed)


def test_run_until_stops_at_the_tolerance_or_says_that_it_did_not(key):
    state, estimate = jais.run_until(key, SAMPLER, start(), rtol=3e-3, max_steps=2000)
    assert_agrees(estimate, TRUTH, 3.1e-3)
    assert estimate.relative_error > 2.8e-3
    assert estimate.num_evaluations == 256 * state.num_steps
    state, estimate = jais.run_until(key, SAMPLER, start(), rtol=1e-6, max_steps=10)
    assert (state.num_steps, estimate.status) == (10, jais.Status.TOLERANCE_NOT_MET)


def test_new_numbers_cause_no_new_trace(key):
    chex.clear_trace_counter()

    @jax.jit
    @chex.assert_max_traces(n=1)
    def solve(key, threshold, mean):
        sampler = tail_sampler(threshold)
        return jais.run_until(key, sampler, sampler.init(jais.Gaussian(mean, 1.0)), max_steps=4)[1].value

    assert solve(key, 1.0, 0.0) > 5 * solve(jax.random.key(1), 2.0, 0.5)
    jais.run(key, SAMPLER, start(), 6)
    with compilations() as seen:
        jais.run(jax.random.key(5), SAMPLER, SAMPLER.init(jais.Gaussian(-1.0, 3.0)), 6)
    assert not seen


def test_replicate_equals_vmap_whatever_the_chunks(key):
    def function(key):
        return {"draw": jax.random.normal(key, (2,))}

    expected = jax.vmap(function)(jax.random.split(key, 7))
    for chunk_size in (1, 3, 100):
        chex.assert_trees_all_close(jais.replicate(key, function, 7, chunk_size=chunk_size), expected)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda key: jais.run(key, SAMPLER, start(), -1),
        lambda key: jais.run_until(key, SAMPLER, start(), rtol=0.0),
        lambda key: jais.replicate(key, jax.random.normal, 2.5),
        lambda key: SAMPLER.init(0.5),
        lambda key: jais.Problem(3.0),
        lambda key: jais.Gaussian(0.0, -1.0),
        lambda key: jais.Gaussian([0.0, 0.0], [[1.0, 2.0], [2.0, 1.0]]),
        lambda key: jais.Gaussian([0.0, 0.0], [1.0, 1.0, 1.0]),
    ],
)
def test_mistakes_raise(key, mistake):
    with pytest.raises(ValueError, match=r"must|takes"):
        mistake(key)


def test_counts_do_not_wrap_past_two_to_the_31(key, precision):
    target = jais.Gaussian(0.0, 1.0)
    sampler = jais.samplers.fixed(jais.Problem(target.log_prob, lambda x: 1 + x), 1024, check_tails=False)
    state = short = jais.run(key, sampler, sampler.init(target), 1)[0]
    for _ in range(22):
        state = state.replace(accumulator=state.accumulator.merge(state.accumulator))
    state = state.replace(num_evaluations=jnp.asarray(2**31 - 10, int))
    estimate = sampler.estimate(jais.run(key, sampler, state, 1)[0])
    assert estimate.ok
    assert estimate.std_error == pytest.approx(float(sampler.estimate(short).std_error) / 2**11, rel=0.01)
    assert estimate.num_evaluations == {"float32": 2**31 - 1, "float64": 2**31 + 1014}[precision]
