import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jais import Gaussian, Mixture, StudentT, Uniform
from jais.distributions import Gamma, LogNormal, Marginals, Weibull, defensive_mixture
from jais.noise import Stratified

MEAN, COVARIANCE = np.array([1.0, -2.0]), np.array([[2.0, 0.9], [0.9, 1.0]])


def test_a_multivariate_t_matches_scipy(key):
    points, logs = jax.jit(StudentT.draw)(StudentT(MEAN, COVARIANCE, 3), jax.random.normal(key, (20_000, 3)))
    np.testing.assert_allclose(logs, stats.multivariate_t(MEAN, COVARIANCE, 3).logpdf(points), rtol=1e-4)
    offsets = np.asarray(points) - MEAN
    distances = np.sum(offsets @ np.linalg.inv(COVARIANCE) * offsets, axis=1)
    assert stats.kstest(distances / 2, stats.f(2, 3).cdf).pvalue > 6e-5


def test_a_nested_mixture_of_unlike_families_matches_scipy(key):
    @jax.jit
    def draws(key):
        mixture = defensive_mixture(
            Mixture([Gaussian(-3.0, 1.0), Uniform(0.0, 2.0)], [1, 2]), StudentT(1.0, 4.0, 3), 0.25
        )
        noise = Stratified(1).sample(key, 4000, mixture.noise_dim)[0]
        return *mixture.draw(noise), jax.vmap(mixture.pick)(noise)

    points, logs, picks = map(np.asarray, draws(key))
    parts = [(0.25, stats.norm(-3)), (0.5, stats.uniform(0, 2)), (0.25, stats.t(3, 1, 2))]
    np.testing.assert_allclose(logs, np.log(sum(share * part.pdf(points) for share, part in parts)), rtol=1e-4)
    assert stats.kstest(points, lambda x: sum(share * part.cdf(x) for share, part in parts)).pvalue > 6e-5
    np.testing.assert_allclose(np.bincount(picks), [1000, 2000, 1000], atol=1)


def test_repeated_fits_reach_the_distribution_of_the_points(key):
    truth = Marginals([StudentT(MEAN, COVARIANCE, 4), LogNormal(1.0, 0.5), Weibull(2.0, 3.0)])
    start = Marginals([StudentT([0.0, 0.0], np.eye(2), 4), LogNormal(0.0, 1.0), Weibull(2.0, 1.0)])

    @jax.jit
    def fit(key):
        points = truth.sample(key, 40_000)
        return jax.lax.fori_loop(0, 30, lambda _, old: old.fit(points, jnp.full(40_000, 1 / 40_000)), start)

    # Each parameter's standard error is under 0.01.
    for found, expected in zip(jax.tree.leaves(fit(key)), jax.tree.leaves(truth), strict=True):
        np.testing.assert_allclose(found, expected, atol=0.04)


@pytest.mark.parametrize("size", [0.0, -3.0])
def test_no_step_changes_nothing_and_a_large_one_stays_in_range(size):
    gaussians = Mixture([Gaussian(MEAN, COVARIANCE), Gaussian(-MEAN, COVARIANCE)], [1, 3])
    start = Marginals([gaussians, Gamma(2.0, 0.1), Weibull(0.5, 0.1), LogNormal(0.0, 0.1)])
    moved, (_, logs) = _nudge(start, size)
    assert np.isfinite(logs).all()
    unchanged = jax.tree.map(np.allclose, moved, start)
    assert all(jax.tree.leaves(unchanged)) == (size == 0)


@jax.jit
def _nudge(start, size):
    moved = start.nudged(jax.tree.map(lambda leaf: jnp.full_like(leaf, size), start))
    return moved, moved.draw(jnp.zeros((1, moved.noise_dim)))
