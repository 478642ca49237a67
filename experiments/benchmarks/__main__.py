"""Every benchmark, each in a process of its own: `python -m experiments.benchmarks --help`."""

import argparse
import os
import subprocess
import sys

NAMES = ["european", "paths", "far", "chains", "replications", "exercise", "agreement", "integrals", "smooth"]
NAMES += ["reliability", "derivatives", "dear", "beam", "portfolios", "evidence", "posteriors", "engine", "scale"]
NAMES += ["calibration"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Run jais and its peers side by side. Run nothing else meanwhile.")
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--options", help="a file for the European and scale benchmarks; by default made-up rows")
    parser.add_argument("--data", help="a folder with radiata_pine.csv and pima.csv")
    parser.add_argument("--surface", help="a file of volatilities to fit; by default made-up ones")
    flags = parser.parse_args()
    for name in flags.names:
        argument = {
            "european": flags.options,
            "scale": flags.options,
            "evidence": flags.data,
            "calibration": flags.surface,
        }.get(name)
        process = subprocess.Popen([sys.executable, "-m", f"experiments.benchmarks.{name}", *filter(None, [argument])])
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"The {name} benchmark failed.")
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"\nPeak memory, peers included: {megabytes:,.0f} MB.", flush=True)


if __name__ == "__main__":
    main()
