"""Check a file from `jais price` by its closed forms: `python -m experiments.calibration.check_prices FILE`."""

import sys

import polars as pl

from experiments.tools import rms


def main(path: str) -> None:
    table = pl.read_csv(path, infer_schema_length=None).filter(pl.col("maturity") > 0)
    worst = (table["std_error"] / table["price"]).max()
    covered = table["reference"].is_between(table["ci_low"], table["ci_high"]).mean()
    error = rms((table["price"] / table["reference"] - 1).to_numpy())
    print(f"{len(table):,} rows: RMS error {error:.2g}, largest standard error {worst:.2g}, coverage {covered:.3f}")
    if not ((table["status"] == "ok").all() and worst <= 1e-4 and 0.92 <= covered <= 0.98):
        sys.exit("Expected every row ok, within 1e-4, and coverage from 0.92 to 0.98.")


if __name__ == "__main__":
    main(sys.argv[1])
