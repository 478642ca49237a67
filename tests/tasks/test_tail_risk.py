import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jais
from experiments.problems.tuning import risk
from jais import Status
from tests.checks import assert_agrees

LOSSES = [
    risk.LOSSES[0].loss,
    risk.LOSSES[1].loss,
    lambda z: jnp.floor(z[0]),
    lambda z: jnp.minimum(z[0], 2.0),
    lambda z: -jnp.abs(z[0]),
]


def tail_risk(key, index):
    result = jais.tail_risk(key, LOSSES[index], jais.Gaussian.standard(1), 0.999, budget=131_072)
    return jais.Estimate.stack([result.value_at_risk, result.expected_shortfall])


@pytest.mark.representative
def test_one_tail_and_two(key, x64):
    assert_agrees(tail_risk(key, 0), np.array([3.6885162, 4.4340805]), 1e-4, truth_error=1e-7)
    assert_agrees(tail_risk(key, 1), np.array(risk.LOSSES[1].truth()), 1e-4)


def test_atoms(key, x64):
    steps = tail_risk(key, 2)
    assert steps.value[0] == 3
    assert_agrees(steps, np.array([3, 3 + stats.norm.sf([4, 5, 6, 7]).sum() / 0.001]), 1e-3)
    assert_agrees(tail_risk(key, 3), np.array([2, 2]), 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_a_worst_loss_in_the_middle(seed, x64):
    """As for a long straddle: the tail is a thin band, which the climb often overshoots."""
    edge = stats.norm.ppf(0.5005)
    truth = -np.array([edge, 2 * (stats.norm.pdf(0) - stats.norm.pdf(edge)) / 0.001])
    assert_agrees(tail_risk(jax.random.key(seed), 4), truth, 1e-3)


@pytest.mark.long
def test_fifty_factors(key):
    case = risk.case(risk.LOSSES[2])
    assert_agrees(case.solve(key, budget=case.budget), case.truth, 2e-3)


def test_draws_from_elsewhere():
    few = jais.estimators.tail_risk([0, 1, 2, 3, 4], level=0.75)
    np.testing.assert_allclose([few.value_at_risk.value, few.expected_shortfall.value], [3, 3.8], rtol=1e-6)
    short = jais.estimators.tail_risk(np.arange(50), level=0.99).expected_shortfall
    assert (short.value, short.status) == (49, Status.LOW_ESS)
    z = np.random.default_rng(0).normal(3, 1, 20_000)
    shifted = jais.estimators.tail_risk(z, 4.5 - 3 * z, level=0.999)
    assert_agrees(shifted.value_at_risk, 3.0902323, 2e-3)
    assert_agrees(shifted.expected_shortfall, 3.3670901, 2e-3)
