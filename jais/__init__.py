"""Adaptive importance sampling in JAX."""

from jais import distributions, estimators, finance, noise, optimizers, paths, samplers
from jais._version import __version__
from jais.core.checkpoint import CheckpointError, load_state, save_state
from jais.core.estimate import Estimate
from jais.core.loops import replicate, run, run_until
from jais.core.problem import Problem
from jais.core.sampler import Sampler
from jais.core.status import Status
from jais.distributions import Distribution, Gaussian, Marginals, Mixture, StudentT, Uniform
from jais.estimators.quantiles import TailRisk
from jais.samplers.sharded import run_sharded
from jais.tasks.integrals import expectation, integrate
from jais.tasks.posterior import Posterior, posterior
from jais.tasks.probability import probability
from jais.tasks.tail_risk import tail_risk

__all__ = [
    "CheckpointError",
    "Distribution",
    "Estimate",
    "Gaussian",
    "Marginals",
    "Mixture",
    "Posterior",
    "Problem",
    "Sampler",
    "Status",
    "StudentT",
    "TailRisk",
    "Uniform",
    "__version__",
    "distributions",
    "estimators",
    "expectation",
    "finance",
    "integrate",
    "load_state",
    "noise",
    "optimizers",
    "paths",
    "posterior",
    "probability",
    "replicate",
    "run",
    "run_sharded",
    "run_until",
    "samplers",
    "save_state",
    "tail_risk",
]
