import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jais
from experiments.calibration import branches
from experiments.calibration.summary import Summary
from experiments.problems.check.members import rotation
from experiments.problems.tuning import reliability
from experiments.problems.tuning.portfolios import Compound, Credit
from experiments.published import phases
from jais.adapt import tuning
from jais.adapt.explore.form.curvatures import flat_surface
from jais.distributions.components.surfaces import Profile, Surfaces
from tests.checks import assert_agrees, coverage

TAIL, FIVE = stats.norm.sf, jais.Gaussian.standard(5)
PROFILE = Profile(*jnp.array([1.0, 1.5, 2.0, 0.3, 0.6]))


def runs(score, target, threshold, count, **limits):
    keys = jax.random.split(jax.random.key(0), count)
    return jais.Estimate.stack([jais.probability(key, score, target, threshold, **limits) for key in keys])


def test_a_profile_draws_from_its_density(x64):
    white = jnp.linspace(-6, 6, 100)
    heights, slopes = jax.jvp(PROFILE.color, (white,), (jnp.ones(100),))
    np.testing.assert_allclose(PROFILE.log_density(heights) + np.log(slopes), stats.norm.logpdf(white), atol=1e-6)


def test_a_bent_surface_with_its_looser_copy_is_a_density(x64):
    surface = flat_surface(jnp.array([1.0, 1.0])).replace(
        profile=PROFILE, bends=jnp.array([0.4]), spread=jnp.array([0.6])
    )
    surfaces = Surfaces(jax.tree.map(lambda leaf: leaf[None], surface), jnp.ones(1), 1)
    grid = np.stack(np.meshgrid(*[np.arange(-12, 16, 0.04)] * 2)).reshape(2, -1)
    assert np.exp(surfaces.log_densities(grid)).sum() * 0.04**2 == pytest.approx(1, abs=1e-4)


def paraboloid(z):
    return z[4] - jnp.sum(z[:4] ** 2)


@pytest.mark.parametrize("two_sided", [True, False])
def test_a_thin_band(key, two_sided):
    if two_sided:
        result = jais.probability(key, paraboloid, FIVE, 3.5, upper=3.52)
    else:
        result = jais.probability(key, lambda z: -jnp.abs(paraboloid(z) - 3.51), FIVE, -0.01)
    assert_agrees(result, 2.24025e-7, 0.01)


@pytest.mark.long
def test_a_band_leaves_out_its_upper_end_and_must_not_be_empty(key):
    assert_agrees(jais.probability(key, lambda z: jnp.floor(z[0]), FIVE, 3, upper=4), TAIL(3) - TAIL(4), 0.01)
    assert_agrees(jais.probability(key, lambda z: z[0], FIVE, 3, upper=1e30), TAIL(3), 1e-3)
    with pytest.raises(ValueError, match="above the threshold"):
        jais.probability(key, paraboloid, FIVE, 3.5, upper=3.5)


@pytest.mark.parametrize(
    ("score", "threshold", "exact"),
    [
        (lambda z: jnp.floor(2 * z[0]), 9, TAIL(4.5)),
        (lambda z: jnp.sum(z > 1.8), 5, TAIL(1.8) ** 5),
        (lambda z: jnp.maximum(z[0], 2.5), 4.5, TAIL(4.5)),
        (lambda z: jnp.where(z[0] < 3, jnp.minimum(z[0], 1), z[0]), 4.5, TAIL(4.5)),
        (lambda z: jnp.floor(z[0]) + z[1] / 100, 3.5, TAIL(4)),
        (lambda z: jnp.minimum(z[0], 4.5), 4.5, TAIL(4.5)),
        (lambda z: z[0] + 3e-3 * jnp.sin(1e4 * jnp.sum(z)), 4.0, TAIL(4)),
    ],
    ids=["steps", "a count", "a floor", "a terrace", "steps on a slope", "a ceiling", "a noisy solver"],
)
@pytest.mark.long
def test_plateaus_and_steps(key, score, threshold, exact):
    assert_agrees(jais.probability(key, score, FIVE, threshold), exact, 0.02)


@pytest.mark.long
def test_a_frozen_normal_as_the_target(key):
    assert_agrees(jais.probability(key, lambda x: x, stats.norm(), 5.0), 2.86652e-7, 1e-3)


@pytest.mark.long
def test_no_branch_of_a_series_system_is_lost_in_many_dimensions():
    turn, offsets = rotation(np.random.default_rng(0), 60)[:4], np.array([4.2, 4.4, 4.7, 5.1])
    found = runs(lambda z: jnp.max(turn @ z - offsets), jais.Gaussian.standard(60), 0.0, 10, budget=50_000)
    assert_agrees(found, 1 - np.prod(1 - TAIL(offsets)), 1e-3)


