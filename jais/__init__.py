"""Adaptive importance sampling in JAX."""

from jais import finance, noise, samplers
from jais._version import __version__
from jais.core.estimate import Estimate
from jais.core.loops import replicate, run, run_until
from jais.core.problem import Problem
from jais.core.sampler import Sampler
from jais.core.status import Status
from jais.distributions.base import Distribution
from jais.distributions.gaussian import Gaussian
from jais.distributions.mixture import Mixture, defensive
from jais.distributions.student_t import StudentT
from jais.distributions.uniform import Uniform
from jais.estimators.quantiles import TailRisk
from jais.tasks.integrals import expectation, integrate
from jais.tasks.posterior import Posterior, posterior
from jais.tasks.probability import probability
from jais.tasks.tail_risk import tail_risk

__all__ = [
    "Distribution",
    "Estimate",
    "Gaussian",
    "Mixture",
    "Posterior",
    "Problem",
    "Sampler",
    "Status",
    "StudentT",
    "TailRisk",
    "Uniform",
    "__version__",
    "defensive",
    "expectation",
    "finance",
    "integrate",
    "noise",
    "posterior",
    "probability",
    "replicate",
    "run",
    "run_until",
    "samplers",
    "tail_risk",
]
