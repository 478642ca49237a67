"""Asian calls against the best published variance ratios: `python -m experiments.published.asian_ratios [--quick]`."""

import sys

import jax

from experiments.problems.tuning.options import VARIANCE_RATIOS, ratio_quote
from experiments.tools import SEED, geometric_mean, print_table
from jais.finance import price


def main(quick: bool = False) -> None:
    jax.config.update("jax_enable_x64", True)
    rows, key, budget = [], jax.random.key(SEED), 2**14 if quick else 2**18
    for *terms, published in VARIANCE_RATIOS[: 1 if quick else None]:
        quote = ratio_quote(*terms)
        plain, default = (price(key, *quote.terms(), budget=budget, method=method) for method in ("plain", "adaptive"))
        ratio = float(plain.std_error**2 * plain.num_evaluations / (default.std_error**2 * default.num_evaluations))
        rows.append((quote.name, str(default), published, ratio, ratio / published))
    last = ("geometric mean", "", "", "", geometric_mean([row[-1] for row in rows]))
    header = ("option", "price", "published VRF", "VRF", "ratio")
    print_table(f"{budget:,} paths, adaptation included", header, [*rows, last])


if __name__ == "__main__":
    main("--quick" in sys.argv)
