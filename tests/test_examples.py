"""The examples end at the answer that something other than jais finds."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, optimize, stats

from tests.checks import assert_agrees

pytestmark = pytest.mark.long


def example(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))


def exact_indices(design):
    """Both limit states are solved for the second input, which leaves one integral."""
    first, masses = np.polynomial.hermite_e.hermegauss(60)
    x, masses = design[0] + 0.3 * first, masses / masses.sum()
    linear, constant = 8 * (x - 5) - 2 * (x - 12), 4 * (x - 5) ** 2 + (x - 12) ** 2 - 120
    root = np.sqrt(np.maximum(linear**2 - 20 * constant, 0))
    below = stats.norm(design[1], 0.3).cdf
    failures = below(20 / x**2), below((root - linear) / 10) - below((-root - linear) / 10)
    return stats.norm.isf(np.array(failures) @ masses)


def test_the_design_is_the_cheapest_that_is_safe():
    found = example("design")
    best = optimize.fsolve(lambda design: exact_indices(design) - 3, [3.45, 3.27])
    np.testing.assert_allclose(best, [3.454, 3.274], atol=2e-3)
    assert float(found["design"].sum()) == pytest.approx(best.sum(), rel=0.005)
    np.testing.assert_allclose(exact_indices(np.asarray(found["design"], float)), 3, atol=0.02)
    # A draw is evaluated once for the value, and at most twice more for a gradient.
    assert 3 * found["BUDGET"] * found["ROUNDS"] * len(found["LIMIT_STATES"]) < 50_000


def test_the_hedge_has_the_least_shortfall():
    def option(spots, volatility, life, sign):
        deviation, strike = volatility * life**0.5, 100 * np.exp(-0.03 * life)
        d = np.log(spots / strike) / deviation + deviation / 2
        return sign * (spots * stats.norm.cdf(sign * d) - strike * stats.norm.cdf(sign * (d - deviation)))

    volatilities, signs = np.array([0.25, 0.35]), np.array([1, -1])
    noise = stats.qmc.MultivariateNormalQMC([0, 0], [[1, 0.6], [0.6, 1]], seed=0).random(2**17)
    spots = 100 * np.exp((0.03 - volatilities**2 / 2) * 0.04 + volatilities * 0.2 * noise)
    unhedged = (option(spots, volatilities, 0.21, signs) - option(100, volatilities, 0.25, signs)) @ [1, 2]

    def shortfall(shares):
        return np.sort(unhedged - (spots - 100) @ shares)[-(2**17) // 100 :].mean()

    least = optimize.minimize(shortfall, [0.5, -1], method="Nelder-Mead", options={"xatol": 1e-3}).fun
    assert shortfall(np.asarray(example("hedge")["shares"])) == pytest.approx(least, rel=0.01)


def test_the_prior_s_scale_has_the_most_evidence():
    found = example("prior_scale")
    spread = found["inputs"] @ found["inputs"].T

    def cost(log_scale):
        return -stats.multivariate_normal.logpdf(found["outputs"], cov=np.eye(30) + np.exp(2 * log_scale) * spread)

    assert float(found["log_scale"]) == pytest.approx(optimize.minimize_scalar(cost, bounds=(-2, 3)).x, abs=0.01)


def test_the_bermudan_swaption_is_quantlib_s():
    """By its `FdHullWhiteSwaptionEngine`, on a grid of 1,600 by 1,600."""
    assert_agrees(example("swaption")["found"], 1.551109, 2e-4)


def test_the_callable_note_agrees_with_a_grid():
    """Backwards on independent factors, in which a quarter's mean is a Gaussian filter."""
    spacing, volatilities = 0.01, np.array([0.2, 0.25])[:, None, None]
    first, second = np.meshgrid(*[np.arange(-800, 801) * spacing] * 2, indexing="ij")
    motions = np.stack([first, 0.5 * first + 0.75**0.5 * second])
    values = None  # Before and after the put has knocked in.
    for quarter in range(8, 0, -1):
        worst = np.exp((0.03 - volatilities**2 / 2) * quarter / 4 + volatilities * motions).min(axis=0)
        if quarter == 8:
            values = np.stack([np.full_like(worst, 100), 100 * np.minimum(worst, 1)])
        values = np.minimum(values, 100) if 2 <= quarter < 8 else values
        values = np.stack([np.where(worst < 0.6, values[1], values[0]), values[1]]) + 2.5 * (worst >= 0.7)
        spectrum = ndimage.fourier_gaussian(np.fft.rfft2(values), [0, 0.5 / spacing, 0.5 / spacing], n=1601)
        values = np.exp(-0.03 / 4) * np.fft.irfft2(spectrum, worst.shape)
    assert_agrees(example("callable_note")["found"], values[0, 800, 800], 1e-3, truth_error=0.02)
