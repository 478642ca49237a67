import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jais.adapt.mixture.clustering import Pool
from jais.adapt.mixture.spike_fit import fitted_spikes

DIM, SIZE = 50, 2000
NOISE = np.random.default_rng(0).standard_normal((DIM, SIZE))
TAILS = {
    "one far input": (np.where(np.arange(DIM)[:, None] == np.arange(SIZE) % DIM, 4.5 + abs(NOISE) / 4, NOISE), 7 / 8),
    "all wide": (1.35 * NOISE, 0),
    "all shifted": (NOISE + 1, 0),
}


@pytest.mark.parametrize("name", TAILS)
def test_only_an_input_that_stands_out_is_a_spike(name):
    points, share = TAILS[name]
    spikes, _ = jax.jit(fitted_spikes)(Pool(points, jnp.full(SIZE, 1 / SIZE), jnp.ones(SIZE), jnp.zeros(SIZE)))
    assert spikes.masses.sum() == pytest.approx(share, abs=1e-4)