@pytest.mark.long
def test_the_piece_of_rp77_beyond_its_jump_is_found():
    case = reliability.case(next(problem for problem in reliability.CHALLENGE if problem.name == "RP77"))
    found = jais.Estimate.stack([case.solve(key, budget=50_000) for key in jax.random.split(jax.random.key(0), 40)])
    assert np.mean(found.ok) >= 0.95
    np.testing.assert_allclose(found.value[found.ok], case.truth, 0.03)


@pytest.mark.long
def test_intervals_hold_at_500_calls_of_a_numpy_function():
    system = jais.black_box(lambda z: np.maximum(np.minimum(z[:, 0] - 2, z[:, 1] - 2.5), -z[:, 2] - 3.8), batched=True)
    found, exact = runs(system, FIVE, 0.0, 200, budget=500), 1 - (1 - TAIL(2) * TAIL(2.5)) * (1 - TAIL(3.8))
    assert np.max(found.num_evaluations) <= 500
    assert np.median(np.abs(found.value / exact - 1)) < 0.08
    assert coverage(found, exact) >= 0.9 > coverage(found.replace(std_error=found.std_error / 2), exact)


@pytest.mark.long
def test_a_credit_portfolio_under_a_t_copula(key):
    credit = Credit()
    found = jais.probability(key, credit.defaults_of_factors, credit.factors(), credit.threshold, budget=100_000)
    assert_agrees(found, credit.truth(), 0.03)


@pytest.mark.long
def test_one_big_claim_makes_a_compound_loss(key):
    losses = Compound()
    risk = jais.tail_risk(key, losses.loss, losses.inputs(), 0.999)
    assert_agrees(risk.value_at_risk, losses.value_at_risk(0.999), 5e-3)


def test_the_check_for_lost_mass_holds_where_the_surfaces_suffice(key, monkeypatch):
    """A second branch that has no slope and gets no surface, with no defence: only the survey has seen it."""
    off = dict.fromkeys(["COPY_SHARE", "FALLBACK_SHARE", "FINAL_FALLBACK_SHARE", "NEAR_ESS_SHARE", "GOOD_ESS_SHARE"], 0)
    for name, value in (off | {"NEW_SURFACES": (0, 0), "NEAR_STRAY": 9, "MAX_STRAY": 9, "SURPRISE": np.inf}).items():
        monkeypatch.setattr(tuning, name, value)
    score = jais.black_box(lambda z: np.where(z[:, 0] < -4.9, 5.0, z[:, 0]), batched=True)
    assert jais.probability(key, score, jais.Gaussian.standard(2), 5.0).status == jais.Status.MISSED_MASS


def test_a_concave_branch_does_not_hide_the_one_opposite():
    """Its tangent planes lie far above the score across the origin."""

    def score(points):
        along, across = (points[:, 0] + points[:, 1]) / 2**0.5, points[:, 0] - points[:, 1]
        return np.maximum(np.abs(along) - 3 - across**2 / 10, np.abs(across) - 7 / 2**0.5)

    function = jais.black_box(score, batched=True)
    for seed in range(20):
        found = jais.probability(jax.random.key(seed), function, jais.Gaussian.standard(2), 0.0, budget=5000)
        assert_agrees(found, 2.2227951e-3, 0.02)


def test_a_concave_branch_does_not_hide_itself():
    """From a far start, its tangent plane overshoots all of the branch, and the next step lands on the other one."""
    function = jais.black_box(lambda points: phases.score(*points.T), batched=True)
    assert_agrees(runs(function, jais.Gaussian.standard(2), 0.0, 20, budget=5000), phases.truth(), 0.02)


def test_few_gradients_go_to_every_branch_before_their_bends():
    function = jais.black_box(lambda points: points.max(axis=1), batched=True)
    found = runs(function, jais.Gaussian.standard(12), 4.5, 4, budget=5000)
    assert_agrees(found, 1 - stats.norm.cdf(4.5) ** 12, 0.05)


def test_a_search_that_is_cut_short_with_leads_left_is_flagged():
    """Twenty gradients find five of these six branches."""
    function = jais.black_box(lambda points: np.abs(points[:, :3]).max(axis=1), batched=True)
    assert not np.any(runs(function, jais.Gaussian.standard(20), 4.0, 4, budget=1000).ok)


def test_a_search_of_ten_gradients_seldom_loses_a_branch_without_a_flag():
    scores = [branches.system(np.random.default_rng([1, index])) for index in range(40)]
    target, keys = jais.Gaussian.standard(40), jax.random.split(jax.random.key(0), len(scores))
    functions = (jais.black_box(score, batched=True) for score in scores)
    found = [jais.probability(*pair, target, 0.0, budget=1000) for pair in zip(keys, functions, strict=True)]
    summary = Summary.of(jais.Estimate.stack(found), np.array([branches.probability(score) for score in scores]))
    assert summary.silent_misses <= 0.1
