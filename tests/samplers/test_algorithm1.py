import jax
import numpy as np

import jais
from jais.finance import BlackScholes, European
from jais.finance.pricing.comparison import payoff_problem


def printed(key, size, tolerance):
    """The slides' listing, line by line, on the noise that the engine draws."""
    mean, scale, previous = 0.5, 1.0, 0.0
    for step in range(50):
        z = mean + scale * np.asarray(jax.random.normal(jax.random.fold_in(key, step), (size,)))
        payoff = np.maximum(100 * np.exp(0.05 - 0.02 + 0.2 * z) - 110, 0)
        weights = scale * np.exp(((z - mean) / scale) ** 2 / 2 - z**2 / 2)
        price = np.mean(np.exp(-0.05) * payoff * weights)
        if abs((price - previous) / (previous + 1e-6)) < tolerance and step > 0:
            break
        previous = price
        mean = np.average(z, weights=weights)
        scale = np.average((z - mean) ** 2, weights=weights) ** 0.5
    return price, mean, scale, step + 1


def test_it_equals_the_listing_and_returns_to_plain_monte_carlo(key, x64):
    problem = payoff_problem(European(110.0, 1.0), BlackScholes(100.0, 0.05, 0.2))
    sampler = jais.samplers.algorithm1_as_printed(problem, 2000, tolerance=1e-2)
    start = sampler.init(jais.Gaussian(0.5, 1.0))
    state, estimate = jais.run_until(key, sampler, start, max_steps=50, stop=jais.samplers.algorithm1_stopped)
    found = (estimate.value, state.proposal.mean, state.proposal.scale, state.num_steps)
    np.testing.assert_allclose(found, printed(key, 2000, 1e-2), rtol=1e-9)
    assert 2 < state.num_steps < 50
    assert abs(state.proposal.mean) < 0.1
    scanned, _ = jais.run(key, sampler, start, 50)
    np.testing.assert_allclose(sampler.estimate(scanned).value, estimate.value, rtol=1e-12)
