"""`jais price` on a file of every contract under every model: `python -m experiments.calibration.files --help`.

Rows come in groups whose sum is known in any model. Each row that has a closed form is checked against that too.
"""

import argparse
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from experiments.tools import SEED, print_table

SPOT, RATE, YIELD, FIXINGS = 100.0, 0.03, 0.01, 12
CONTRACTS = ("european", "american", "digital", "asset-or-nothing", "asian", "geometric-asian", "barrier", "weekly")
_HESTON = "--v0 0.04 --kappa 1.5 --theta 0.05 --xi 0.5 --rho -0.7"
_JUMPS = "--jump-rate 0.5 --jump-mean -0.1 --jump-std 0.15"
MODELS = {
    "black-scholes": "--volatility 0.25",
    "heston": _HESTON,
    "merton": f"--volatility 0.2 {_JUMPS}",
    "bates": f"{_HESTON} {_JUMPS}",
    "local-volatility": "--surface {folder}/surface.csv",
}
_SURFACE = "maturity,spot,volatility\n0,50,0.35\n0,100,0.25\n0,200,0.2\n2,50,0.3\n2,100,0.24\n2,200,0.21\n"
_WRONG = 4.5  # Standard errors. Of two thousand right checks with 31 degrees of freedom, 0.2 would pass it.


class Identity(NamedTuple):
    """The rows' prices times their signs sum to something from `low` to `high`."""

    rows: list[dict[str, Any]]
    signs: list[int]
    low: float
    high: float


def identity(contract: str, rng: np.random.Generator) -> Identity:
    """Two random rows of the contract, and any others that the identity needs."""
    strike, maturity = round(rng.uniform(85, 115), 2), round(rng.uniform(0.25, 1), 3)
    discount, forward = math.exp(-RATE * maturity), SPOT * math.exp((RATE - YIELD) * maturity)
    call = {"contract": contract, "type": "call", "spot": SPOT, "strike": strike, "maturity": maturity}
    call |= {"fixings": FIXINGS} if contract.endswith("asian") else {}
    put, plain = call | {"type": "put"}, call | {"contract": "european"}

    def equal(rows: list[dict[str, Any]], signs: list[int], total: float) -> Identity:
        return Identity(rows, signs, total, total)

    match contract:
        case "european":
            return equal([call, put], [1, -1], discount * (forward - strike))
        case "digital":
            return equal([call, put], [1, 1], discount)
        case "asset-or-nothing":
            return equal([call, put], [1, 1], discount * forward)
        case "asian":
            mean = SPOT * np.mean((forward / SPOT) ** (np.arange(1, FIXINGS + 1) / FIXINGS))
            return equal([call, put], [1, -1], discount * (mean - strike))
        case "geometric-asian":  # A box spread, since the mean itself depends on the model.
            higher = [row | {"strike": strike + 10} for row in (call, put)]
            return equal([call, put, *higher], [1, -1, -1, 1], 10 * discount)
        case "american":  # Exercise gains at most the interest on the strike, and the yield on the spot.
            gain = strike * (1 - discount) + SPOT - discount * forward
            return Identity([call, put, plain, plain | {"type": "put"}], [1, 1, -1, -1], 0.0, gain)
    barrier = call | {"contract": "barrier", "barrier": round(rng.uniform(80, 95), 2)}
    barrier |= {"fixings": 52} if contract == "weekly" else {}
    return equal([barrier | {"barrier_kind": kind} for kind in ("down-in", "down-out")] + [plain], [1, 1, -1], 0.0)


def priced(identities: Iterable[Identity], model: str, folder: Path, rtol: float) -> pl.DataFrame:
    """By the command, in a process of its own."""
    rows = [row for each in identities for row in each.rows]
    pl.DataFrame(rows, infer_schema_length=None).write_csv(folder / "input.csv")
    (folder / "surface.csv").write_text(_SURFACE)
    flags = [flag.format(folder=folder) for flag in MODELS[model].split()]
    flags += ["--model", model, f"--rate={RATE}", f"--dividend-yield={YIELD}", f"--rtol={rtol}"]
    line = [sys.executable, "-m", "jais", "price", folder / "input.csv", *flags, "-o", folder / "output.csv"]
    done = subprocess.run(line, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return pl.read_csv(folder / "output.csv", schema_overrides={"reference": pl.Float64}, infer_schema_length=None)


def misses(identities: Sequence[Identity], table: pl.DataFrame) -> np.ndarray:
    """In standard errors: of each identity, and of each row that has a closed form."""
    prices, errors = table["price"].to_numpy(), table["std_error"].to_numpy()
    found, start = [], 0
    for rows, signs, low, high in identities:
        own, start = slice(start, start + len(rows)), start + len(rows)
        total = prices[own] @ signs
        found.append((total - np.clip(total, low, high)) / np.linalg.norm(errors[own]))
    known = table.drop_nulls("reference")
    return np.abs([*found, *((known["price"] - known["reference"]) / known["std_error"])])


def rows(flags: argparse.Namespace) -> Iterator[tuple[object, ...]]:
    for model in flags.models:
        rng = np.random.default_rng(SEED)
        identities = [identity(contract, rng) for contract in CONTRACTS for _ in range(flags.rows // 2)]
        with tempfile.TemporaryDirectory() as folder:
            table = priced(identities, model, Path(folder), flags.rtol)
        found, flagged = misses(identities, table), int((table["status"] != "ok").sum())
        yield model, len(table), flagged, len(found), np.mean(found < 2), np.max(found), int(np.sum(~(found < _WRONG)))


def main() -> None:
    parser = argparse.ArgumentParser(description="Price a file of every contract under every model.")
    parser.add_argument("models", nargs="*", default=list(MODELS), help=f"of {', '.join(MODELS)}; by default all")
    parser.add_argument("--rows", type=int, default=20, help="of each contract, at least")
    parser.add_argument("--rtol", type=float, default=0.01)
    flags = parser.parse_args()
    header = "model", "rows", "flagged", "checks", "within 2 errors", "worst, in errors", "wrong"
    print_table(f"Every contract, at rtol {flags.rtol}", header, rows(flags))


if __name__ == "__main__":
    main()
