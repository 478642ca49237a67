from pathlib import Path

import numpy as np
import polars as pl
import pytest

import jais
from jais.core.files import atomic

ROOT = Path(__file__).parents[2]
HEADER = "symbol,type,spot,strike,maturity,volatility,market_price\n"
GOOD = "A,call,100,100,1,0.2,\n"
COLUMNS = (
    "row symbol type spot strike maturity volatility volatility_source market_price price std_error ci_low "
    "ci_high reference steps evaluations proposal_mean proposal_scale status contract exercise"
)


def test_it_prices_the_example(command):
    result = command("price", ROOT / "examples/options.csv", "--rate", "0.03")
    table = result.table
    assert (result.code, table.columns) == (0, COLUMNS.split())
    assert table["status"].to_list() == ["ok"] * 10 + ["expired", "below_arbitrage_bound"]
    good = table.head(10)
    assert (good["std_error"] <= 1e-4 * good["price"]).all()
    assert ((good["price"] - good["reference"]).abs() < 4 * good["std_error"]).all()
    for words in ("10 ok", "European", "rate is 0.03", "no evidence", "calendar days / 365"):
        assert words in result.err


def test_the_tradyflow_layout(command):
    text = (
        "Time,Sym,C/P,Exp,Strike,Spot,BidAsk,Orders,Vol,Prems,OI,Diff(%),ITM\n"
        "3/14/2024 15:07,AAA,Call,3/14/2025,100,100,10.4506,7,360,183.60K,4.07K,4.71,0\n"
        "3/15/2024 9:31,BBB,Put,3/15/2024,20,19.5,0.6,5,6.27K,1.2M,0,2.5,1\n"
    )
    table = command("price", text, "--rate", "5%").table
    assert table["status"].to_list() == ["ok", "expires_today"]
    assert table.row(0)[1:8] == ("AAA", "call", 100, 100, 1, pytest.approx(0.2, abs=1e-5), "implied")


def test_bad_rows_keep_their_place(command):
    rows = {
        "B,call,100,abc,1,0.2,": "malformed_strike",
        "C,swap,100,100,1,0.2,": "malformed_type",
        "D,put,-5,100,1,0.2,": "invalid_spot",
        "E,put,100,100,-1,0.2,": "expired",
        "F,call,100,100,1,,150": "above_arbitrage_bound",
        "G,call,100,100,1,,": "missing_volatility",
        "H,call,100,100,1,0.2,,7,8": "malformed_row",
        GOOD.strip(): "ok",
    }
    text = HEADER + "\n".join(rows)
    result = command("price", text)
    assert result.code == 0
    assert result.table["status"].to_list() == list(rows.values())
    assert result.table["price"][-1] == command("price", HEADER + GOOD).table["price"][0]
    assert command("price", text, "--strict").code == 1


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        ("", [], "empty"),
        (HEADER, [], "no rows"),
        (bytes(range(256)) * 9, [], "not a table"),
        ("a,b\n1,2\n", [], "no header"),
        ("type,strike,maturity,volatility\ncall,1,1,0.2\n", [], "--spot"),
        (Path("absent.csv"), [], "cannot read"),
        (HEADER + GOOD, ["--rtol", "0"], "--rtol"),
        (HEADER + GOOD, ["--budget", "3"], "--budget"),
        (HEADER + GOOD, ["--rate", "5"], "percentage"),
        (HEADER + GOOD, ["--date", "soon"], "--date"),
        (HEADER + GOOD, ["-o", "absent/out.csv"], "does not exist"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_unusable_input_gets_one_line(command, content, flags, words):
    result = command("price", content, *flags)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert words in result.err


def test_the_input_is_never_overwritten(command, tmp_path):
    source, link = tmp_path / "in.csv", tmp_path / "link.csv"
    source.write_text(HEADER + GOOD)
    link.symlink_to(source)
    assert command("price", source, "-o", link).code == 2
    assert source.read_text() == HEADER + GOOD


def test_an_interrupted_write_leaves_the_old_file_alone(tmp_path):
    def interrupted():
        with atomic(tmp_path / "out.csv") as stream:
            stream.write(b"half")
            raise KeyboardInterrupt

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]


def test_the_formats_agree_and_formulas_stay_text(command, tmp_path):
    tables = {}
    for suffix, read in (("csv", pl.read_csv), ("parquet", pl.read_parquet), ("json", pl.read_json)):
        command("price", HEADER + "=1+1" + GOOD[1:], "-o", tmp_path / f"out.{suffix}")
        tables[suffix] = read(tmp_path / f"out.{suffix}")
    assert len({table["price"][0] for table in tables.values()}) == 1
    assert [table["symbol"][0] for table in tables.values()] == ["'=1+1", "=1+1", "=1+1"]


def test_the_seed_decides_the_result(command):
    prices = [command("price", HEADER + GOOD, "--seed", seed).table["price"][0] for seed in (1, 1, 2)]
    assert prices[0] == prices[1] != prices[2]
    np.testing.assert_allclose(prices, 7.965567, rtol=4e-4)


def test_version(command):
    assert command("price", Path("--version")).out == f"jais {jais.__version__}\n"
