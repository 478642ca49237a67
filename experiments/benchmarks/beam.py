"""The manual's beam beside OpenTURNS's FORM: `python -m experiments.benchmarks.beam`."""

import math

import jax
import openturns as ot

import jais
from experiments.problems.tuning import beam
from experiments.tools import SEED, print_table, timed


def form() -> ot.FORMResult:
    names, ranks = list(beam.LAWS), ot.CorrelationMatrix(len(beam.LAWS))
    for (first, second), value in beam.RANK_CORRELATIONS.items():
        ranks[names.index(first), names.index(second)] = value
    marginals = (
        ot.Gumbel(1.2e3, 9e3),
        ot.Uniform(2.9, 3.1),
        ot.LogNormal(math.log(2.1e11), 0.06),
        ot.WeibullMin(6e-5, 14),
    )
    law = ot.JointDistribution(marginals, ot.NormalCopula(ot.NormalCopula.GetCorrelationFromSpearmanCorrelation(ranks)))
    function = ot.PythonFunction(len(names), 1, lambda x: [beam.margin(dict(zip(names, x, strict=True)))])
    solver = ot.Cobyla()
    solver.setStartingPoint(law.getMean())
    solver.setMaximumCallsNumber(10_000)
    solver.setMaximumAbsoluteError(1e-7)
    solver.setMaximumConstraintError(1e-9)
    search = ot.FORM(
        solver, ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.Less(), 0.0)
    )
    search.run()
    return search.getResult()


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    theirs, seconds = timed(form)
    ours, first = timed(lambda: jais.reliability(jax.random.key(SEED), beam.margin, beam.inputs(), budget=5000))
    points = ours.design_points[0].values(), theirs.getPhysicalSpaceDesignPoint()
    importances = ours.importance.values(), theirs.getImportanceFactors()
    columns = *([f"{x:.5g}" for x in point] for point in points), *([f"{x:.4f}" for x in each] for each in importances)
    header = ("input", "design point, jais", "OpenTURNS", "importance, jais", "OpenTURNS")
    print_table("A beam with correlated inputs", header, zip(beam.LAWS, *columns, strict=True))
    print(f"\njais: {ours.probability} in {first:.1f} s. FORM: {theirs.getEventProbability():.4g} in {seconds:.2f} s.")


if __name__ == "__main__":
    main()
