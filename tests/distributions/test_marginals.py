import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jais
from jais.distributions import LogNormal
from jais.distributions.marginals import as_distribution
from tests.checks import assert_agrees


class DensityOnly(stats.rv_continuous):
    """The logistic law, with an upper tail that SciPy takes from 1 − p."""

    def _logpdf(self, x):
        return stats.logistic.logpdf(x)

    def _ppf(self, p):
        return special.logit(p)


def at(distribution, scores):
    return np.asarray(jax.jit(jax.vmap(distribution.transform))(jnp.array(scores)[:, None]), float)


@pytest.mark.parametrize(
    "law",
    [
        stats.lognorm(0.06, scale=2e11),
        stats.gumbel_l(5, 2),
        stats.weibull_max(3),
        stats.t(2.5),
        stats.genpareto(0.4),
        stats.beta(3, 40),
        stats.triang(0.3),
        stats.gamma(0.7),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_frozen_distribution_is_exact_in_both_tails(precision, law):
    scores = np.array([-7.3, -4.51, -1.03, 0.0, 0.37, 2.9, 4.6, 7.7])
    exact = np.where(scores < 0, law.ppf(special.ndtr(scores)), law.isf(special.ndtr(-scores)))
    ours = as_distribution("law", law)
    np.testing.assert_allclose(at(ours, scores), exact, 2e-5 if precision == "float32" else 1e-6, 1e-6 * law.std())
    np.testing.assert_allclose(ours.log_prob(exact[2:6]), law.logpdf(exact[2:6]), atol=2e-3)


def test_a_tail_comes_from_the_density_where_the_quantiles_round(x64):
    law, scores = DensityOnly(), np.array([6.0, 9.0, 20.0])
    assert law.isf(special.ndtr(-9.0)) == np.inf
    np.testing.assert_allclose(at(as_distribution("law", law), scores), -special.logit(special.ndtr(-scores)), 1e-7)


def test_a_histogram_keeps_its_gap(x64):
    law = stats.rv_histogram((np.array([3.0, 0.0, 1.0]), np.arange(4.0)), density=False)
    scores = special.ndtri(np.array([0.1, 0.7499, 0.7501, 0.9]))
    np.testing.assert_allclose(at(as_distribution("law", law), scores), law.ppf(special.ndtr(scores)), 1e-5)


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(1e5),
        stats.nbinom(3, 0.1, loc=2),
        stats.skellam(3, 5),
        stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.8 - 1e-12, 1e-12])),
    ],
)
def test_a_discrete_distribution_is_exact(x64, law):
    scores, ours = np.array([-6.0, -1.0, 0.3, 3.0, 6.0]), as_distribution("law", law)
    values = at(ours, scores)
    np.testing.assert_array_equal(values, law.ppf(special.ndtr(scores)))
    np.testing.assert_allclose(ours.log_prob(np.append(values, 0.25)), [*law.logpmf(values), -np.inf])


def test_a_shift_loses_no_atom(x64):
    for law in (stats.binom(10, 0.3, loc=0.3), stats.binom(10, 0.3, 0.3)):
        found = as_distribution("law", law).log_prob(np.arange(11) + 0.3)
        np.testing.assert_allclose(found, stats.binom.logpmf(np.arange(11), 10, 0.3))


def test_vectors_and_the_newer_classes_are_read(x64):
    laws = [stats.gamma([1, 2], scale=[3, 4]), stats.multivariate_normal([5.0], [[4.0]])]
    exact = [*laws[0].median(), 5.0]
    if hasattr(stats, "Uniform"):
        laws, exact = [*laws, stats.Uniform(a=1, b=2)], [*exact, 1.5]
    np.testing.assert_allclose(jais.Marginals(laws).transform(jnp.zeros(len(exact))), exact, 1e-7)


@pytest.mark.parametrize(
    ("kind", "df", "measure"),
    [
        ("pearson", None, stats.pearsonr),
        ("spearman", None, stats.spearmanr),
        ("kendall", None, stats.kendalltau),
        ("kendall", 3.0, stats.kendalltau),
    ],
)
def test_a_correlation_is_of_the_stated_kind(key, kind, df, measure):
    laws = {"b": stats.lognorm(0.5), "a": stats.uniform()}
    draws = jais.Marginals(laws, {("a", "b"): -0.6}, kind=kind, df=df).sample(key, 200_000)
    assert measure(draws["a"], draws["b"]).statistic == pytest.approx(-0.6, abs=0.005)
    assert stats.kstest(draws["b"], laws["b"].cdf).pvalue > 1e-4


