"""Adapters, for the `adapter=` of a one-call function. Build one once: each new one is compiled again."""

from jais.adapt.cross_entropy_rule import cross_entropy
from jais.adapt.mixture_rules import hard_mixture, mixture_em
from jais.adapt.moment_rule import moment_matching
from jais.adapt.natural_rule import natural_gradient
from jais.adapt.populations import population
from jais.adapt.rules import RuleAdapter
from jais.adapt.variance_rule import variance_minimization

__all__ = [
    "RuleAdapter",
    "cross_entropy",
    "hard_mixture",
    "mixture_em",
    "moment_matching",
    "natural_gradient",
    "population",
    "variance_minimization",
]
