"""Fitting the law of a hit's height beyond an edge."""

import jax
import jax.numpy as jnp
from jax import Array

from jais.core.pytree import take
from jais.distributions.regions import Profile, tail_rate

# Where a profile's ends are tried, in standard deviations from the mean height.
_NEAR_ENDS, _FAR_ENDS = (-3.0, -1.7, -1.3, -1.0, -0.7, -0.4), (8.0, 1.7, 1.2, 0.7, 0.2)


def fitted_profile(heights: Array, weights: Array, count: Array) -> Profile:
    """The most likely of a few. The weights are worth `count` hits, and each blur allows for one more beyond them."""
    mean = weights @ heights
    deviation = jnp.sqrt(weights @ (heights - mean) ** 2) + 1e-5
    lowest, highest = (pick(heights, where=weights > 0, initial=mean) for pick in (jnp.min, jnp.max))

    def fitted(near: Array, far: Array) -> tuple[Profile, Array]:
        bare = Profile(near, far, tail_rate(near), 0 * near, 0 * near)

        def blur(excess: Array, area: Array) -> Array:
            mean_excess = weights @ jnp.maximum(excess, 0.0) + bare.core / count
            return (mean_excess + jnp.sqrt(mean_excess**2 + 4 * mean_excess * area)) / 2

        near_blur = blur(near - heights, bare.core)
        far_blur = jnp.minimum(blur(heights - far, (near_blur + bare.core) / bare.drop), 2 * deviation)
        profile = bare.replace(near_blur=near_blur, far_blur=far_blur)
        return profile, weights @ profile.log_density(heights)

    nears, fars = (mean + deviation * grid.ravel() for grid in jnp.meshgrid(*map(jnp.array, (_NEAR_ENDS, _FAR_ENDS))))
    profiles, likelihoods = jax.vmap(fitted)(jnp.maximum(nears, lowest), jnp.minimum(fars, highest + 1e-5))
    return take(profiles, jnp.argmax(jnp.nan_to_num(likelihoods, nan=-jnp.inf)))
