import math
import multiprocessing
import os
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

import chex
import jax
import numpy as np
import pytest
from scipy import special, stats

import jais
from tests.checks import assert_agrees

NORMAL, PLANE = jais.Gaussian(0.0, 1.0), jais.Gaussian.standard(2)


def mean(key, f, budget=4096):
    return jais.expectation(key, f, NORMAL, budget=budget)


def tries(x):
    """It catches JAX's error, and so seems to be a constant."""
    try:
        return math.cosh(x)
    except Exception:
        return 0.0


@pytest.mark.parametrize(
    ("f", "truth"),
    [(np.cosh, math.exp(0.5)), (special.ndtr, 0.5), (lambda x: x if x > 0 else 0, 0.3989423), (tries, math.exp(0.5))],
)
def test_any_python_function(key, f, truth):
    assert_agrees(mean(key, f), truth, 0.01)


@pytest.mark.parametrize("budget", [200, 1000, 2048])
@pytest.mark.parametrize("task", ["integrate", "probability", "posterior", "tail_risk"])
@pytest.mark.long
def test_the_budget_caps_the_calls(key, task, budget):
    calls = []

    def f(x):
        calls.append(x)
        return -float(x @ x) / 2 if task == "posterior" else float(x[0] + x[1])

    solve, truth, error = {
        "integrate": (lambda: jais.integrate(key, f, [0, 0], 1, budget=budget), 1, 0.03),
        "probability": (lambda: jais.probability(key, f, PLANE, 2.0, budget=budget), stats.norm.sf(2**0.5), 0.3),
        "posterior": (lambda: jais.posterior(key, f, PLANE, budget=budget).log_evidence, math.log(math.tau), 0.1),
        "tail_risk": (lambda: jais.tail_risk(key, f, PLANE, 0.9, budget=budget).value_at_risk, 1.8123876, 0.2),
    }[task]
    estimate = solve()
    assert estimate.num_evaluations < len(calls) <= budget
    # With so few draws an honest flag is allowed, but not a wrong interval.
    assert_agrees(estimate.replace(status=estimate.status * (budget > 200)), truth, error)


def test_a_process_pool_and_batches_change_nothing(key):
    alone = mean(key, jais.black_box(np.cosh))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        boxes = [jais.black_box(np.cosh, batched=batched, executor=pool) for batched in (False, True)]
        chex.assert_trees_all_close(alone, *(mean(key, box) for box in boxes), rtol=1e-6)
    chex.assert_trees_all_close(alone, mean(key, jais.black_box(np.cosh, batched=True, chunk_size=50)), rtol=1e-6)


def test_a_dask_cluster(key):
    from dask.distributed import Client, KilledWorker, LocalCluster

    def dies(x):
        os._exit(1)

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    scheduler = {"allowed_failures": 0, "dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options) as cluster,
        Client(cluster) as client,
    ):
        spread = mean(key, jais.black_box(np.cosh, batched=True, executor=client.get_executor()))
        chex.assert_trees_all_close(spread, mean(key, jais.black_box(np.cosh)), rtol=1e-6)
        noisy = jais.black_box(lambda x: np.random.default_rng().normal(), executor=client.get_executor())
        assert len(set(noisy.at(np.zeros(8)))) == 8
        with pytest.raises(ValueError, match="get_executor"):
            jais.black_box(np.cosh, executor=client)
        with pytest.raises(KilledWorker):
            mean(key, jais.black_box(dies, batched=True, executor=client.get_executor(), chunk_size=4096))


def test_an_exception_comes_back_with_its_point(key):
    with pytest.raises(ValueError, match="at the point -") as caught:
        mean(key, math.sqrt)
    assert caught.value.point < 0
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(ValueError, match="at the point -") as remote:
            mean(key, jais.black_box(math.sqrt, executor=pool))
        assert remote.value.point < 0
        pool.submit(os._exit, 1)
        with pytest.raises(BrokenExecutor):
            mean(key, jais.black_box(math.exp, executor=pool))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda key: jax.jit(mean, static_argnums=1)(key, math.exp), "Outside jit and vmap"),
        (lambda key: jax.vmap(lambda k: mean(k, jais.black_box(abs)))(key[None]), "Outside jit and vmap"),
        (lambda key: mean(key, lambda x: None), "must return numbers"),
        (lambda key: mean(key, lambda x: [x] * (1 + (x > 0).item())), "same shape"),
        (lambda key: mean(key, jais.black_box(np.sum, batched=True)), "a value for each"),
        (lambda key: jais.black_box(3), "must be a function"),
        (lambda key: jais.black_box(abs, chunk_size=3), "batched"),
    ],
)
def test_mistakes_name_the_remedy(key, mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake(key)


def test_a_guarded_solver_inside_arithmetic_is_not_traced_away(key):
    estimate = jais.expectation(key, lambda x: tries(x[0]) + x[1] ** 2, PLANE, budget=4096)
    assert_agrees(estimate, math.exp(0.5) + 1, 0.01)


def test_a_solver_may_reuse_its_buffer(key):
    buffer = np.zeros(2)

    def moments(x):
        buffer[:] = x**2, x**4
        return buffer

    assert_agrees(mean(key, moments), np.array([1, 3]), 0.01)
