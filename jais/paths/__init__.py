"""Diffusions on a time grid, and drifts that steer their paths."""

from jais.paths.bases import Basis, constant, cosine, piecewise_constant, polynomial, smooth_map
from jais.paths.diffusion import Diffusion
from jais.paths.drift import Drift
from jais.paths.feedback import Feedback, tents

__all__ = [
    "Basis",
    "Diffusion",
    "Drift",
    "Feedback",
    "constant",
    "cosine",
    "piecewise_constant",
    "polynomial",
    "smooth_map",
    "tents",
]
