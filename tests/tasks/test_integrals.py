import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jais
from experiments.calibration.summary import Summary
from experiments.problems.tuning.integrals import CUBE_INTEGRALS, wavy
from jais import Status
from tests.checks import assert_agrees, compilations, coverage

INF = math.inf
# Name: function, bounds, truth.
SCALAR = {
    "wavy": (wavy, -INF, INF, 2 * math.sqrt(math.pi)),
    "narrow and far": (lambda x: jnp.exp(-((x - 300) ** 2) / 8), -INF, INF, math.sqrt(8 * math.pi)),
    "Cauchy tails": (lambda x: 1 / (1 + x**2), -INF, INF, math.pi),
    "overflows far out": (lambda x: jnp.exp(x) / (1 + jnp.exp(x)) ** 2, -INF, INF, 1.0),
    "singular, half open": (lambda x: jnp.exp(-x) / jnp.sqrt(x), 0.0, INF, math.sqrt(math.pi)),
    "open below": (jnp.exp, -INF, 2.0, math.exp(2)),
    "signed": (jnp.sin, 0.0, 5.0, 1 - math.cos(5)),
    "bounds swapped": (jnp.sin, 5.0, 0.0, math.cos(5) - 1),
    "step": (lambda x: 1.0 * (x > 0.99), 0.0, 1.0, 0.01),
    "zero": (lambda x: 0 * x, 0.0, 1.0, None),
    "NaN in part": (jnp.sqrt, -1.0, 1.0, None),
    "no width": (jnp.exp, 1.0, 1.0, None),
    "diverges": (lambda x: x**-1.5, 0.0, 1.0, None),
}


def integrate(key, name):
    return jais.integrate(key, *SCALAR[name][:3], budget=30_000)


@pytest.mark.representative
@pytest.mark.parametrize("name", [name for name, entry in SCALAR.items() if entry[3] is not None])
def test_one_dimensional_integrals(key, name):
    assert_agrees(integrate(key, name), SCALAR[name][3], 2e-3)


@pytest.mark.representative
def test_each_failure_has_its_status(key):
    assert integrate(key, "zero").status == Status.NO_HITS
    assert integrate(key, "NaN in part").status == Status.NON_FINITE
    assert integrate(key, "diverges").status == Status.UNRESOLVED_EDGE
    empty = integrate(key, "no width")
    assert (empty.value, empty.ok) == (0, True)


@pytest.mark.long
def test_a_thousand_calls_with_new_numbers_compile_nothing_and_cover():
    def call(number):
        return jais.integrate(jax.random.key(number), lambda x: jnp.abs(x - 0.5), 0.0, 1 + number / 1000, budget=2000)

    call(0)
    with compilations() as seen:
        arrays = len(jax.live_arrays())
        runs = [jax.tree.map(np.array, call(number)) for number in range(1000)]
        assert len(jax.live_arrays()) <= arrays + 10
    assert not seen
    runs, truth = (
        jax.tree.map(lambda *leaves: np.stack(leaves), *runs),
        (0.25 + (0.5 + np.arange(1000) / 1000) ** 2) / 2,
    )
    # The control leaves a remainder at the kink alone, whose error is a bound.
    summary = Summary.of(runs, truth)
    assert summary.flagged == 0
    assert summary.silent_misses < 0.005
    assert summary.coverage > 0.93 > coverage(runs.replace(std_error=runs.std_error / 2), truth)
    assert np.median(runs.relative_error) < 1e-3


def test_intervals_cover_and_would_not_if_halved():
    runs = jais.Estimate.stack([integrate(jax.random.key(seed), "wavy") for seed in range(120)])
    assert 0.89 <= coverage(runs, SCALAR["wavy"][3]) <= 0.995
    assert coverage(runs.replace(std_error=runs.std_error / 2), SCALAR["wavy"][3]) < 0.85


def test_a_budget_of_200():
    runs = [
        jais.integrate(k, lambda x: jnp.sin(x).sum(), [1, 1], 3, budget=200)
        for k in jax.random.split(jax.random.key(0), 200)
    ]
    summary = Summary.of(jax.tree.map(lambda *leaves: np.stack(leaves), *runs), 4 * (np.cos(1) - np.cos(3)))
    # Only rounding is left, for which the error bar is a bound.
    assert (summary.coverage, summary.flagged) == (1, 0)
    assert summary.rmse < 1e-5


def test_a_huge_budget_with_a_tolerance_stops_early(key):
    estimate = jais.integrate(key, jnp.sin, 0.0, 1.0, budget=3e9, rtol=1e-3)
    assert_agrees(estimate, 1 - math.cos(1), 1e-3)
    assert estimate.num_evaluations < 200_000


@pytest.mark.parametrize("f", [lambda x: jnp.exp(1j * x), lambda x: complex(math.cos(x), math.sin(x))])
def test_a_complex_integrand(key, f):
    estimate, truth = jais.integrate(key, f, 0.0, 1.0, budget=30_000), math.sin(1) + 1j * (1 - math.cos(1))
    assert estimate.ok
    assert abs(estimate.value - truth) < 4 * estimate.std_error < 1e-4
    low, high = estimate.interval(0.9999)
    assert low.imag < truth.imag < high.imag
    assert re.fullmatch(r"\(0\.8414\d+ \+ 0\.459\d+j\) ± 0\.0\d+", str(estimate))
    imaginary = jais.integrate(key, lambda x: 1j * x, 0.0, 1.0, budget=30_000)
    assert imaginary.ok
    assert abs(imaginary.value - 0.5j) < 4 * imaginary.std_error < 1e-4


