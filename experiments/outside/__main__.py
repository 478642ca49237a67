"""jais beside its peers on published problems: `python -m experiments.outside --help`."""

import argparse
import itertools
import math
import re
import subprocess
import sys
from pathlib import Path

from experiments import release
from experiments.outside import records
from experiments.outside.cases import KINDS, NO_ANSWER, Answer, Problem, kind_named
from experiments.outside.records import Record
from experiments.outside.report import print_efficiency, print_report, save_report
from experiments.outside.worker import LEAST_RUNS
from experiments.tools import ROOT, SEED

_TIME_LIMIT = 1800  # Seconds for one problem. A release may hang.


def measured(
    name: str, problem: Problem, methods: list[str], flags: argparse.Namespace, commit: str | None
) -> list[Record]:
    """A run that its process did not live to finish has no answer."""
    arguments = [name, problem.name, *methods, *[f"--data={flags.data}"] * bool(flags.data)]
    line = release.command("experiments.outside.worker", *arguments, commit=commit)
    try:
        printed = subprocess.run(line, cwd=ROOT, stdout=subprocess.PIPE, timeout=_TIME_LIMIT).stdout
    except subprocess.TimeoutExpired as stopped:
        printed = stopped.stdout or b""
    found = records.read_rows(printed.decode().splitlines())
    least = itertools.product(methods, kind_named(name).BUDGETS, range(SEED, SEED + LEAST_RUNS))
    lost = sorted(set(least) - {(record.method, record.budget, record.seed) for record in found})
    found += [Record(problem.name, *run, math.nan, Answer(math.nan, math.nan, status=NO_ANSWER)) for run in lost]
    return [record._replace(method=f"release {commit}") for record in found] if commit else found


def run_kind(name: str, problems: list[Problem], flags: argparse.Namespace) -> None:
    kind, path = kind_named(name), ROOT / "build" / "outside" / f"{name}.csv"
    methods = [method for method in kind.METHODS if re.search(flags.methods, method)]
    found = records.load(path) if flags.resume else []
    for problem in problems:
        if flags.resume and any(record.problem == problem.name for record in found):
            continue
        print(f"{name}: {problem.name}", file=sys.stderr, flush=True)
        for commit in release.COMMITS:
            found += measured(name, problem, ["jais"] if commit else methods, flags, commit)
        records.save(path, found)
    print_report(name.replace("_", " ").capitalize(), problems, found, kind.RELATIVE)
    save_report(f"outside-{name}".replace("_", "-"), problems, found, kind.RELATIVE)
    if baseline := getattr(kind, "BASELINE", None):
        print_efficiency(problems, found, baseline)


def main() -> None:
    parser = argparse.ArgumentParser(description="Run jais and its peers on published problems, with nothing beside.")
    parser.add_argument("kinds", nargs="*", default=KINDS, help=f"of {', '.join(KINDS)}; by default all")
    parser.add_argument("--data", type=lambda text: Path(text).resolve(), help="the folder of the posteriors' data")
    parser.add_argument("--development", action="store_true", help="leave out the held-out problems, as to tune")
    parser.add_argument("--only", default="", help="the problems whose names match this pattern")
    parser.add_argument("--methods", default="", help="those whose names match this pattern")
    parser.add_argument("--resume", action="store_true", help="keep the problems that the last run finished")
    flags = parser.parse_args()
    if unknown := set(flags.kinds) - set(KINDS):
        parser.error(f"there is no kind {unknown.pop()!r}")
    try:
        problems = {name: kind_named(name).problems(flags.data) for name in flags.kinds}
    except ValueError as error:
        parser.error(str(error))
    for name, each in problems.items():
        chosen = [one for one in each if re.search(flags.only, one.name) and not (one.held_out and flags.development)]
        if chosen:
            run_kind(name, chosen, flags)


if __name__ == "__main__":
    main()
