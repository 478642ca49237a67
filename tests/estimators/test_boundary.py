import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jais.estimators import boundary

SHAPE = 32, 256


@jax.jit
def density_at_the_surface(distances):
    masses = jnp.full(SHAPE, 1 / distances.size)
    return jnp.sum(masses * boundary.kernels(distances, boundary.bandwidth(distances, masses, SHAPE[0]))[0])


def test_a_chance_gap_at_the_surface_does_not_set_the_bandwidth():
    """Eight draws are expected within 1e-3, and one sample in 3,000 has none."""
    samples = np.random.default_rng(0).exponential(size=(100, *SHAPE)) + 1e-3
    errors = np.array([density_at_the_surface(sample) - 1 for sample in samples])
    assert np.mean(np.abs(errors) > 0.5) < 0.03


def test_a_thin_layer_at_the_surface_sets_it():
    random = np.random.default_rng(0)
    sample = random.exponential(np.where(random.random(SHAPE) < 0.05, 0.01, 1.0))
    assert float(density_at_the_surface(sample)) == pytest.approx(0.95 + 0.05 / 0.01, rel=0.3)
