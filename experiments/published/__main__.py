"""Every published experiment: `python -m experiments.published`. Figures go to build/experiments."""

import subprocess
import sys

SCRIPTS = (
    "adaptation",
    "phases",
    "slides",
    "slides_options",
    "fundamentals",
    "lecture",
    "note",
    "metropolis",
    "paper",
    "closed_loop",
    "asian_ratios",
)

if __name__ == "__main__":
    for name in SCRIPTS:
        subprocess.run([sys.executable, "-m", f"experiments.published.{name}", *sys.argv[1:]], check=True)
