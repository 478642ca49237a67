"""Samplers: each returns `init`, `step` and `estimate` for a problem."""

from jais.samplers.algorithm1 import algorithm1_as_printed, algorithm1_stopped
from jais.samplers.compose import Info, Rule, State, adaptive
from jais.samplers.cross_entropy_rule import cross_entropy
from jais.samplers.fixed_proposal import fixed

__all__ = [
    "Info",
    "Rule",
    "State",
    "adaptive",
    "algorithm1_as_printed",
    "algorithm1_stopped",
    "cross_entropy",
    "fixed",
]