def test_two_peaks_in_eight_dimensions(key, x64):
    cube = CUBE_INTEGRALS[3]
    estimate = jais.integrate(key, lambda x: cube.f(x, jnp), np.zeros(8), 1.0, budget=100_000)
    assert_agrees(estimate, cube.truth, 2e-3)
    assert 90_000 < estimate.num_evaluations <= 100_000


def test_an_array_expectation_under_vmap_with_a_tolerance(key):
    def moments(mean):
        def f(x):
            return jnp.stack([x**2, jnp.exp(2 * (x - mean)), x])

        return jais.expectation(key, f, jais.Gaussian(mean, 1.0), budget=100_000, rtol=np.full(3, 3e-3))

    result = jax.vmap(moments)(jnp.array([3.0, 0.0]))
    first, second = (jax.tree.map(lambda leaf, row=row: leaf[row], result) for row in range(2))
    assert_agrees(first, np.array([10, math.exp(2), 3]), 3e-3)
    assert first.num_evaluations[0] < 50_000
    # No relative tolerance can be met for a mean of zero.
    assert second.status.tolist() == [Status.OK, Status.OK, Status.TOLERANCE_NOT_MET]
    assert 95_000 < second.num_evaluations[2] <= 100_000
    assert abs(second.value[2]) < 4 * second.std_error[2] < 0.01


@pytest.mark.parametrize(
    "mistake",
    [
        lambda key: jais.integrate(key, jnp.sum, [0, 0], [1, 1, 1]),
        lambda key: jais.integrate(key, jnp.sin, math.nan, 1),
        lambda key: jais.integrate(key, jnp.sin, 0, 1, budget=10),
        lambda key: jais.expectation(key, jnp.sin, "normal"),
        lambda key: jais.expectation(key, jnp.sin, jais.Gaussian(0, 1), rtol=-1.0),
        lambda key: jais.probability(key, jnp.sin, jais.Gaussian(0, 1), [1.0, 2.0]),
        lambda key: jais.probability(key, jnp.sin, jais.Gaussian.standard(2), 1.0),
        lambda key: jais.integrate(0, jnp.sin, 0, 1),
        lambda key: jax.jit(lambda key: jais.integrate(key, np.sin, 0, 1))(key),
        lambda key: jais.expectation(key, lambda x: x[1] * x[2], jais.Gaussian.standard(2)),
        lambda key: jais.expectation(key, jax.jit(lambda x: x[2]), jais.Gaussian.standard(2)),
        lambda key: jais.samplers.laplace(jais.Problem(np.cos), 1.0),
        lambda key: jais.samplers.rejection(0, jais.Problem(jnp.cos), jais.Gaussian(0, 1), log_bound=1.0),
        lambda key: jais.posterior(key, lambda x: -(x[-3] ** 2), jais.Gaussian.standard(2)),
        lambda key: jais.finance.price(
            key, jais.finance.PathPayoff(lambda s: max(s[-1] - 1, 0), 1), jais.finance.BlackScholes(1, 0, 0.2)
        ),
        lambda key: jais.tail_risk(key, jnp.sin, jais.Gaussian(0, 1), 99.9),
    ],
)
def test_mistakes_raise(key, mistake):
    with pytest.raises(ValueError, match="must"):
        mistake(key)


def test_a_constant_is_exact_to_rounding(key, precision):
    found = jais.integrate(key, lambda x: 2.5, [0.0, 0.0], [2.0, 3.0], budget=200)
    assert_agrees(found, 15.0, 10 * np.finfo(precision).eps)


@pytest.mark.parametrize(
    ("f", "exact", "max_error"),
    [
        (lambda x: jnp.cos(1 + 1.8 * jnp.sum(x)), np.cos(3.7) * np.sinc(0.9 / np.pi) ** 3, 1e-12),
        # Not of low rank.
        (lambda x: 1 / (1 + jnp.prod(x)), 0.75 * 1.2020569031595942, 1e-7),
    ],
)
@pytest.mark.long
def test_a_smooth_integrand_beats_one_set_of_sobol_points(key, x64, f, exact, max_error):
    assert_agrees(jais.integrate(key, f, np.zeros(3), np.ones(3)), exact, max_error)


@pytest.mark.long
def test_a_pole_may_round_to_infinity_where_that_cannot_matter(key, precision):
    def integral(f):
        return jais.integrate(key, lambda x: f(x) / np.pi**3, np.zeros(3), np.full(3, np.pi))

    assert_agrees(integral(lambda x: 1 / (1 - jnp.prod(jnp.cos(x)))), 1.3932039, 1e-3)
    assert not integral(lambda x: 1 / (1 - jnp.prod(jnp.cos(x))) ** 2).ok
    assert not integral(lambda x: jnp.where(x[0] < 0.01, jnp.inf, 1.0)).ok


@pytest.mark.parametrize("power", [0.5, 0.7, 0.9])
@pytest.mark.long
def test_what_rounds_away_at_an_inner_pole_is_in_the_error_or_flagged(key, power):
    found = jais.integrate(key, lambda x: jnp.abs(x - 0.3) ** -power, 0.0, 1.0)
    exact = (0.3 ** (1 - power) + 0.7 ** (1 - power)) / (1 - power)
    assert not found.ok or abs(found.value - exact) < 4 * found.std_error
