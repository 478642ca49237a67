import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jais.distributions import (
    Bernoulli,
    Exponential,
    Gamma,
    Gaussian,
    Gumbel,
    InverseCDF,
    LogNormal,
    Marginals,
    Poisson,
    StudentT,
    Uniform,
    Weibull,
)

NOISE = np.array([-12.0, -7.0, -4.9, -1.3, -0.1, 0.0, 0.4, 2.2, 4.9, 7.0, 12.0])
CONTINUOUS = {
    "lognormal": (lambda: LogNormal(0.5, 0.7), stats.lognorm(0.7, scale=np.exp(0.5))),
    "exponential": (lambda: Exponential(2.5), stats.expon(scale=0.4)),
    "gamma": (lambda: Gamma(2.5, 3.0), stats.gamma(2.5, scale=1 / 3)),
    "narrow gamma": (lambda: Gamma(900.0, 3.0), stats.gamma(900, scale=1 / 3)),
    "gumbel": (lambda: Gumbel(1.0, 2.0), stats.gumbel_r(1, 2)),
    "weibull": (lambda: Weibull(1.7, 2.0), stats.weibull_min(1.7, scale=2)),
    "inverse cdf": (lambda: InverseCDF(lambda u: -jnp.log1p(-u), upper_quantile=lambda s: -jnp.log(s)), stats.expon()),
}


@jax.jit
def draw(distribution, noise):
    return distribution.draw(noise)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_quantiles_and_densities_match_scipy_in_both_far_tails(name, precision):
    make, reference = CONTINUOUS[name]
    points, log_densities = draw(make(), jnp.asarray(NOISE)[:, None])
    tail = special.ndtr(-np.abs(NOISE))
    tolerance = 3e-5 if precision == "float32" else 1e-8
    np.testing.assert_allclose(points, np.where(NOISE < 0, reference.ppf(tail), reference.isf(tail)), rtol=tolerance)
    expected = reference.logpdf(np.asarray(points, float))
    np.testing.assert_allclose(log_densities, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("rate", [1e-3, 3.7, 20_000.0])
def test_poisson_quantiles_bracket_the_noise(rate):
    counts, log_masses = (np.asarray(x, float) for x in draw(Poisson(rate), jnp.asarray(NOISE)[:, None]))
    reference, tail = stats.poisson(rate), special.ndtr(-np.abs(NOISE))
    lower = (reference.cdf(counts - 1) < tail) & (tail <= reference.cdf(counts))
    upper = (reference.sf(counts) <= tail) & (tail < reference.sf(counts - 1))
    assert np.all(np.where(NOISE < 0, lower, upper))
    np.testing.assert_allclose(log_masses, reference.logpmf(counts), rtol=3e-5, atol=1e-6)


def test_a_rare_bernoulli_turns_at_the_right_noise():
    edge = -special.ndtri(1e-20)
    points, log_masses = draw(Bernoulli(1e-20), jnp.array([[edge - 1e-4], [edge + 1e-4]]))
    assert points.tolist() == [0, 1]
    np.testing.assert_allclose(log_masses, [-1e-20, np.log(1e-20)], rtol=1e-6)


TILTABLE = {
    "gaussian": lambda: Gaussian([1.0, -1.0], [[2.0, 0.6], [0.6, 1.0]]),
    "exponential": lambda: Exponential([1.0, 2.0]),
    "gamma": lambda: Gamma([2.0, 5.0], 1.5),
    "bernoulli": lambda: Bernoulli([0.2, 0.7]),
    "poisson": lambda: Poisson([0.5, 6.0]),
}


@pytest.mark.parametrize("name", TILTABLE)
def test_a_tilt_is_exponential_and_fitting_matches_its_mean(name, key):
    theta, size = np.array([0.3, -0.4]), 40_000

    @jax.jit
    def check(family):
        tilted = family.tilted(theta)
        points = tilted.sample(key, size)
        gaps = tilted.log_prob(points) - family.log_prob(points) - points @ theta
        return points, gaps, family.fit(points, jnp.full(size, 1 / size)).sample(jax.random.fold_in(key, 1), size)

    points, gaps, refitted = map(np.asarray, check(TILTABLE[name]()))
    assert np.ptp(gaps) < 1e-4
    assert np.all(np.abs(refitted.mean(0) - points.mean(0)) < 4 * points.std(0) / size**0.5)


def test_marginals_join_their_parts_and_know_their_edges():
    joint = Marginals([StudentT(0.0, 4.0, 3), Weibull([1.0, 2.0], 3.0), Uniform(1.0, 3.0)])
    points, log_densities = map(np.asarray, draw(joint, jnp.array([[0.3, 0.1, -1.0, 2.0, 0.5]])))
    weibull = stats.weibull_min([1, 2], scale=3)
    np.testing.assert_allclose(points[0, 1:], [*weibull.ppf(special.ndtr([-1, 2])), 1 + 2 * special.ndtr(0.5)], 1e-5)
    expected = stats.t(3, scale=2).logpdf(points[0, 0]) + weibull.logpdf(points[0, 1:3]).sum() - np.log(2)
    np.testing.assert_allclose(log_densities, expected, rtol=1e-5)
    outside = np.asarray(jax.jit(Marginals.outside_points)(joint))
    assert (outside[:, 1:].min(0) < [0, 0, 1]).all()
    assert outside[:, 3].max() > 3


def test_discrete_fits_keep_unseen_outcomes_possible():
    zeros, weights = jnp.zeros(100), jnp.full(100, 0.01)
    assert 0 < Bernoulli(0.3).fit(zeros, weights).probability < 0.01
    assert 0.99 < Bernoulli(0.3).fit(zeros + 1, weights).probability < 1
    assert 0 < Poisson(2.0).fit(zeros, weights).rate < 0.01


@pytest.mark.parametrize(
    "make",
    [
        lambda: Exponential(-1.0),
        lambda: Exponential(1.0).tilted(1.0),
        lambda: Gaussian(0.0, 1.0).tilted([1.0, 2.0]),
        lambda: Gamma([1.0, 2.0], [1.0, 2.0, 3.0]),
        lambda: jax.jit(lambda shape: Gamma(shape, 1.0))(2.0),
        lambda: Bernoulli(1.5),
        lambda: Poisson(1e9),
        lambda: LogNormal(0.0, 0.0),
        lambda: Marginals([]),
        lambda: InverseCDF(3.0),
    ],
)
def test_mistakes_raise(make):
    with pytest.raises(ValueError, match=r"must|takes|expected"):
        make()
