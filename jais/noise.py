"""Sources of noise for samplers."""

from jais.core.noise import Antithetic, Independent, Noise, Stratified, Systematic, SystematicPool

__all__ = ["Antithetic", "Independent", "Noise", "Stratified", "Systematic", "SystematicPool"]
