"""Estimators and diagnostics for plain arrays of draws and log weights."""

from jais.estimators.arrays import control_variates, log_evidence, plain, self_normalized
from jais.estimators.diagnostics import effective_sample_size, max_weight, pareto_k, pareto_smooth, perplexity
from jais.estimators.mixture_weights import per_component_log_weights, whole_mixture_log_weights
from jais.estimators.quantiles import TailRisk, tail_risk
from jais.estimators.resampling import systematic_resample

__all__ = [
    "TailRisk",
    "control_variates",
    "effective_sample_size",
    "log_evidence",
    "max_weight",
    "pareto_k",
    "pareto_smooth",
    "per_component_log_weights",
    "perplexity",
    "plain",
    "self_normalized",
    "systematic_resample",
    "tail_risk",
    "whole_mixture_log_weights",
]
