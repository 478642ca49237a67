import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jais.core import sobol
from jais.core.backend import on_numpy, to_host
from jais.core.normal import polynomial_quantile, quick_log, random_normal, upper_normal_quantile
from jais.core.weights import next_float
from jais.noise import Antithetic, Independent, Sobol, Stratified, Systematic


@pytest.mark.parametrize("noise", [Independent(), Antithetic(), Stratified(), Systematic(8), Sobol()], ids=repr)
def test_each_draw_is_standard_normal(noise, key):
    draws = np.asarray(jax.jit(jax.vmap(lambda key: noise.sample(key, 32, 1)))(jax.random.split(key, 4000)))
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15)]:
        # The mean of a run varies no more than one draw does, and here at most as 16 independent ones.
        assert abs(np.mean(draws**power) - mean) < 4 * (variance / 16 / 4000) ** 0.5


@pytest.mark.parametrize("noise", [Stratified(), Sobol()], ids=repr)
def test_every_coordinate_is_evenly_spread_in_every_group(noise, key):
    uniform = np.sort(special.ndtr(np.asarray(jax.jit(lambda key: noise.sample(key, 2048, 5))(key), float)), axis=1)
    assert np.abs(uniform * 256 - np.arange(256)[:, None] - 0.5).max() < 1.5
    assert not np.allclose(uniform[0], uniform[1])


def test_sobol_points_form_a_net(key):
    cells = (np.asarray(jax.jit(lambda key: Sobol(1).uniform(key, 256, 2))(key))[0] * 16).astype(int)
    assert len(np.unique(cells, axis=0)) == 256


def test_float32_sobol_points_stay_strictly_inside(key):
    @jax.jit
    def extremes(key):
        points = Sobol(1).uniform(key, 2**16, 64)
        return points.min(), points.max()

    least, most = np.transpose([extremes(each) for each in jax.random.split(key, 16)])
    assert 0 < least.min() < 1e-6
    assert 1 - 1e-6 < most.max() < 1


def test_sizes_that_do_not_fit_raise(key):
    for noise, size in [(Sobol(), 1000), (Stratified(), 100), (Antithetic(), 7)]:
        with pytest.raises(ValueError, match=r"needs|multiple"):
            noise.sample(key, size, 1)


def test_direction_numbers_are_scipys():
    np.testing.assert_array_equal(sobol._directions(300, 16), sobol._directions_from_engine(300, 16))


def test_the_normal_quantile_is_right_to_rounding_and_has_no_bias(precision):
    for tails in (np.geomspace(2.0**-33, 0.5, 10_000), (np.arange(100_000) + 0.5) / 200_000):
        tails = tails.astype(precision)
        errors = np.asarray(jax.jit(upper_normal_quantile)(tails)) + special.ndtri(tails.astype(float))
        assert np.abs(errors).max() < {"float32": 4e-6, "float64": 1e-13}[precision]
    assert abs(errors.mean()) < np.finfo(np.float32).eps / 2


def test_parts_go_on_with_the_same_sobol_sequences(key):
    parts = [Sobol(2).part(key, jax.numpy.int32(index), 64, 5) for index in range(4)]
    np.testing.assert_array_equal(
        *(np.sort(x, axis=1) for x in (np.concatenate(parts, 1), Sobol(2).sample(key, 256, 5)))
    )


def test_the_quick_logarithm_and_the_next_float_are_exact(precision):
    x = np.append(np.geomspace(1e-30, 1e37, 5000), 2.0 ** np.arange(-9, 9)).astype(precision)
    np.testing.assert_allclose(jax.jit(quick_log)(x), np.log(x), rtol=4 * np.finfo(precision).eps)
    both = np.append(x, -x)
    np.testing.assert_array_equal(jax.jit(next_float)(both), np.nextafter(both, np.inf))


@pytest.mark.parametrize("picks", [False, True])
def test_the_blocks_of_a_net_are_its_groups_points(key, precision, picks):
    noise = sobol.JitteredSobol(1024)
    with on_numpy(precision):
        points, log_ratios = noise.shifted(to_host(key), 1024, 40, picks=picks)
    blocks = jax.jit(lambda: jax.lax.map(lambda i: noise.net(key, 40, picks=picks).block(i, 256), np.arange(4)))()
    np.testing.assert_allclose(np.hstack(blocks[0]).T, points[0], atol=2e-6)
    np.testing.assert_allclose(np.ravel(blocks[1]), log_ratios, atol=1e-6)


def test_single_precision_quantiles_move_a_mean_by_less_than_is_counted(key, x64):
    noise = sobol.JitteredSobol(2**18)
    exact = noise.shifted(key, 2**18, 1, picks=False)[0].ravel()
    rough = jax.jit(lambda: noise.net(key, 1, picks=False).block(np.int32(0), 2**18))()[0].ravel()
    for function in (np.abs, np.exp, np.square):
        assert 0 < abs(np.mean(function(rough)) / np.mean(function(exact)) - 1) < sobol.QUANTILE_BIAS


def test_normal_numbers_are_jax_s_own_out_to_the_least_tail(key, x64):
    np.testing.assert_allclose(random_normal(key, 10_000), jax.random.normal(key, (10_000,)), atol=1e-11)
    tails = np.geomspace(2.0**-54, 0.5, 1000)
    np.testing.assert_allclose(polynomial_quantile(jnp.asarray(tails), far=True), -special.ndtri(tails), atol=1e-12)
