import json
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

from jais.io.books.correlation import read_correlation
from jais.io.books.positions import read_book
from jais.io.messages import InputError, Notes
from jais.io.roles.fields import Fields
from jais.io.roles.hints import Hints

EXAMPLES = Path(__file__).parents[2] / "examples"
HEADER = "underlying,type,quantity,multiplier,spot,strike,maturity,volatility\n"
# The call and the put cancel the shares of B, which leaves 1,000 shares of A.
BOOK = (
    HEADER
    + "A,share,1000,,100,,,0.3\n<i>B,call,2,100,50,45,1,0.4\n<i>B,put,-2,100,50,45,1,0.4\n<i>B,share,-200,,50,,,\n"
)


@pytest.fixture
def book(x64, tmp_path):
    def run(text):
        (tmp_path / "book.csv").write_text(text)
        return read_book(Fields(tmp_path / "book.csv", Hints(), Notes(), book=True), skip_flagged=False)

    return run


def test_the_risk_of_a_share_beside_a_perfect_hedge(command, tmp_path):
    flags = ("--level", "99.9%", "--horizon-days", 73, "--correlation", 0.3, "--json")
    result = command("risk", BOOK, *flags, "-o", tmp_path / "out.csv", "--report", tmp_path / "out.html", "--strict")
    document = json.loads(result.out)
    deviation, z = 0.3 * np.sqrt(0.2), stats.norm.ppf(0.001)
    truths = {
        "value_at_risk": 1e5 * (1 - np.exp(deviation * z - deviation**2 / 2)),
        "expected_shortfall": 1e5 * (1 - stats.norm.cdf(z - deviation) / 0.001),
    }
    for name, truth in truths.items():
        assert abs(document[name]["value"] - truth) < 4 * document[name]["std_error"] < 0.01 * truth
    assert (result.code, document["value"]) == (0, pytest.approx(100_000 - 200 * 45))
    contributions = pl.read_csv(tmp_path / "out.csv")["contribution"]
    assert contributions[0] == pytest.approx(contributions.sum()) == document["expected_shortfall"]["value"]
    page = (tmp_path / "out.html").read_text()
    assert "<I>" not in page
    for words in ("&lt;I&gt;B", "Expected shortfall at 99.9%", "lognormal", "<img"):
        assert words in page


def test_a_skipped_row_is_never_silent(command):
    text = BOOK + "C,call,1,100,50,abc,1,0.4\n"
    result = command("risk", text, "--skip-flagged", "--strict")
    assert result.code == 1
    assert "Value at risk at 99.9%" in result.out
    assert "NOT the risk of the whole book" in result.out
    assert "line 6" in result.err


@pytest.mark.parametrize(
    ("extra", "flags", "words"),
    [
        ("C,call,1,100,50,abc,1,0.4\n", [], "line 6: the strike cannot be read"),
        ("BRK B,,100\n", [], "line 6"),
        (",share,1,,50,,,0.4\n", [], "no underlying"),
        ("a,call,1,100,101,90,1,0.4\n", [], "spot of 100.0, but 101.0 on line 6"),
        ("C,share,1,,50,,,\n", [], '"C" has no volatility'),
        ("C,share,1,,9,,,0.2\n", ["--correlation", "-0.9"], "correlation"),
        ("", ["--correlation", "absent.csv"], "--correlation: cannot read"),
        ("", ["--tails", "t:2"], "--tails"),
        ("", ["--spot-vol-correlation", "-0.5"], "needs --vol-of-vol"),
        ("", ["--spot", "Z=1"], '--spot names "Z"'),
        ("", ["--history", "absent.csv"], "--history: cannot read"),
        ("", ["--level", "99.9"], "--level"),
        ("", ["--horizon-days", "0"], "--horizon-days"),
    ],
)
def test_refusals(command, extra, flags, words):
    result = command("risk", BOOK + extra, *flags)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert words in result.err


def test_an_underlying_takes_the_volatility_of_its_share_or_its_nearest_option(book):
    underlyings = book((EXAMPLES / "positions.csv").read_text()).underlyings
    assert underlyings["volatility"].to_list() == [0.22, 0.45, 0.19, 0.9]
    assert (
        read_correlation(str(EXAMPLES / "correlation.csv"), underlyings["underlying"].to_list(), Notes())[0, 2] == 0.7
    )


def test_a_brokers_statement(book):
    result = book(
        "Positions as of 01/25/2024\nSymbol,Side,Qty,Mult,Mark,Div Yield,Security Type\n"
        'ZZ,Long,"1,500",,$100.00,2%,Equity\nZZ 01/24/2025 100.00 C,Short,3,100,$6.94,,Option\nAccount Total,,,,,,\n'
    )
    assert result.positions.select("type", "quantity", "multiplier").rows() == [("share", 1500, 1), ("call", -3, 100)]
    assert result.underlyings.rows() == [("ZZ", 100, 0, 0.02, pytest.approx(0.2, abs=1e-3), 4)]


