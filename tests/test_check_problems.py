"""The check problems' answers are right, by plain Monte Carlo or quadrature that shares nothing with them."""

import jax
import numpy as np
import pytest
from scipy import stats

from experiments.problems.check import integrals, limit_states, losses
from experiments.problems.check.members import members

pytestmark = pytest.mark.usefixtures("x64")


def test_a_seed_fixes_the_problems():
    first, again, other = ([case.truth for case in integrals.cube_cases(seed, 1)] for seed in (5, 5, 6))
    assert first == again
    assert not set(first) & set(other)


def test_genz_integrals():
    for member in (member for member in members(5, "integrate", integrals.GENZ, 1) if 4 <= member.dim <= 6):
        values = jax.vmap(member.traceable)(stats.qmc.Sobol(member.dim, seed=0).random(2**16))
        assert abs(values.mean() - member.truth) < 4 * values.std() / 2**8


def test_limit_states_under_their_marginals():
    for member in (member for member in limit_states.limit_states(5, 1) if 2 <= member.dim <= 3):
        z = 2.5 * np.random.default_rng(0).standard_normal((400_000, member.dim))
        points = jax.jit(jax.vmap(limit_states.target(5, member.dim).transform))(z)
        weights = np.exp(np.sum(stats.norm.logpdf(z) - stats.norm.logpdf(z, 0, 2.5), axis=1))
        terms = weights * (jax.jit(jax.vmap(member.traceable))(points) >= 0)
        assert abs(terms.mean() - member.truth) < 4 * terms.std() / len(z) ** 0.5 < member.truth / 3
        assert member.plain(np.asarray(points[np.argmax(terms)])) >= 0 > member.plain(np.median(points, 0))


def test_the_inversion_of_a_quadratic_loss():
    """A normal variable plus a chi-squared one."""
    truth = stats.chi2(3).expect(lambda square: stats.norm.sf(5 - square / 4))
    assert losses.tail_moment(np.array([1.0, 0, 0, 0]), np.array([0, 0.5, 0.5, 0.5]), 5.0, 1) == pytest.approx(truth)
