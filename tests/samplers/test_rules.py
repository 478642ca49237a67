"""The sources' examples, the hard cases, and what sets each rule apart."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import special, stats

import jais
from jais import Gaussian, Mixture, Problem, Status, StudentT, samplers
from jais.distributions import Bernoulli, Exponential, Gumbel
from tests.checks import assert_agrees


def solve(key, sampler, start, num_steps=20):
    @jax.jit
    def program(key, start):
        state, infos = jais.run(key, sampler, sampler.init(start), num_steps)
        return state, jax.tree.map(lambda leaf: leaf[-1], infos.estimate)

    return jax.device_get(program(key, start))


def normal(x):
    return jnp.sum(jax.scipy.stats.norm.logpdf(x))


def bimodal(x):
    return jnp.logaddexp(np.log(0.4) + normal(x + 5), np.log(0.6 / 1.5) + normal((x - 5) / 1.5))


def test_the_sources_scalar_examples(key):
    def integrands(x):
        wavy = jnp.exp(-(x**2) - normal(x)) * (2 + jnp.sin(5 * x))
        return jnp.stack([wavy, (x + 3) ** 2, x**2, jnp.exp(2 * x)])

    _, estimate = solve(key, samplers.cross_entropy(Problem(normal, integrands)), StudentT(0.0, 1.0, 3))
    assert_agrees(estimate, np.array([2 * np.pi**0.5, 10, 1, np.e**2]), 0.015)


@pytest.mark.parametrize("make", [samplers.mixture_em, samplers.hard_mixture])
def test_mixtures_find_both_modes_despite_a_dead_component(make, key):
    start = Mixture([samplers.evenly_spread(-8.0, 8.0, 2), StudentT(500.0, 100.0, 30)], [2, 1])
    sampler = make(Problem(bimodal, lambda x: jnp.stack([1.0, x])), towards="target")
    state, estimate = solve(key, sampler, start)
    assert_agrees(estimate, np.ones(2), 0.06)
    np.testing.assert_allclose(state.proposal.blocks[0].mean, [-5, 5], atol=0.25)
    np.testing.assert_allclose(state.proposal.weights, [0.4, 0.6, 0], atol=0.06)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(state.proposal))


def test_the_printed_hard_mixture_counts_the_mass_once_for_each_component(key):
    start = Mixture([Gaussian(-1.0, 36.0), Gaussian(0.0, 36.0), Gaussian(1.0, 36.0)])
    _, estimate = solve(key, samplers.hard_mixture_as_printed(Problem(bimodal)), start)
    assert_agrees(estimate, 3.0, 0.01)


def test_pooled_moments_are_those_of_all_draws(key):
    rule = jais.adapt.moment_matching(history="all").rule
    sampler = samplers.adaptive(Problem(normal), rule, towards="target", keep_draws=True)
    state, infos = jais.run(key, sampler, sampler.init(Gaussian([0.5, 0.0], [[2.0, 0.5], [0.5, 1.0]])), 4)
    points, weights = np.reshape(infos.draws.points, (-1, 2)), np.exp(np.ravel(infos.draws.log_weights))
    np.testing.assert_allclose(state.proposal.mean, np.average(points, 0, weights), atol=1e-5)
    np.testing.assert_allclose(state.proposal.covariance, np.cov(points.T, aweights=weights, ddof=0), atol=2e-3)


def test_amis_weights_are_the_mixture_formula_for_unequal_batches(key):
    sizes = [300, 100, 300]
    sampler = samplers.amis(Problem(normal, lambda x: x + 1, normalized=False), sizes, defensive=0.0)
    state, estimate = solve(key, sampler, Gaussian(1.0, 4.0), num_steps=5)
    x = state.draws.points.astype(float)
    mixture = stats.norm.pdf(x[:, None], state.proposals.mean, state.proposals.scale) @ sizes / 700
    np.testing.assert_allclose(state.draws.log_weights, stats.norm.logpdf(x) - np.log(mixture), atol=1e-5)
    np.testing.assert_allclose(estimate.value, np.average(x + 1, weights=stats.norm.pdf(x) / mixture), rtol=1e-5)
    assert estimate.num_evaluations == 700
    assert_agrees(estimate, 1.0, 0.05)


def test_levels_of_a_score_lead_to_a_rare_event_in_fifty_dimensions(key):
    def score(x):
        return jnp.sum(x) / 50**0.5 - 6

    sampler = samplers.cross_entropy(Problem(normal, lambda x: score(x) >= 0, score=score), 2048, mean_only=True)
    assert_agrees(solve(key, sampler, Gaussian.standard(50))[1], special.ndtr(-6), 0.03)


@pytest.mark.parametrize(
    ("target", "threshold", "truth", "optimizer"),
    [
        (Exponential(np.ones(5)), 40, stats.gamma(5).sf(40), None),
        (Bernoulli(np.full(12, 0.1)), 10, stats.binom(12, 0.1).sf(9), None),
        (Gumbel(0.0, 1.0), 20, stats.gumbel_r.sf(20), optax.adam(0.1)),
    ],
    ids=["exponential", "bernoulli", "gumbel"],
)
def test_other_families_reach_their_tails(target, threshold, truth, optimizer, key):
    problem = Problem(target.log_density, lambda x: x.sum() >= threshold, score=lambda x: x.sum() - threshold)
    assert_agrees(solve(key, samplers.cross_entropy(problem, optimizer=optimizer), target)[1], truth, 0.04)


def test_the_printed_variance_objective_stops_short_and_the_sound_one_does_not(key):
    # For exp(x) under N(0, 1) the best proposal is N(1, 1).
    problem, start = Problem(normal, jnp.exp), Gaussian(0.0, 4.0)
    sound = solve(key, samplers.variance_minimization(problem, 4096, defensive=0.0), start, 1)[0].proposal
    printed = solve(key, samplers.variance_minimization_as_printed(problem, 4096), start, 1)[0].proposal
    np.testing.assert_allclose([sound.mean, sound.scale], 1, atol=0.06)
    # N(1, 1)^(2/3) N(0, 4)^(1/3).
    np.testing.assert_allclose([printed.mean, printed.scale], [8 / 9, (4 / 3) ** 0.5], atol=0.06)


def test_bad_scaling_strong_correlation_few_points_and_a_shifted_target(key, x64):
    @jax.jit
    def program(scale, shift):
        target = Gaussian.standard(2).replace(mean=jnp.array([1.0, 0.0]), scale=scale)
        problem = Problem(lambda x: target.log_density(x) + shift, lambda x: x[0], normalized=False)
        sampler = samplers.moment_matching(problem, 512)
        return sampler.estimate(jais.run(key, sampler, sampler.init(Gaussian([-50.0, 0.0], np.eye(2))), 80)[0])

    for scale in (np.diag([1, 1e-8]), np.linalg.cholesky([[1, 1 - 1e-10], [1 - 1e-10, 1]]), np.eye(2)):
        estimate = program(scale, 0.0)
        assert_agrees(estimate, 1.0, 0.02)
    for shift in (-1500.0, 800.0):
        np.testing.assert_allclose(program(scale, shift).value, estimate.value, rtol=1e-9)


def test_fewer_effective_points_than_dimensions_leave_a_definite_fit():
    points = np.random.default_rng(0).standard_normal((50, 10))
    fitted = jax.jit(Gaussian.fit)(Gaussian(np.zeros(10), np.eye(10)), points, np.eye(50)[:2].mean(0))
    np.testing.assert_allclose(fitted.mean, points[:2].mean(0), atol=1e-6)
    assert np.linalg.eigvalsh(fitted.covariance)[0] > 0.5


def test_a_proposal_that_misses_part_of_the_support_is_flagged(key):
    sampler = samplers.fixed(Problem(normal, lambda x: x**2))
    runs = samplers.compare(key, sampler, {"box": jais.Uniform(-2.0, 2.0), "t": StudentT(0.0, 1.0, 3)})
    assert np.all(runs["box"].estimates.status == Status.SUPPORT_NOT_COVERED)
    assert runs["box"].coverage(1.0) == 0
    assert runs["t"].flagged == 0
    assert abs(runs["t"].mean - 1) < 4 * runs["t"].std / 10 < 0.02
    assert runs["t"].coverage(1.0) > 0.95 - 4 * 0.022


@pytest.mark.parametrize(
    "make",
    [
        lambda problem: samplers.moment_matching(problem, history="some"),
        lambda problem: samplers.cross_entropy(problem, optimizer="adam"),
        lambda problem: samplers.cross_entropy(problem, optimizer=optax.sgd(0.1), mean_only=True),
        lambda problem: samplers.mixture_em(problem).init(Gaussian(0.0, 1.0)),
        lambda problem: samplers.population(problem).init(jais.Uniform(0.0, 1.0)),
        lambda problem: samplers.amis(problem, [100, -1]),
        lambda problem: samplers.amis(problem, []),
        lambda problem: samplers.laplace(problem, np.zeros((2, 2))),
    ],
)
def test_mistakes_raise(make):
    with pytest.raises(ValueError, match=r"must|starts from|apply"):
        make(Problem(normal))
