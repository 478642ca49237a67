"""Empirical Bayes: the scale of a regression's prior that maximises the evidence."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.scipy.stats import norm

import jais

random = np.random.default_rng(0)
inputs = random.normal(size=(30, 4))
outputs = inputs @ random.normal(0, 2, 4) + random.normal(size=30)


def log_evidence(log_scale, key):
    def log_density(slopes):
        return norm.logpdf(slopes, 0, jnp.exp(log_scale)).sum() + norm.logpdf(outputs, inputs @ slopes).sum()

    return jais.posterior(key, log_density, jais.Gaussian.standard(4), budget=2**13).log_evidence


optimizer = optax.sgd(0.08)
log_scale = jnp.array(2.0)
state, keys = optimizer.init(log_scale), jax.random.split(jax.random.key(0), 16)
for key in keys[1:]:
    slope = jax.grad(lambda log_scale, key: -log_evidence(log_scale, key).value)(log_scale, key)
    updates, state = optimizer.update(slope, state)
    log_scale = optax.apply_updates(log_scale, updates)
print(f"scale {jnp.exp(log_scale):.3f}, log evidence {log_evidence(log_scale, keys[0])}")
