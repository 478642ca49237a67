"""Figures from results. Each function draws on `ax`, or on a new pyplot figure, and returns the figure."""

from jais.plot.runs import comparison, convergence, drift, ess, proposals, weights
from jais.plot.tails import exceedance, loss_tail, regions

__all__ = ["comparison", "convergence", "drift", "ess", "exceedance", "loss_tail", "proposals", "regions", "weights"]
