"""Targets and proposals."""

from jais.distributions.base import Distribution
from jais.distributions.continuous import Exponential, Gamma, Gumbel, LogNormal, Weibull
from jais.distributions.discrete import Bernoulli, Poisson
from jais.distributions.gaussian import Gaussian
from jais.distributions.inverse_cdf import InverseCDF
from jais.distributions.marginals import Marginals
from jais.distributions.mixture import Mixture, defensive_mixture
from jais.distributions.student_t import StudentT
from jais.distributions.uniform import Uniform

__all__ = [
    "Bernoulli",
    "Distribution",
    "Exponential",
    "Gamma",
    "Gaussian",
    "Gumbel",
    "InverseCDF",
    "LogNormal",
    "Marginals",
    "Mixture",
    "Poisson",
    "StudentT",
    "Uniform",
    "Weibull",
    "defensive_mixture",
]
