"""Run a script on the released jais, taken from git: `python -m experiments.release MODULE [ARGUMENTS]`."""

import io
import runpy
import subprocess
import sys
import tarfile
from pathlib import Path

COMMIT = "9bff802"
_ROOT = Path(__file__).parents[1]


def checkout() -> Path:
    """A folder that holds the release's package."""
    folder = _ROOT / "build" / f"release-{COMMIT}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT, "jais"], cwd=_ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def command(module: str, *arguments: str, released: bool) -> list[str]:
    """The command line of a script, on the release or on this tree."""
    return [sys.executable, "-m", *["experiments.release"] * released, module, *arguments]


if __name__ == "__main__":
    sys.path.insert(0, str(checkout()))
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
