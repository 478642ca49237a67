import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import jais
from jais import optimizers, paths
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")


def motion():
    """Two Brownian motions drive one coordinate, whose end is N(1, 25)."""
    return paths.Diffusion(lambda t, x: t * 0 + 0.25, lambda t, x: jnp.array([1.5, 2.0]), 0.0, np.linspace(0, 4, 9))


def far_tail():
    return motion().problem(lambda x: x[-1] > 31, score=lambda x: x[-1] - 31)


def solve(key, problem, start, **choices):
    sampler = jais.samplers.natural_gradient(problem, **choices)
    state, estimate = jais.run_until(key, sampler, sampler.init(start), max_steps=80)
    return state.proposal, estimate


def test_it_starts_from_zero_drift_where_no_path_pays(key):
    drift, estimate = solve(key, far_tail(), motion().proposal(paths.polynomial(3)))
    assert_agrees(estimate, stats.norm.sf(6), 0.02)
    np.testing.assert_allclose(drift.values, np.tile([0.6 * 6.08, 0.8 * 6.08], (8, 1)), atol=0.25)


def test_plain_sgd_with_a_projection_and_a_users_map(key):
    basis = paths.smooth_map(lambda coefficients, s: 8 * jnp.tanh(coefficients[0] / 8), 1)
    choices = {"metric": None, "optimizer": optax.sgd(0.4), "projection": optimizers.onto_ball(5.8)}
    drift, estimate = solve(key, far_tail(), motion().proposal(basis), **choices)
    assert_agrees(estimate, stats.norm.sf(6), 0.03)
    assert jnp.linalg.norm(drift.coefficients) == pytest.approx(5.8)


@pytest.mark.parametrize("optimizer", [optax.adam, optax.lbfgs(), optax.polyak_sgd()])
def test_an_optimizer_that_does_not_fit_is_refused(key, optimizer):
    with pytest.raises(ValueError, match="optimizer must"):
        solve(key, far_tail(), motion().proposal(paths.polynomial(3)), optimizer=optimizer)


def test_a_plain_proposal_with_the_papers_metric(key):
    target = jais.Gaussian(0.0, 1.0)
    _, estimate = solve(key, jais.Problem(target.log_prob, lambda x: jnp.exp(x / 2)), target, metric="l2")
    assert_agrees(estimate, np.exp(1 / 8), 1e-3)


@pytest.mark.parametrize("basis", [paths.polynomial(3), paths.cosine(3), paths.piecewise_constant(3)])
def test_the_metrics_converge_to_their_closed_forms(key, basis):
    drift = paths.Drift(basis, 6).replace(coefficients=jnp.array([[2.0], [-1.0], [3.0]]))
    jacobian = jax.jacobian(lambda c: drift.replace(coefficients=c[:, None]).shift)(jnp.zeros(3))
    fisher, pull = jacobian.T @ jacobian, jacobian.T @ drift.shift
    for name, exact in (("fisher", fisher), ("l2", fisher + 9 * np.outer(pull, pull))):
        found = jais.optimizers.estimate_metric(key, drift, name, 100_000)
        assert np.linalg.norm(found - exact) < 5 * np.trace(exact) * (2 / 100_000) ** 0.5


def test_a_singular_metric_gives_no_step_and_a_box_holds():
    solver = optimizers.scale_by_metric(0.0)
    step, _ = solver.update(jnp.array([1.0, 2.0]), solver.init(None), metric=jnp.ones((2, 2)))
    assert step.tolist() == [0, 0]
    assert optimizers.onto_box(-1, [1, 5])(jnp.array([3.0, -3.0])).tolist() == [1, -1]
    assert optimizers.robbins_monro(0.4, 10)(30) == pytest.approx(0.1)