def test_pearson_correlation_of_lognormals_has_its_closed_form(x64):
    inputs = jais.Marginals([LogNormal(0.0, 0.5), stats.lognorm(1.0)], 0.4, kind="pearson")
    exact = np.log1p(0.4 * np.sqrt(np.expm1(0.25) * np.expm1(1.0))) / 0.5
    assert inputs.dependence.joint.covariance[0, 1] == pytest.approx(exact, 1e-6)


def test_a_t_copula_of_t_margins_is_the_multivariate_t(x64):
    matrix, points = np.array([[1, 0.5], [0.5, 1]]), np.array([[0.3, -1.0], [40.0, 25.0]])
    inputs = jais.Marginals({"x": stats.t(4), "y": stats.t(4)}, matrix, df=4)
    found = inputs.log_prob({"y": points[:, 1], "x": points[:, 0]})
    np.testing.assert_allclose(found, stats.multivariate_t(shape=matrix, df=4).logpdf(points), atol=1e-4)


def test_inputs_are_built_under_jit_with_a_traced_correlation(key):
    def draw(rho):
        return jais.Marginals([stats.expon(), stats.gumbel_r()], rho, kind="spearman").sample(key, 4)

    np.testing.assert_allclose(jax.jit(draw)(0.3), draw(0.3), 1e-5)
    inputs = jais.Marginals({"a": stats.expon()})
    assert pickle.loads(pickle.dumps(inputs)).sample(key) == inputs.sample(key)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (([stats.lognorm],), {}, "must be frozen"),
        (([stats.lognorm(-1)],), {}, "lognorm"),
        (([stats.norm(0, -1)],), {}, "norm"),
        (([stats.dirichlet([1, 2])],), {}, "scalar"),
        (([stats.zipf(1.5)],), {}, "values that matter"),
        (([stats.norm()] * 2, [[2, 0], [0, 2]]), {}, "ones on its diagonal"),
        (([stats.norm()] * 3, -0.9), {}, "positive definite"),
        (([stats.norm()] * 3, np.eye(2)), {}, "3 × 3"),
        (({"a": stats.norm(), "b": stats.norm()}, {("a", "c"): 0.1}), {}, "two of"),
        (([stats.norm()] * 2, {(0, 1): 0.1, (1, 0): 0.2}), {}, "twice"),
        (([stats.norm()] * 2, 0.1), {"kind": "linear"}, "kind must be"),
        (([stats.norm()] * 2, 0.1), {"kind": "pearson", "df": 4}, "kendall"),
        (([stats.lognorm(2)] * 2, -0.5), {"kind": "pearson"}, "cannot have"),
        (([stats.cauchy(), stats.norm()], 0.5), {"kind": "pearson"}, "variance"),
        (([jais.StudentT(0.0, 1.0)] * 2, 0.5), {}, "one normal number"),
    ],
)
def test_mistakes_are_named(arguments, keywords, message):
    with pytest.raises(ValueError, match=message):
        jais.Marginals(*arguments, **keywords)


@pytest.mark.long
def test_frozen_and_named_inputs_work_in_each_task(key):
    law, named = stats.gamma(3), jais.Marginals({"z": stats.norm(), "g": stats.gamma(3)})
    assert_agrees(jais.expectation(key, lambda x: x, law, budget=4096), 3.0, 0.01)
    assert_agrees(jais.tail_risk(key, lambda x: x["g"], named, 0.999, budget=8192).value_at_risk, law.isf(1e-3), 0.01)
    result = jais.posterior(key, lambda x: named.log_prob(x) - x["g"], named, budget=16_384)
    assert_agrees(result.log_evidence, -3 * np.log(2), 0.01)
    assert_agrees(result.expectation(lambda x: x["g"]), 1.5, 0.02)
    study = jais.Study.expectation(key, named, budget=4096)
    while not study.done:
        study = study.tell(study.ask()["g"] ** 2)
    assert_agrees(study.estimate(), 12.0, 0.02)
    solver = jais.black_box(lambda x: x["g"] + x["z"], batched=True)
    assert_agrees(jais.expectation(key, solver, named, budget=4096), 3.0, 0.02)
