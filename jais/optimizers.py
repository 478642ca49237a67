"""Pieces for `samplers.natural_gradient` that work with any optax optimiser that needs only gradients."""

from jais.adapt.natural_rule import estimate_metric
from jais.adapt.natural_steps import onto_ball, onto_box, robbins_monro, scale_by_metric

__all__ = ["estimate_metric", "onto_ball", "onto_box", "robbins_monro", "scale_by_metric"]
