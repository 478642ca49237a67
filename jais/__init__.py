"""Adaptive importance sampling in JAX."""

from jais import adapt, distributions, estimators, finance, interop, noise, optimizers, paths, samplers
from jais._version import __version__
from jais.core.black_box import black_box
from jais.core.checkpoint import load_state, save_state
from jais.core.estimate import Estimate
from jais.core.leaves import CheckpointError
from jais.core.loops import replicate, run, run_until
from jais.core.problem import Problem
from jais.core.protocols import Adapter, Learned, Sampler
from jais.core.status import Status
from jais.distributions import Distribution, Gaussian, Marginals, Mixture, StudentT, Uniform
from jais.estimators.quantiles import TailRisk
from jais.samplers.sharded import run_sharded
from jais.tasks.differentiating import derivative
from jais.tasks.integrals import expectation, integrate
from jais.tasks.leave_one_out import LeaveOneOut
from jais.tasks.posterior import posterior, with_density
from jais.tasks.posterior_result import Posterior, bayes_factor
from jais.tasks.probability import probability
from jais.tasks.reliability import reliability
from jais.tasks.reliability_result import Reliability
from jais.tasks.study import Study
from jais.tasks.summary import ParameterSummary, Summary
from jais.tasks.tail_risk import tail_risk

__all__ = [
    "Adapter",
    "CheckpointError",
    "Distribution",
    "Estimate",
    "Gaussian",
    "Learned",
    "LeaveOneOut",
    "Marginals",
    "Mixture",
    "ParameterSummary",
    "Posterior",
    "Problem",
    "Reliability",
    "Sampler",
    "Status",
    "StudentT",
    "Study",
    "Summary",
    "TailRisk",
    "Uniform",
    "__version__",
    "adapt",
    "bayes_factor",
    "black_box",
    "derivative",
    "distributions",
    "estimators",
    "expectation",
    "finance",
    "integrate",
    "interop",
    "load_state",
    "noise",
    "optimizers",
    "paths",
    "posterior",
    "probability",
    "reliability",
    "replicate",
    "run",
    "run_sharded",
    "run_until",
    "samplers",
    "save_state",
    "tail_risk",
    "with_density",
]
