"""Run a script on a released jais, taken from git: `python -m experiments.release COMMIT MODULE [ARGUMENTS]`."""

import io
import json
import os
import runpy
import subprocess
import sys
import tarfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

RELEASES = ("9bff802", "1ddeb10")
FIRST = RELEASES[0]
# What the benchmarks measure in turn: the release that the environment names, if any, and then this tree.
COMMITS = (*filter(None, [os.environ.get("RELEASE")]), None)
_ROOT = Path(__file__).parents[1]


def checkout(commit: str) -> Path:
    """A folder that holds the release's package."""
    folder = _ROOT / "build" / f"release-{commit}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit, "jais"], cwd=_ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def command(module: str, *arguments: str, commit: str | None) -> list[str]:
    """The command line of a script, on a release or, for None, on this tree."""
    return [sys.executable, "-m", *(["experiments.release", commit] if commit else []), module, *arguments]


def measured(module: str, *arguments: str) -> list[Any]:
    """The JSON that a script prints in a new process, for each of `COMMITS`."""
    return [json.loads(subprocess.check_output(command(module, *arguments, commit=commit))) for commit in COMMITS]


def cells(measures: Iterable[Iterable[float]]) -> list[str]:
    """One row from a row for each of `COMMITS`, with cells such as "2.1 → 1.4"."""
    return [" → ".join(f"{float(f'{each:.3g}'):,g}" for each in column) for column in zip(*measures, strict=True)]


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in RELEASES:
        sys.exit(f"{__doc__} The releases are {', '.join(RELEASES)}.")
    sys.path.insert(0, str(checkout(sys.argv[1])))
    del sys.argv[:2]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
