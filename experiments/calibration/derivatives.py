"""Do the error bars of derivatives cover? `python -m experiments.calibration.derivatives --help`."""

import argparse
import re
from collections.abc import Iterator

import jax
import numpy as np

import jais
from experiments.problems.derivatives import FAMILIES
from experiments.tools import SEED, print_table


def outcomes(task: str, count: int) -> Iterator[tuple[str, float, bool, bool, float]]:
    """For each case: its family, the relative error, whether it is covered and `ok`, and the error in its own units."""
    for index in range(count):
        family = FAMILIES[task][index % len(FAMILIES[task])]
        case, key = family(np.random.default_rng([SEED, index])), jax.random.fold_in(jax.random.key(SEED), index)
        found = jais.derivative(lambda number, case=case, key=key: case.solve(key, number), case.at)
        (low, high), error = found.interval(), abs(float(found.value) - (truth := case.truth))
        yield family.__name__, error / abs(truth), bool(low <= truth <= high), bool(found.ok), error / found.std_error


def summary(name: str, found: list[tuple[str, float, bool, bool, float]]) -> tuple[object, ...]:
    errors, covered, ok, sizes = np.array([each[1:] for each in found], float).T
    return name, len(found), np.median(errors), np.mean(covered[ok > 0]), int(np.sum(ok == 0)), np.max(sizes)


def rows(flags: argparse.Namespace) -> Iterator[tuple[object, ...]]:
    for task in filter(re.compile(flags.tasks).search, FAMILIES):
        found = list(outcomes(task, flags.count))
        yield summary(f"`{task}`", found)
        for name in dict.fromkeys(each[0] for each in found if flags.families):
            yield summary(name, [each for each in found if each[0] == name])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Random cases with a known derivative, at the default budgets.")
    parser.add_argument("tasks", nargs="?", default="", help="a pattern")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--families", action="store_true", help="add a row for each")
    header = "task", "cases", "median error", "coverage", "flagged", "worst, in standard errors"
    print_table("Derivatives", header, rows(parser.parse_args()))
