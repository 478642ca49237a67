"""Posteriors of pytrees, from draws, and of NumPyro's models."""

import math

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.scipy.stats import norm
from scipy import special, stats

import jais
from tests.checks import assert_agrees

pytestmark = pytest.mark.usefixtures("x64")

COUNTS, BUDGET = np.array([7, 2, 11]), 2**15


def dice(prior):
    shares = numpyro.sample("shares", dist.Dirichlet(jnp.full(3, prior)))
    numpyro.deterministic("odds", shares[0] / shares[1])
    rate = numpyro.sample("rate", dist.Gamma(2.0, 0.1))
    numpyro.sample("total", dist.Poisson(rate), obs=COUNTS.sum())
    numpyro.sample("counts", dist.Multinomial(COUNTS.sum(), shares), obs=COUNTS)


def dice_evidence(prior):
    return stats.dirichlet_multinomial.logpmf(COUNTS, np.full(3, prior), 20) + stats.nbinom.logpmf(20, 2, 1 / 11)


def test_a_numpyro_model_gives_its_evidence_a_bayes_factor_and_constrained_results(key):
    flat, even = (
        jais.posterior(jax.random.key(n), *jais.interop.from_numpyro(dice, n * 1.0), budget=BUDGET) for n in (1, 9)
    )
    assert_agrees(flat.log_evidence, dice_evidence(1), 5e-3, relative=False)
    assert_agrees(jais.bayes_factor(flat, even), math.exp(dice_evidence(1) - dice_evidence(9)), 5e-3)
    assert_agrees(flat.expectation(lambda point: point["shares"]), (COUNTS + 1) / 23, 0.01)
    summary, rate = flat.summary(), stats.gamma(22, scale=1 / 1.1)
    assert_agrees(summary["rate"].sd, rate.std(), 0.01)
    for level, estimate in summary["shares"].quantiles.items():
        assert_agrees(estimate, special.betaincinv(COUNTS + 1, 22 - COUNTS, level), 0.03)
    assert "shares[2]" in str(summary)
    data = flat.to_arviz(key)
    assert float(arviz.summary(data, kind="stats")["mean"]["rate"]) == pytest.approx(20, abs=0.3)
    assert (data["posterior"]["odds"].shape, data["posterior"].attrs["status"]) == ((1, 4000), "ok")


def test_evidence_from_the_chains_of_nuts(key):
    chains = numpyro.infer.MCMC(numpyro.infer.NUTS(dice), num_warmup=100, num_samples=200, progress_bar=False)
    chains.run(key, 1.0)
    draws = chains.get_samples(group_by_chain=True)
    result = jais.posterior(key, *jais.interop.from_numpyro(dice, 1.0), draws=draws, budget=BUDGET)
    assert_agrees(result.log_evidence, dice_evidence(1), 5e-3, relative=False)


def test_draws_show_a_narrow_mode_that_no_search_would_find(key):
    centres, widths = np.array([[0.0, 0, 0], [40, -30, 20]]), np.array([[1.0], [1e-3]])

    def log_density(x):
        return jax.nn.logsumexp(jnp.sum(norm.logpdf(x, centres, widths), axis=1))

    draws = np.random.default_rng(0).normal(centres, widths, (100, 2, 3)).reshape(-1, 3)
    assert_agrees(
        jais.posterior(key, log_density, draws=draws, budget=BUDGET).log_evidence, math.log(2), 0.01, relative=False
    )


def test_a_numpy_function_of_a_pytree(key):
    def log_density(point):
        return stats.norm.logpdf(point["a"], 3) + stats.norm.logpdf(point["b"]).sum(axis=(-1, -2))

    result = jais.posterior(key, jais.black_box(log_density, batched=True), {"a": 0, "b": [[1.0, 1.0]]}, budget=BUDGET)
    assert_agrees(result.log_evidence, 0.0, 5e-3, relative=False)
    assert result.resample(key, 5)["b"].shape == (5, 1, 2)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "unless there are draws"),
        ({"initial": {"a": "x"}}, "pytree of numbers"),
        ({"initial": [0.0, np.nan]}, "finite"),
        ({"initial": np.zeros(2), "draws": np.zeros((50, 3))}, "shapes of a point"),
        ({"draws": np.zeros((3, 2))}, "at least 10"),
    ],
)
def test_mistakes_are_named(key, keywords, words):
    with pytest.raises(ValueError, match=words):
        jais.posterior(key, jnp.sum, **keywords)


def test_a_discrete_site_is_named():
    with pytest.raises(ValueError, match="'coin' must be continuous"):
        jais.interop.from_numpyro(lambda: numpyro.sample("coin", dist.Bernoulli(0.5)))
