"""The README's figure: `python -m experiments.published.adaptation`."""

import sys

import jax

import jais
import jais.plot
from experiments.published.figures import panels, save
from experiments.tools import SEED, print_table
from jais.finance import BlackScholes, European, closed_form
from jais.finance.pricing.comparison import payoff_problem


def main(quick: bool = False) -> None:
    terms = European(250.0, 1.0), BlackScholes(100.0, 0.05, 0.2)
    problem, truth = payoff_problem(*terms), float(closed_form(*terms))
    sampler = jais.samplers.cross_entropy(problem, 1024, min_scale=0.8)
    _, infos = jais.run(jax.random.key(SEED), sampler, sampler.init(jais.Gaussian(0.0, 1.0)), 12 if quick else 40)
    figure, (left, right) = panels(1, 2)
    jais.plot.proposals(problem, jax.tree.map(lambda leaf: leaf[:6], infos), limits=(-4, 8), ax=left)
    jais.plot.convergence(infos, truth, ax=right)
    save(figure, "adaptation")
    rows = [(step + 1, infos.estimate.value[step], truth) for step in (0, 5, 11)]
    print_table("A call struck at 2.5 times the spot", ("step", "estimate", "closed form"), rows)


if __name__ == "__main__":
    main("--quick" in sys.argv)