@pytest.mark.parametrize(
    ("name", "cells", "words"),
    [("style", ("european", "digital"), "only European"), ("ccy", ("USD", "EUR"), "--fx CODE=X")],
)
def test_positions_that_cannot_be_added(book, name, cells, words):
    with pytest.raises(InputError, match=words):
        book(f"{name},{HEADER}" + "".join(f"{cell},A,call,1,100,50,45,1,0.4\n" for cell in cells))


@pytest.mark.parametrize(
    "text",
    [
        "1,0.5\n0.5,1\n",
        "1;0,5\n0,5;1\n",
        "b\tc\ta\n1\t0.1\t0.5\n0.1\t1\t0.2\n0.5\t0.2\t1\n",
        "Correlations\nticker,C,B,A\nC,100%\nB,10%,100%\nA,20%,50%,100%\n",
        ",A,B\nB,0.5,1\nA,1,0.5\n",
        "Sector,Ticker,A US Equity,B US Equity,Note\nTech,A US Equity,1,0.5,x\nOil,B US Equity,n/a,1,\n",
    ],
)
def test_correlation_files(tmp_path, text):
    (tmp_path / "matrix").write_text(text)
    assert read_correlation(str(tmp_path / "matrix"), ["A", "B"], Notes()).tolist() == [[1, 0.5], [0.5, 1]]


@pytest.mark.parametrize(
    ("text", "words"),
    [("1,0.5\n", "not square"), ("1\n", "2 underlyings"), ("1,x\nx,1\n", r"\(1, 2\)"), ("A,C\n1,0\n0,1\n", '"B"')],
)
def test_faults_in_a_correlation_file_are_named(tmp_path, text, words):
    (tmp_path / "matrix").write_text(text)
    with pytest.raises(InputError, match=words):
        read_correlation(str(tmp_path / "matrix"), ["A", "B"], Notes())


def test_a_statement_on_screen_in_a_workbook_and_with_a_desks_risks(command, tmp_path):
    books, flags = Path(__file__).parents[1] / "io" / "books", ("--date", "2026-03-20", "--correlation", 0.4)
    text = (books / "descriptions.csv").read_text().replace("CASHX**", "{=CASH()}")
    result = command("risk", text, *flags, "-o", tmp_path / "out.xlsx", "--strict")
    for words in ("24,048.00", "5 of 5 stated values agree", "cash delta", "likeliest way to lose 3,31"):
        assert words in result.out
    assert (result.code, "vega risk is left out" in result.err) == (0, True)
    sheets = pl.read_excel(tmp_path / "out.xlsx", sheet_id=0)
    assert sheets["positions"].select("symbol", "contribution").row(0) == ("{=CASH()}", 0)
    assert sheets["positions"]["contribution"].sum() == pytest.approx(3653, rel=2e-3)
    assert b"<f" not in zipfile.ZipFile(tmp_path / "out.xlsx").read("xl/worksheets/sheet1.xml")
    d = (np.log(52 / 50) + 0.25**2 * 91 / 730) / (0.25 * np.sqrt(91 / 365))
    assert sheets["underlyings"]["delta"][0] == pytest.approx(300 + 500 * stats.norm.cdf(-d), rel=1e-3)

    risks = "--vol-of-vol", "80%", "--spot-vol-correlation", -0.7, "--tails", "t:4", "--budget", 2**14
    document = json.loads(command("risk", text, *flags, *risks, "--json").out)
    assert document["value_at_risk"]["value"] > 1.5 * 3312
    assert document["underlyings"][0]["scenario_volatility"] > 0.3
    assert not document["warnings"]


def test_a_future_in_another_currency_beside_cash(command):
    text = "Symbol,Asset Class,Quantity,Multiplier,Price,Ccy\nIDXM6,FUT,2,50,5000,EUR\nUSD,CASH,40000,1,1,USD\n"
    flags = "--fx", "EUR=1.1", "--rate", 0.05, "--volatility", "idxm6=20%", "--json", "--budget", 2**14
    document, deviation = json.loads(command("risk", text, *flags).out), 0.2 * np.sqrt(10 / 365)
    truth, found = 550_000 * -np.expm1(deviation * stats.norm.ppf(0.001) - deviation**2 / 2), document["value_at_risk"]
    assert abs(found["value"] - truth) < 4 * found["std_error"] < 0.002 * truth
    assert (document["value"], document["underlyings"][0]["delta"]) == pytest.approx((40_000, 100))
