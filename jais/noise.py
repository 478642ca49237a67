"""Sources of noise for samplers."""

from jais.core.noise import Antithetic, Independent, Noise, Stratified, Systematic
from jais.core.sobol import Sobol

__all__ = ["Antithetic", "Independent", "Noise", "Sobol", "Stratified", "Systematic"]
