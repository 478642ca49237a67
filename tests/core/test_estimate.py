import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jais import Estimate, Status


def make(value, error, log_scale=0.0, dof=7, status=Status.OK):
    value, error = jnp.asarray(value), jnp.asarray(error)
    return Estimate.from_scaled(
        value, error, log_scale, ess=100, num_evaluations=100, degrees_of_freedom=dof, status=status
    )


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_the_interval_is_students(level, x64):
    dof = np.array([1, 2, 3, 7, 31, 1e6])
    low, high = make(np.ones(6), np.full(6, 0.1), dof=dof).interval(level)
    np.testing.assert_allclose((high - low) / 0.2, stats.t.ppf((1 + level) / 2, dof), rtol=1e-4)


def test_it_prints_rounded_to_its_error():
    assert str(make(10.450583, 0.000512)) == "10.45058 ± 0.00051"
    assert str(make(1.0, 0.01, np.log(2.5e-60))) == "(2.500 ± 0.025)e-60"
    assert "raise the budget" in str(make(0.0, np.inf, status=Status.NO_HITS))


def test_a_format_and_a_repr_keep_the_error_and_the_flag():
    assert f"{make(10.450583, 0.0512):.2f}" == "10.45 ± 0.05"
    assert (
        f"{make([1.0, 2.0], 0.25, status=jnp.array([0, 6])):.1e}" == "[1.0e+00 ± 2.5e-01, 2.0e+00 ± 2.5e-01 [low_ess]]"
    )
    assert repr(jax.tree.map(lambda leaf: np.asarray(leaf)[()], make(1.0, 0.25))) == "Estimate(1.00 ± 0.25)"
    assert "status=ShapeDtypeStruct" in repr(jax.eval_shape(make, 1.0, 0.25))


def test_a_value_that_underflows_keeps_its_log_and_a_covering_interval():
    tiny = make(2.0, 0.02, -200.0)
    assert tiny.value == 0
    assert tiny.interval()[1] > 0
    np.testing.assert_allclose(tiny.scaled(200.0).value, 2.0, rtol=1e-4)
    np.testing.assert_allclose(tiny.scaled(200.0).std_error, 0.02, rtol=1e-4)


def test_each_status_has_its_own_message():
    assert len({status.message for status in Status}) == len(Status)
