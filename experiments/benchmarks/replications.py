"""A replication study beside the same algorithm by hand in JAX: `python -m experiments.benchmarks.replications`."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats

import jais
from experiments.tools import SEED, for_device, print_table, rms, timed
from jais.finance import BlackScholes, European, closed_form

DRAWS, STEPS, ADAPT_STEPS, TAIL = 1024, 20, 5, 97
STRIKE, DEFENSIVE = 110.0, 0.1


def payoff(z: Array) -> Array:
    return jnp.maximum(100 * jnp.exp(0.2 * z - 0.02) - STRIKE, 0.0)


def with_jais(key: Array, defended: bool) -> tuple[Array, ...]:
    target = jais.Gaussian(0.0, 1.0)
    guards: dict[str, Any] = {} if defended else {"defensive": 0.0, "min_scale": 1.0, "check_tails": False}
    sampler = jais.samplers.cross_entropy(jais.Problem(target.log_prob, payoff), DRAWS, **guards)
    estimate = sampler.estimate(jais.run(key, sampler, sampler.init(target), STEPS)[0])
    return estimate.value, estimate.std_error, estimate.status


def by_hand(key: Array, defended: bool) -> tuple[Array, ...]:
    """A defended one draws a fixed share from a Student-t, and keeps its largest terms for a check of the tail."""
    heavy = round(DEFENSIVE * DRAWS) * defended

    def weighted(key: Array, mean: Array, scale: Array) -> tuple[Array, Array]:
        noise = jax.random.normal(key, (DRAWS + 3 * heavy,))
        radius = jax.lax.rsqrt(jnp.mean(noise[DRAWS:].reshape(3, heavy) ** 2, axis=0))
        white = noise[:DRAWS].at[:heavy].multiply(radius) if defended else noise
        density = stats.norm.pdf(white)
        if defended:
            density += heavy / DRAWS * (6 * 3**0.5 / np.pi / (3 + white**2) ** 2 - density)
        z = mean + scale * white
        return z, jnp.where(z < 40, payoff(z) * stats.norm.pdf(z) * scale / density, 0.0)

    def adapt(proposal: tuple[Array, Array], key: Array) -> tuple[Any, None]:
        z, terms = weighted(key, *proposal)
        mean = terms @ z / jnp.sum(terms)
        return (mean, jnp.maximum(jnp.sqrt(terms @ (z - mean) ** 2 / jnp.sum(terms)), 1.0 - defended)), None

    def estimate(carry: tuple[Array, ...], key: Array) -> tuple[Any, None]:
        _, terms = weighted(key, *proposal)
        largest = jax.lax.top_k(jnp.append(carry[2], terms.astype(jnp.float32)), TAIL)[0] if defended else carry[2]
        return (carry[0] + jnp.sum(terms), carry[1] + terms @ terms, largest), None

    keys, count = jax.random.split(key, STEPS), (STEPS - ADAPT_STEPS) * DRAWS
    proposal, _ = jax.lax.scan(adapt, (0.0, 1.0), keys[:ADAPT_STEPS])
    (total, square, largest), _ = jax.lax.scan(estimate, (0.0, 0.0, jnp.zeros(TAIL, jnp.float32)), keys[ADAPT_STEPS:])
    return total / count, jnp.sqrt((square / count - (total / count) ** 2) / count), largest


def rows() -> Iterator[tuple[object, ...]]:
    keys = jax.random.split(jax.random.key(SEED), for_device(256))
    truth = closed_form(European(STRIKE, 1.0), BlackScholes(100.0, 0.0, 0.2))
    for defended in (False, True):
        for name, method in (("jais", with_jais), ("by hand", by_hand)):
            study = functools.partial(jax.jit(jax.vmap(functools.partial(method, defended=defended))), keys)
            (values, errors, _), first = timed(study)
            rate = len(keys) * STEPS * DRAWS / timed(study, 8)[1] / 1e6
            guard = "the default: a Student-t share, and a tail check" if defended else "a floor under the scale"
            yield guard, name, rate, first, rms(values / truth - 1), np.mean(np.abs(values - truth) < 1.96 * errors)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    header = "guard", "code", "million draws a second", "first call, s", "RMS error", "coverage"
    print_table("A vmapped study of `cross_entropy`", header, rows())
