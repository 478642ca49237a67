"""The examples and exercises in "Importance Sampling Fundamentals"."""

import sys
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

import jais
from experiments.published.figures import panels, save
from experiments.tools import SEED, print_table, rms
from jais import Gaussian, Problem, estimators, samplers
from jais.finance import BlackScholes, European, closed_form
from jais.finance.pricing.comparison import payoff_problem

KEY = jax.random.key(SEED)
NORMAL = Gaussian(0.0, 1.0)


def normals(*pairs: tuple[float, float]) -> dict[str, Gaussian]:
    return {f"N({mean:.3g}, {scale:.3g}²)": Gaussian(mean, scale**2) for mean, scale in pairs}


def study(
    title: str,
    problem: Problem,
    truth: float,
    variance: float,
    proposals: Mapping[str, jais.Distribution],
    size: int,
    count: int,
) -> dict[str, samplers.Replications]:
    """Print a table for the proposals. `variance` is that of one plain Monte Carlo draw."""
    runs = samplers.compare(KEY, samplers.fixed(problem, size), proposals, num_replications=count)
    rows = [
        (
            name,
            run.mean,
            run.std,
            variance / size / run.rmse(truth) ** 2,
            run.weight_ess.mean() / size,
            run.coverage(truth),
            run.flagged,
        )
        for name, run in runs.items()
    ]
    header = ("proposal", "mean", "spread", "VRF", "ESS / N", "coverage", "flagged")
    print_table(f"{title} = {truth:.4g}; N = {size:,}", header, rows)
    return runs


def four_proposals(count: int) -> None:
    """With the third exercise: the Gaussians that have the moments of |θ| p and of θ² p."""
    problem = Problem(Gaussian(3.0, 1.0).log_density, jnp.square)
    x, fits = np.linspace(-6, 12, 2001), []
    for weights in (np.abs(x) * stats.norm.pdf(x, 3), x**2 * stats.norm.pdf(x, 3)):
        fits.append((np.average(x, weights=weights), np.cov(x, aweights=weights, ddof=0) ** 0.5))
    proposals = normals((3, 1.2), (2, 1.5), (0, 2), (3, 0.5), *fits)
    runs = study("Four proposals and exercise 3: E[θ²] under N(3, 1)", problem, 10, 38, proposals, 5000, count)
    figure, (ax,) = panels(1, 1)
    ax.boxplot(
        [np.asarray(run.estimates.value) for run in runs.values()], tick_labels=list(runs), orientation="horizontal"
    )
    ax.axvline(10, color="0.6", zorder=0)
    ax.set(xlabel="estimate of E[θ²]", xlim=(7, 14))
    save(figure, "fundamentals-proposals")


def tail_risk_as_printed(losses: Array, log_weights: Array, level: float) -> Array:
    """VaR and ES from self-normalised weights, summed from the left."""
    order = jnp.argsort(losses)
    losses, weights = losses[order], jax.nn.softmax(log_weights[order])
    value_at_risk = losses[jnp.argmax(jnp.cumsum(weights) >= level)]
    return jnp.stack([value_at_risk, jnp.average(losses, weights=weights * (losses > value_at_risk))])


def tail_risk(count: int, size: int) -> None:
    level, edge = 0.999, stats.norm.ppf(0.999)
    truth = np.array([np.expm1(edge / 2), np.exp(1 / 8) * stats.norm.sf(edge - 0.5) / (1 - level) - 1])

    def once(proposal: Gaussian, key: Array) -> tuple[Array, Array]:
        x = proposal.sample(key, size)
        losses, log_weights = jnp.expm1(x / 2), NORMAL.log_prob(x) - proposal.log_prob(x)
        risk = estimators.tail_risk(losses, log_weights, level=level)
        sound = jnp.stack([risk.value_at_risk.value, risk.expected_shortfall.value])
        return tail_risk_as_printed(losses, log_weights, level), sound

    _, plain = jais.replicate(KEY, jax.tree_util.Partial(once, NORMAL), count)
    printed, sound = jais.replicate(KEY, jax.tree_util.Partial(once, Gaussian(3.0, 1.5**2)), count)
    results = {"plain Monte Carlo": plain, "N(3, 1.5²), as printed": printed, "N(3, 1.5²), from the tail": sound}
    errors = {name: np.mean((np.asarray(values) - truth) ** 2, axis=0) for name, values in results.items()}
    rows = [(name, *np.mean(results[name], axis=0), *errors["plain Monte Carlo"] / errors[name]) for name in results]
    title = f"At 99.9%, VaR = {truth[0]:.4f} and ES = {truth[1]:.4f}; N = {size:,}"
    print_table(title, ("method", "VaR", "ES", "VRF of VaR", "VRF of ES"), rows)


def evidence(count: int, dims: tuple[int, ...]) -> None:
    """One observation y = 1 of each standard normal parameter, with noise of standard deviation 0.3."""
    rows = []
    for dim in dims:
        prior, truth = Gaussian.standard(dim), dim * stats.norm.logpdf(1, scale=1.09**0.5)
        problem = Problem(lambda x, prior=prior: prior.log_density(x) + jax.scipy.stats.norm.logpdf(1, x, 0.3).sum())
        fitted = samplers.laplace(problem, np.zeros(dim)).proposal.widened(1.2)
        proposals = {"prior": prior.as_full(), "Laplace, widened": fitted}
        for name, run in samplers.compare(
            KEY, samplers.fixed(problem, 5000), proposals, num_replications=count
        ).items():
            rows.append((dim, name, rms(run.estimates.log_value - truth), run.weight_ess.mean(), run.flagged))
    print_table("Evidence; N = 5,000", ("dimensions", "proposal", "RMSE of log Z", "ESS", "flagged"), rows)


def other_examples(count: int) -> None:
    tail, problem = stats.norm.sf(4), Problem(NORMAL.log_density, lambda x: x > 4)
    study("P(X > 4)", problem, tail, tail * (1 - tail), normals((0, 1), (4, 1.5)), 10_000, count)

    problem, shifts = Problem(NORMAL.log_density, lambda x: jnp.exp(2 * x)), normals((0, 1), (1, 1), (2, 1))
    study("Exercise 1: E[exp(2X)]", problem, np.e**2, np.e**8 - np.e**4, shifts, 5000, count)

    box = {"U(−2, 2)": jais.Uniform(-2.0, 2.0)}
    study("Exercise 2: E[X²]", Problem(NORMAL.log_density, jnp.square), 1, 2, box, 5000, count)

    option, edge = (European(200.0, 1.0), BlackScholes(100.0, 0.05, 0.2)), (np.log(2) - 0.03) / 0.2
    price = float(closed_form(*option))
    square = stats.norm.expect(lambda z: (np.exp(-0.05) * (100 * np.exp(0.03 + 0.2 * z) - 200)) ** 2, lb=edge, ub=12)
    title, shifts = "Exercise 4: the call with S = 100, K = 200", normals((0, 1), (edge, 1))
    study(title, payoff_problem(*option), price, square - price**2, shifts, 5000, count)


def main(quick: bool = False) -> None:
    count = 2 if quick else 400
    four_proposals(count)
    tail_risk(count, 5000 if quick else 50_000)
    evidence(count, (1,) if quick else (1, 10))
    other_examples(count)


if __name__ == "__main__":
    main("--quick" in sys.argv)
