"""Evidence beside NUTS, tempered SMC and nautilus: `python -m experiments.benchmarks.posteriors`."""

from collections.abc import Callable
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import nautilus
import numpy as np
import numpyro
from blackjax.smc import resampling
from scipy.special import ndtri

import jais
from experiments.benchmarks.tempering import tempering_error
from experiments.problems.tuning.evidence import Model, case
from experiments.problems.tuning.hierarchies import hard_models
from experiments.tools import SEED, Runs, print_table, timed

DRAWS, PARTICLES, SECONDS = 4000, 1000, 40
MAX_DIM, MAX_NESTED_DIM = 100, 10


def nuts_and_bridge(model: Model) -> Callable[[int], float]:
    """Half of the chain fits a Gaussian, and the other half enters Meng and Wong's iteration."""
    initial = model.initial()

    @jax.jit
    def run(key: Any) -> Any:
        kernel = numpyro.infer.NUTS(potential_fn=lambda x: -model.log_density(x), target_accept_prob=0.9)
        chain = numpyro.infer.MCMC(kernel, num_warmup=1000, num_samples=DRAWS, progress_bar=False)
        chain.run(key, init_params=initial.mean + 0.1 * initial.sample(jax.random.fold_in(key, 1)))
        first, second = chain.get_samples().reshape(2, DRAWS // 2, -1)
        bridge = jais.Gaussian(jnp.mean(first, axis=0), jnp.cov(first.T))
        fresh = bridge.sample(jax.random.fold_in(key, 2), DRAWS // 2)
        old, new = (jax.vmap(model.log_density)(points) - bridge.log_prob(points) for points in (second, fresh))

        def improved(_: int, log: Any) -> Any:
            return jax.nn.logsumexp(new - jnp.logaddexp(new, log)) - jax.nn.logsumexp(-jnp.logaddexp(old, log))

        return jax.lax.fori_loop(0, 100, improved, jnp.median(old))

    return lambda seed: float(run(jax.random.key(seed))) - model.log_evidence


def tempered_smc(model: Model) -> Callable[[int], float]:
    """Adaptive tempering, with three Hamiltonian moves a level under the particles' covariance."""
    initial = model.initial()

    def sampler_for(state: Any) -> Any:
        metric = jnp.cov(state.particles.T, aweights=state.weights)
        moves = {"step_size": 0.4 / initial.dim**0.25, "inverse_mass_matrix": metric, "num_integration_steps": 8}
        return blackjax.adaptive_tempered_smc(
            initial.log_density,
            lambda x: model.log_density(x) - initial.log_density(x),
            blackjax.hmc.build_kernel(),
            blackjax.hmc.init,
            blackjax.smc.extend_params(moves),
            resampling.systematic,
            0.5,
            num_mcmc_steps=3,
        )

    return tempering_error(model, PARTICLES, sampler_for)


def nested(model: Model) -> str:
    """One run, since each is long."""
    initial = model.initial()
    if initial.dim > MAX_NESTED_DIM:
        return "not run"
    mean, scale = np.asarray(initial.mean), np.asarray(initial.scale)
    ratio = jax.jit(jax.vmap(lambda x: model.log_density(x) - initial.log_density(x)))
    sampler = nautilus.Sampler(
        lambda u: mean + scale * ndtri(u),
        lambda x: np.array(ratio(x)),
        initial.dim,
        n_live=500,
        n_networks=1,
        vectorized=True,
        seed=SEED,
    )
    finished, seconds = timed(lambda: sampler.run(discard_exploration=True, timeout=SECONDS))
    return (
        f"{abs(sampler.log_z - model.log_evidence):.1e} in {seconds:.0f} s"
        if finished
        else f"unfinished in {SECONDS} s"
    )


def row(model: Model) -> tuple[object, ...]:
    runs = [Runs.of_case(case(model), 4, 2**18)]
    runs += [Runs.of(peer(model), 4, seconds=3) for peer in (nuts_and_bridge, tempered_smc)]
    return model.name, *(f"{each}; {each.first:.1f} s" for each in runs), nested(model)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    header = "model", "jais", "NUTS, then a bridge", "tempered SMC", "nautilus"
    chosen = (model for model, _ in hard_models() if model.initial().dim <= MAX_DIM)
    print_table("Log evidence: RMSE in the warm time; the first call", header, map(row, chosen))
