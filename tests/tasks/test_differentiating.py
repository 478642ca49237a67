"""A one-call function's derivative is right within its error bar, or refused."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jais
from jais import Status, derivative
from jais.core.varied import undifferentiated
from jais.distributions import Bernoulli, Poisson
from tests.checks import assert_agrees, compilations, coverage

BUDGET = 2**14
KEY = jax.random.key(0)
PLANE = jais.Gaussian.standard(2)
pdf = norm.pdf


def normal(mean=0.0):
    return jais.Gaussian(mean, 1.0)


def mean(f, target=None):
    return jais.expectation(KEY, f, target or normal(), budget=BUDGET)


def chance(score, target, threshold, key=KEY, **options):
    return jais.probability(key, score, target, threshold, **{"budget": BUDGET} | options)


def tail(loss, target, level=0.99):
    return jais.tail_risk(KEY, loss, target, level, budget=BUDGET)


def integral(f, lower, upper):
    return jais.integrate(KEY, f, lower, upper, budget=BUDGET)


def posterior(log_density):
    return jais.posterior(KEY, log_density, normal(), budget=BUDGET)


def behind_a_wall(a):
    return posterior(lambda x: jnp.where(x > a, -x, -jnp.inf))


def doubled(x):
    """By a loop that only forward mode can pass."""
    return jax.lax.while_loop(lambda carry: carry[0] < 1, lambda carry: (carry[0] + 1, 2 * carry[1]), (0, x))[1]


# Each is a function, the place, and the derivative there.
KNOWN = {
    "score": (lambda a: chance(lambda z: z + a, normal(), 3.0), 0.0, pdf(3)),
    "target": (lambda a: chance(jnp.sum, normal(a), 3.0), 0.0, pdf(3)),
    "likely event": (lambda a: chance(jnp.sum, normal(), a), -2.0, -pdf(2)),
    "band": (lambda a: chance(jnp.sum, normal(), 2.0, upper=a), 2.5, pdf(2.5)),
    "yes or no": (lambda a: chance(lambda z: z > a, normal(), 1), 2.0, -pdf(2)),
    "failing score": (lambda a: chance(lambda z: jnp.log(z + 5.5) + a, normal(), 2.0), 0.0, pdf(1.889) * 7.389),
    "log of an underflow": (lambda a: chance(jnp.sum, normal(), a).log(), 15.0, -15.0661),
    "index": (lambda a: jais.reliability(KEY, lambda z: a - z.sum(), PLANE, budget=BUDGET).index, 5.0, 0.5**0.5),
    "system in unlike units": (
        lambda a: jais.reliability(KEY, lambda z: jnp.array([1e6 * (a - z[0]), 3 - z[1]]), PLANE).probability,
        3.0,
        -pdf(3) * norm.cdf(3),
    ),
    "shortfall": (lambda a: tail(lambda z: a * z, normal()).expected_shortfall, 2.0, pdf(norm.ppf(0.99)) / 0.01),
    "value at risk": (lambda a: tail(lambda z: a * z[0] + z[1], PLANE).value_at_risk, 1.0, norm.ppf(0.99) / 2**0.5),
    "level": (lambda a: tail(jnp.sum, normal(), a).value_at_risk, 0.99, 1 / pdf(norm.ppf(0.99))),
    "capped loss": (lambda a: tail(lambda z: jnp.minimum(z, a), normal()).value_at_risk, 2.0, 1.0),
    "bound": (lambda a: integral(jnp.exp, 0.0, a), 0.5, math.exp(0.5)),
    "bound of no volume": (lambda a: integral(jnp.exp, 0.0, a), 0.0, 1.0),
    "swapped bound": (lambda a: integral(jnp.exp, a, 0.0), 0.5, -math.exp(0.5)),
    "open range with a step": (lambda a: integral(lambda x: jnp.exp(-x) * (1 + (x > 2)), a, jnp.inf), 0.5, -0.606531),
    "step": (lambda a: mean(lambda z: z > a), 0.5, -pdf(0.5)),
    "steps that coincide": (lambda a: mean(lambda z: (z > a) & (2 * z > 2 * a) & (z**3 > a**3)), 0.5, -pdf(0.5)),
    "step under a target": (lambda a: mean(jnp.sign, normal(a)), 0.5, 2 * pdf(0.5)),
    "kink": (lambda a: mean(lambda z: jnp.where(z > a, z - a, 0.0)), 0.5, -norm.sf(0.5)),
    "flat side": (lambda a: mean(lambda z: jnp.where(jnp.maximum(z - a, 0) > 0, 3.0, 1.0)), 0.5, -2 * pdf(0.5)),
    "floor": (lambda a: mean(lambda z: jnp.floor(5 * z + a)), 0.3, 1.0),
    "scan": (
        lambda a: mean(lambda z: jax.lax.scan(lambda alive, x: (alive * (x < a), 0), 1.0, z)[0], PLANE),
        1.0,
        2 * pdf(1) * norm.cdf(1),
    ),
    "cond": (
        lambda a: mean(lambda z: jax.lax.cond(z[0] > 0, lambda: z[1] > a, lambda: False), PLANE),
        0.5,
        -pdf(0.5) / 2,
    ),
    "argmax": (lambda a: mean(lambda z: jnp.argmax(z + jnp.array([0, a])), PLANE), 0.5, pdf(0.5, 0, 2**0.5)),
    "searchsorted": (lambda a: mean(lambda z: jnp.searchsorted(jnp.arange(2.0), z + a)), 0.0, pdf(0) + pdf(1)),
    "while loop": (lambda a: mean(lambda z: doubled(z + jnp.full(9, a)).sum()), 0.5, 18.0),
    "coins": (lambda a: mean(jnp.sum, Bernoulli(a)), 0.3, 1.0),
    "counts": (lambda a: mean(jnp.square, Poisson(a)), 3.0, 7.0),
    "mixture": (lambda a: mean(jnp.sum, jais.Mixture([normal(), normal(3.0)], jnp.array([1 - a, a]))), 0.3, 3.0),
    "evidence": (lambda a: posterior(lambda x: -a * x**2 / 2).log_evidence, 2.0, -0.25),
    "wall": (lambda a: behind_a_wall(a).log_evidence, 0.5, -1.0),
    "mean behind a wall": (lambda a: behind_a_wall(a).expectation(jnp.sum), 0.5, 1.0),
    "posterior step": (
        lambda a: posterior(lambda x: -((x - 2 * a) ** 2) / 2).expectation(lambda x: x > a),
        0.5,
        pdf(0.5),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_derivative_is_right(name):
    function, at, truth = KNOWN[name]
    assert_agrees(derivative(function, at), truth, 0.06)


def test_jax_s_own_derivatives_are_the_same_and_the_value_is_unchanged():
    function, at, _ = KNOWN["score"]
    found, plain = derivative(function, at), function(at)
    value, slope = jax.value_and_grad(lambda a: function(a).value)(at)
    assert value == plain.value
    assert slope == pytest.approx(float(found.value), rel=1e-5)
    assert jax.jacfwd(lambda a: function(a).log_value)(at) == pytest.approx(float(slope / value), rel=1e-3)
    with compilations() as seen:
        jax.value_and_grad(lambda a: function(a).value)(0.5)
    assert not seen


def test_the_error_bar_covers_and_is_no_wider_than_it_must_be():
    def one(key):
        return derivative(lambda a: chance(lambda z: z[0] + a * z[1] ** 2, PLANE, 3.0, key, budget=4096), 0.0)

    found = jais.Estimate.stack([one(key) for key in jax.random.split(KEY, 60)])
    assert coverage(found, pdf(3)) >= 0.88
    assert coverage(found.replace(std_error=found.std_error / 2), pdf(3)) < 0.88


def test_each_leaf_gets_an_estimate_with_the_result_s_axes_first():
    def moments(numbers):
        return mean(lambda z: jnp.exp(1j * numbers["waves"] * z) * numbers["size"])

    waves = np.array([0.5, 1.0, 1.5])
    found = derivative(moments, {"waves": waves, "size": 2})
    assert found["waves"].value.shape == (3, 3)
    np.testing.assert_allclose(found["waves"].value, np.diag(-2 * waves * np.exp(-(waves**2) / 2)), atol=5e-3)
    np.testing.assert_allclose(found["size"].value, np.exp(-(waves**2) / 2), atol=5e-3)


def test_many_numbers_take_reverse_mode():
    way = np.full(40, 40**-0.5)
    found = derivative(lambda means: chance(lambda z: way @ z, jais.Gaussian(means, 1.0), 3.0), np.zeros(40))
    assert_agrees(found, way * pdf(3), 0.06)


def test_a_mean_that_is_zero_has_its_derivative():
    assert jax.grad(lambda a: mean(lambda x: a * jnp.cos(x)).value)(0.0) == pytest.approx(math.exp(-0.5), rel=0.01)


@pytest.mark.long
def test_under_jit_and_vmap():
    function = jax.jit(lambda a: mean(lambda z: z > a))
    places = jnp.array([0.0, 1.0])
    assert_agrees(jax.vmap(lambda a: derivative(function, a))(places), -pdf(places), 0.06)


@pytest.mark.parametrize("name", ["score", "value at risk", "mean behind a wall"])
@pytest.mark.long
def test_every_kind_of_task_can_be_traced_in_reverse(name):
    function, at, _ = KNOWN[name]
    assert jax.eval_shape(jax.grad(lambda a: function(a).value), at).shape == ()


def test_reverse_mode_passes_through_a_posterior_s_weights():
    function, at, _ = KNOWN["mean behind a wall"]
    assert jax.grad(lambda a: function(a).value)(at) == pytest.approx(float(derivative(function, at).value), rel=1e-3)


def test_hits_that_all_lie_on_the_surface_are_flagged():
    found = derivative(lambda a: chance(lambda z: jnp.minimum(z - a, 0), normal(), 0.0), 2.0)
    assert found.status == Status.NON_FINITE


def test_an_estimate_from_elsewhere_gets_no_error_bar():
    found = derivative(lambda a: jais.estimators.plain(a * jnp.arange(100.0), jnp.zeros(100)), 1.0)
    assert (found.value, found.std_error, found.status) == (pytest.approx(49.5), np.inf, Status.INVALID_INPUT)
    with pytest.raises(ValueError, match="must return an Estimate"):
        derivative(lambda a: a, 1.0)


REFUSED = {
    "a loop that compares": lambda a: mean(lambda z: jax.lax.while_loop(lambda x: x < a, lambda x: x + 1, z)).value,
    "second": jax.grad(lambda a: mean(lambda z: jnp.abs(z - a)).value),
    "reweighted with a step": lambda a: posterior(lambda x: -(x**2)).reweighted(lambda x: 1.0 * (x > a)).log_weights[0],
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_derivative_that_may_be_wrong_is_refused(name):
    with pytest.raises(TypeError, match=r"cannot differentiate.*difference of two calls"):
        jax.grad(REFUSED[name])(0.5)


def test_what_is_not_differentiated_passes():
    def product(a, b):
        return a * undifferentiated([b, jax.lax.stop_gradient(a)], "")[0]

    assert jax.grad(product)(2.0, 3.0) == jax.grad(jax.jit(product))(2.0, 3.0) == 3.0


def small_mean(f, target):
    return jais.expectation(KEY, f, target, budget=2048).value


@pytest.mark.long
def test_an_integral_of_an_array_has_a_jacobian():
    def integral(rates):
        return jais.integrate(KEY, lambda x: jnp.exp(rates[:2] * x + rates[2]), 0.0, 1.0, budget=BUDGET).log_value

    assert jax.eval_shape(jax.jacrev(integral), jnp.ones(3)).shape == (2, 3)


@pytest.mark.long
def test_a_smooth_mean_has_its_derivative():
    slopes = jax.jit(jax.grad(lambda a, centre: small_mean(lambda x: a * jnp.exp(x / 2), normal(centre)), (0, 1)))
    exact = math.exp(1 / 8)
    assert slopes(2.0, 0.0) == pytest.approx((exact, exact), rel=0.01)


@pytest.mark.long
def test_a_smooth_evidence_has_its_derivative():
    def log_evidence(precision):
        return jais.posterior(KEY, lambda x: -precision * x**2 / 2, normal(), budget=2**14).log_evidence.value

    assert jax.jacfwd(log_evidence)(2.0) == pytest.approx(-1 / 4, rel=0.02)
