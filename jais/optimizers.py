"""Pieces for `samplers.natural_gradient` that work with any optax optimiser."""

from jais.samplers.natural_steps import onto_ball, onto_box, robbins_monro, scale_by_metric

__all__ = ["onto_ball", "onto_box", "robbins_monro", "scale_by_metric"]
