"""The examples in Cheng Zhang's lecture "Advanced Monte Carlo" (Peking University, 2025)."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

import jais
from experiments.published.figures import panels, save
from experiments.tools import SEED, print_table
from jais import Estimate, Gaussian, Problem, estimators, samplers

KEY = jax.random.key(SEED)
NORMAL = Gaussian(0.0, 1.0)


def min_and_max(count: int, quick: bool) -> None:
    """Both events in one program: max(x) is −min(−x)."""
    plane, tail = Gaussian.standard(2), stats.norm.sf(6)

    def score(sign: Array, x: Array) -> Array:
        return sign * jnp.min(sign * x) - 6

    def tilt(sign: Array, key: Array) -> tuple[Estimate, Array]:
        problem = Problem(plane.log_density, lambda x: score(sign, x) > 0, score=lambda x: score(sign, x))
        sampler = samplers.cross_entropy(problem, 1000, adapt_steps=3, mean_only=True, defensive=0.0)
        state, infos = jais.run(key, sampler, sampler.init(plane), 20)
        return sampler.estimate(state), infos.proposal.mean

    def one_call(sign: Array, key: Array) -> Estimate:
        return jais.probability(key, lambda x: score(sign, x), plane, 0.0, budget=20_000)

    figure, axes = panels(1, 2)
    rows = []
    for ax, name, sign, truth in zip(axes, ("min", "max"), (1.0, -1.0), (tail**2, tail * (2 - tail)), strict=True):
        found, paths = jais.replicate(KEY, jax.tree_util.Partial(tilt, sign), count)
        results = {"one tilted Gaussian": found}
        if not quick:
            results["jais.probability"] = jais.replicate(KEY, jax.tree_util.Partial(one_call, sign), count)
        for method, result in results.items():
            ratio, run = np.asarray(result.value, float) / truth, samplers.Replications(result, result.ess)
            rows.append((name, method, np.median(ratio), ratio.std(), run.coverage(truth), run.flagged))
        grid = np.linspace(-3, 9, 241)
        ax.contourf(grid, grid, sign * np.minimum.outer(sign * grid, sign * grid), [6, 10], colors="0.85")
        ax.plot(*np.asarray(paths)[:8].transpose(2, 1, 0), ".-", lw=0.8)
        ax.set(title=f"{name}(x) > 6: the mean, step by step", xlabel="x₁", ylabel="x₂", aspect="equal")
    header = ("event", "method", "median over truth", "spread over truth", "coverage", "flagged")
    print_table("Two Gaussians beyond 6, 20,000 evaluations", header, rows)
    save(figure, "lecture-min-max")


def self_normalized_floor(count: int) -> None:
    chance, start = stats.norm.sf(2), {"": jais.Mixture([NORMAL, Gaussian(2.0, 1.0)])}
    rows = [("self-normalised, the bound", 1 / (4 * chance * (1 - chance)))]
    for name, normalized in (("self-normalised, towards abs(h − I) p", False), ("plain, towards abs(h) p", True)):
        sampler = samplers.mixture_em(Problem(NORMAL.log_density, lambda x: x > 2, normalized), 1000, adapt_steps=4)
        run = samplers.compare(KEY, sampler, start, num_steps=5, num_replications=count)[""]
        rows.append((name, chance * (1 - chance) / 1000 / run.rmse(chance) ** 2))
    print_table("P(X > 2): the floor under the self-normalised variance", ("estimator", "VRF"), rows)


def estimator_pairs(key: Array) -> dict[str, tuple[Array, Array]]:
    """A basic estimate and an improved one, from the same 500 draws. Every true value is 1."""
    mixture = jais.Mixture([Gaussian(-1.0, 1.5), Gaussian(1.0, 1.5)])
    noise = jax.random.normal(key, (500, 2))
    x, _ = mixture.draw(noise)
    densities = NORMAL.log_prob(x), jax.vmap(mixture.component_log_densities)(x)
    single = estimators.per_component_log_weights(*densities, jax.vmap(mixture.pick)(noise))
    whole = estimators.whole_mixture_log_weights(*densities)

    t, log_proposal = jais.StudentT(0.0, 1.0, 3).draw(noise)
    logs = NORMAL.log_prob(t) - log_proposal

    # X given Y is N(Y, 1), so E[exp(X / 2)] is exp(1/4).
    def h(x: Array, y: Array) -> Array:
        return jnp.exp(x / 2 - 1 / 4)

    conditioned = samplers.rao_blackwellized(NORMAL.log_density, lambda y: Gaussian(y, 1.0), h).integrand
    y = noise[:, 0]

    problem = Problem(NORMAL.log_density, jnp.square)
    rejected = samplers.rejection(key, problem, Gaussian(0.0, 9.0), 500, log_bound=np.log(3), max_proposals=2000)
    return {
        "E[X²]: per-component against whole-mixture weights": tuple(
            estimators.plain(x**2, w).value for w in (single, whole)
        ),
        "E[X²]: N(0, 1) against t(3) draws": (jnp.mean(y**2), estimators.plain(t**2, logs).value),
        "E[X²] from t(3): the weight as a control": tuple(
            f(t**2, logs).value for f in (estimators.plain, estimators.control_variates)
        ),
        "E[1 + X / 10] from t(3): the same": tuple(
            f(1 + t / 10, logs).value for f in (estimators.plain, estimators.control_variates)
        ),
        "E[exp(X / 2 − 1/4)]: conditioning on Y": (jnp.mean(h(y + noise[:, 1], y)), jnp.mean(jax.vmap(conditioned)(y))),
        "E[X²] by rejection: Rao-Blackwellised": (rejected.estimate.value, rejected.rao_blackwellized.value),
    }


def main(quick: bool = False) -> None:
    min_and_max(2 if quick else 200, quick)
    if not quick:
        self_normalized_floor(1000)
    pairs = jais.replicate(KEY, estimator_pairs, 2 if quick else 2000)
    rows = [
        (name, a.mean(), a.std(), b.mean(), b.std(), a.var() / b.var())
        for name, (a, b) in jax.device_get(pairs).items()
    ]
    header = ("comparison", "basic", "its spread", "improved", "its spread", "VRF")
    print_table("Estimators of 1 from 500 draws", header, rows)


if __name__ == "__main__":
    main("--quick" in sys.argv)
