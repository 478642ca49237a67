"""Exercise, and the flags of the models."""

import numpy as np
import pytest

from jais.finance import BlackScholes, Curve, European, closed_form
from jais.io import read_quotes

PUT = "type,spot,strike,maturity,rate\nput,100,100,0.25,0.05\n"


@pytest.mark.long
def test_each_rows_exercise_is_honoured_and_named(command):
    rows = ["put,60,9.12551,American", "put,60,9.12551,E", "put,60,9.12551,", "call,52,6.4147,A", "put,60,9,Bermudan"]
    file = "maturity,type,strike,mid,style\n" + "".join(f"1,{row}\n" for row in rows)
    table = command("price", file, "--spot", 52, "--rate", 0.05, "--exercise", "american").table
    assert table.columns[-2:] == ["contract", "exercise"]
    assert table["exercise"].to_list() == ["american", "european", "american", "american", None]
    assert table["status"].to_list() == ["ok"] * 4 + ["unsupported_exercise"]
    np.testing.assert_allclose(table["volatility"].gather([0, 2, 3]), 0.25, rtol=1e-4)
    assert table["volatility"][1] > 0.27
    assert ((table["price"] - table["market_price"]).abs() < 4 * table["std_error"])[:4].all()
    # A call without a yield is never exercised early, and takes the European's quicker way.
    assert table["evaluations"][3] < 1000


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("type,strike\nAmerican Put,1\nput,1\n", [True, False]),
        ("contract,type,strike\namerican,put,1\ndigital,put,1\n", [True, False]),
        (
            "American-style options\ncontract,type,strike,exercise\n,put,1,\n,put,1,European\ndigital,put,1,\n",
            [True, False, False],
        ),
    ],
)
def test_other_ways_to_say_american(x64, tmp_path, text, expected):
    lines = [
        line + (",spot,maturity" if "strike" in line else ",1,1" if "," in line else "") for line in text.splitlines()
    ]
    (tmp_path / "file.csv").write_text("\n".join(lines))
    assert (read_quotes(tmp_path / "file.csv", volatility=0.2)["exercise"] == "american").to_list() == expected


def test_merton(command):
    jumps = "--jump-rate", 0.1, "--jump-mean", -0.9, "--jump-std", 0.45
    row = command("price", PUT, "--model", "merton", "--volatility", 0.15, *jumps, "--rtol", 0.01).table.row(
        0, named=True
    )
    assert row["reference"] == pytest.approx(3.149026)
    assert abs(row["price"] - 3.149026) < 4 * row["std_error"]


@pytest.mark.long
def test_a_surface_with_a_curve_and_a_dividend(command, tmp_path):
    (tmp_path / "surface.csv").write_text("maturity,spot,volatility\n0,1,20%\n0,500,20%\n1,500,20%\n1,1,20%\n")
    market = "--column", "rate=", "--zero-rate", "0.1=2%", "--zero-rate", "1=0.05", "--dividend", "0.2=3"
    found = command("price", PUT, "--model", "local-volatility", "--surface", tmp_path / "surface.csv", *market).table
    model = BlackScholes(100, Curve([0.1, 1], [0.02, 0.05]), 0.2, dividends=[(0.2, 3)])
    assert abs(found["price"][0] - closed_form(European(100, 0.25, False), model)) < 4 * found["std_error"][0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--jump-rate", 1], "--jump-rate does not apply"),
        (["--model", "merton", "--volatility", 0.2], "pass --jump-rate"),
        (["--model", "local-volatility"], "needs --surface"),
        (["--dividend", "3"], "YEARS=NUMBER"),
        (["--dividend", "0.5=-1"], "must not be negative"),
        (["--zero-rate", "1=5"], "looks like a percentage"),
        (["--zero-rate", "1=5%"], "--column rate="),
    ],
)
def test_flags_that_cannot_be_used(command, flags, words):
    found = command("price", PUT, *flags)
    assert (found.code, words in found.err) == (2, True), found.err


def test_a_surface_with_a_gap_is_refused(command, tmp_path):
    (tmp_path / "surface.csv").write_text("maturity,spot,volatility\n0,1,0.2\n0,500,0.2\n1,500,0.2\n")
    assert (
        "one row for each pair"
        in command("price", PUT, "--model", "local-volatility", "--surface", tmp_path / "surface.csv").err
    )


@pytest.mark.long
def test_float32(command):
    found = command("price", PUT, "--volatility", 0.2, "--precision", "float32")
    row = found.table.row(0, named=True)
    assert "float32" in found.err
    assert 1e-7 < row["std_error"] / row["price"] < 1e-4
    assert abs(row["price"] - 3.3727772) < 4 * row["std_error"]
    book = "type,spot,quantity,volatility\nshare,100,1,0.2\n"
    assert command("risk", book, "--precision", "float32", "--budget", 4096, "--strict").code == 0
