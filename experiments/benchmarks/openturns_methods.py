"""OpenTURNS's sampling methods, each held to about a budget."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

METHODS = ("cross-entropy", "NAIS", "subset", "FORM, then importance sampling", "directional")
OVERRUN = 1.5  # Most of them cannot stop on a budget. One that spends this much of it gives no answer.
_MAX_NAIS_BLOCK = 2000  # Its kernel estimate costs the square of this.

ot.Log.Show(ot.Log.NONE)


def error_of(
    method: str, margins: Callable[[np.ndarray], Any], inputs: list[Any], truth: float, budget: int, seed: int
) -> float:
    """The relative error of P(margin <= 0), or NaN. The truth tells a method how many levels share the budget."""
    spent = 0

    def counted(points: Any) -> np.ndarray:
        nonlocal spent
        spent += len(points)
        if spent > OVERRUN * budget:
            raise RuntimeError("over budget")
        return np.asarray(margins(np.asarray(points)))[:, None]

    law = ot.JointDistribution(inputs)
    function = ot.PythonFunction(len(inputs), 1, func_sample=counted)
    if method == "NAIS":  # It takes no bounded inputs.
        function = ot.ComposedFunction(function, law.getInverseIsoProbabilisticTransformation())
        law = ot.Normal(len(inputs))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.Less(), 0.0)
    levels = math.ceil(-math.log10(truth))
    size = budget // (levels if method == "subset" else min(levels, math.ceil(levels / 2) + 1)) // 10 * 10
    ot.RandomGenerator.SetSeed(seed)
    try:
        if method == "directional":
            algorithm, size = ot.DirectionalSampling(event), 1
            algorithm.setStopCallback(lambda: spent >= budget)
        elif method.startswith("FORM"):
            algorithm = ot.PostAnalyticalImportanceSampling(_design_point(event, law))
            size = max(budget - spent, 1)
        elif method == "NAIS":
            algorithm, size = ot.NAIS(event, 0.1), min(size, _MAX_NAIS_BLOCK)
        elif method == "subset":
            algorithm = ot.SubsetSampling(event)
            algorithm.setConditionalProbability(0.1)
        else:
            algorithm = ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.1)
        algorithm.setBlockSize(size)
        algorithm.setMaximumOuterSampling(budget if method == "directional" else 1)
        algorithm.setMaximumCoefficientOfVariation(0.0)
        algorithm.run()
    except (RuntimeError, TypeError, ValueError):
        return math.nan
    return algorithm.getResult().getProbabilityEstimate() / truth - 1


def _design_point(event: Any, law: Any) -> Any:
    """By gradients, and without them where that fails."""
    for solver in (ot.AbdoRackwitz(), ot.Cobyla()):
        solver.setStartingPoint(law.getMean())
        solver.setMaximumCallsNumber(400)
        solver.setMaximumIterationNumber(30)
        solver.setMaximumConstraintError(1e-3)
        solver.setCheckStatus(False)
        try:
            search = ot.FORM(solver, event)
            search.run()
        except (RuntimeError, TypeError):
            continue
        return search.getResult()
    raise RuntimeError("no design point")
