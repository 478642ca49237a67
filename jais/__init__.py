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

__all__ = [
    "Distribution",
    "Estimate",
    "Gaussian",
    "Mixture",
    "Problem",
    "Sampler",
    "Status",
    "StudentT",
    "__version__",
    "defensive",
    "finance",
    "noise",
    "replicate",
    "run",
    "run_until",
    "samplers",
]
