"""The runs of one problem, in a process of their own so that the first call is a user's. It prints their rows."""

import argparse
import contextlib
import functools
import itertools
import math
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

import jax

from experiments.outside.cases import NO_ANSWER, Answer, Kind, Problem, kind_named
from experiments.outside.records import Record, write_rows
from experiments.tools import SEED, timed

LEAST_RUNS = 3
_PEER_SECONDS = 8  # At one budget. A slower peer gets fewer replications.


def runs(kind: Kind, problem: Problem, methods: list[str]) -> Iterator[Record]:
    @functools.cache
    def prepared(method: str, budget: int) -> Callable[[int], Answer]:
        return kind.METHODS[method](problem, budget)

    def answer(method: str, budget: int, seed: int) -> Answer:
        try:
            with contextlib.redirect_stdout(sys.stderr):
                return prepared(method, budget)(seed)
        except Exception:  # It counts against the method, and the other runs go on.
            traceback.print_exc()
            return Answer(math.nan, math.nan, status=NO_ANSWER)

    for method, budget in itertools.product(methods, kind.BUDGETS):
        spent = 0.0
        for count, seed in enumerate(range(SEED, SEED + kind.REPLICATIONS)):
            if method != "jais" and count >= LEAST_RUNS and spent > _PEER_SECONDS:
                break
            found, seconds = timed(functools.partial(answer, method, budget, seed))
            spent += seconds
            yield Record(problem.name, method, budget, seed, round(seconds, 4), found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind")
    parser.add_argument("problem")
    parser.add_argument("methods", nargs="+")
    parser.add_argument("--data", type=Path)
    flags = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    kind = kind_named(flags.kind)
    problem = next(each for each in kind.problems(flags.data) if each.name == flags.problem)
    for record in runs(kind, problem, flags.methods):
        write_rows(sys.stdout, [record])
        sys.stdout.flush()


if __name__ == "__main__":
    main()
