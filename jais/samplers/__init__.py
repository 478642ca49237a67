"""Samplers, which return `init`, `step` and `estimate` for a problem, and the methods that go with them."""

from jais.samplers.algorithm1 import algorithm1_as_printed, algorithm1_stopped
from jais.samplers.comparison import Replications, compare
from jais.samplers.compose import Info, Rule, State, adaptive
from jais.samplers.conditioning import rao_blackwellized
from jais.samplers.cross_entropy_rule import cross_entropy
from jais.samplers.draws import Draws
from jais.samplers.fixed_proposal import fixed
from jais.samplers.guide import Guide
from jais.samplers.laplace_proposal import Laplace, laplace
from jais.samplers.mixture_rules import evenly_spread, hard_mixture, hard_mixture_as_printed, mixture_em
from jais.samplers.moment_rule import moment_matching
from jais.samplers.natural_rule import natural_gradient
from jais.samplers.populations import mcmc_driven, population
from jais.samplers.recycling import amis
from jais.samplers.rejection_sampling import Rejection, rejection
from jais.samplers.variance_rule import variance_minimization, variance_minimization_as_printed

__all__ = [
    "Draws",
    "Guide",
    "Info",
    "Laplace",
    "Rejection",
    "Replications",
    "Rule",
    "State",
    "adaptive",
    "algorithm1_as_printed",
    "algorithm1_stopped",
    "amis",
    "compare",
    "cross_entropy",
    "evenly_spread",
    "fixed",
    "hard_mixture",
    "hard_mixture_as_printed",
    "laplace",
    "mcmc_driven",
    "mixture_em",
    "moment_matching",
    "natural_gradient",
    "population",
    "rao_blackwellized",
    "rejection",
    "variance_minimization",
    "variance_minimization_as_printed",
]
