"""What the reader does where a file could be misread, and at its limits."""

import io

import pytest
import xlsxwriter

from jais.io.messages import InputError
from jais.io.tables import grid

HEADER = "type,spot,strike,maturity,volatility\n"
ROW = "call,100,100,1,0.2\n"
DATED = "type,spot,strike,date,expiry,volatility{}\ncall,100,100,01/02/2024,01/08/2024,0.2{}\n"


@pytest.mark.parametrize(
    ("text", "flag", "remedy", "row"),
    [
        (DATED.format("", ""), "--date-order", {"date_order": "dmy"}, (100, 100, 182, 0.2)),
        (
            HEADER + "call,100,100,1,5\n",
            "--unit volatility",
            {"units": {"volatility": "percent"}},
            (100, 100, 365, 0.05),
        ),
        (
            HEADER[:-1] + " (%)\n" + ROW,
            "--unit volatility",
            {"units": {"volatility": "fraction"}},
            (100, 100, 365, 0.2),
        ),
        (
            "type,s,k,date,expiry,iv\nc,95,90,25-01-02,25-01-17,20%\n",
            "year first",
            {"date_order": "ymd"},
            (95, 90, 15, 0.2),
        ),
        (
            "r,q," + HEADER + "5,0.2," + ROW,
            "--unit dividend_yield",
            {"units": {"dividend_yield": "percent"}},
            (100, 100, 365, 0.2),
        ),
        (HEADER + "call,100,100,45,0.2\n", "--unit maturity", {"units": {"maturity": "days"}}, (100, 100, 45, 0.2)),
        ("type;spot;strike;days;iv\nc;1.250;1.300;9;20%\n", "--decimal", {"decimal": ","}, (1250, 1300, 9, 0.2)),
        (HEADER + "call,52,50000,1,0.2\n", "--unit strike", {"units": {"strike": "thousandths"}}, (52, 50, 365, 0.2)),
        ("s,k,days,iv\n95,90,30d,20%\n", "--type", {"type": "call"}, (95, 90, 30, 0.2)),
        (
            "symbol,s,days,mark\nBTC-22MAR26-40000-C,40000,73,0.035671\n",
            "--unit market_price",
            {"units": {"market_price": "underlying"}},
            (40000, 40000, 73, 0.2),
        ),
        ("strike," + HEADER + "90," + ROW, "--column strike", {"columns": {"strike": "#1"}}, (100, 90, 365, 0.2)),
        ("Underlying: S&P 500\ntype,strike,days,iv\nc,90,9,20%\n", "--spot", {"spot": 95}, (95, 90, 9, 0.2)),
        ("type,s,k,expiry,iv\nc,95,90,2024-01-10,20%\n", "--date", {"date": "2024-01-01"}, (95, 90, 9, 0.2)),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(read, text, flag, remedy, row):
    with pytest.raises(InputError, match=flag):
        read(text)
    assert read(text, **remedy).rows == [("call", *row)]


@pytest.mark.parametrize(
    ("name", "cell", "days"),
    [("mid", "5.63", 182), ("mid", "1.02", 6), ("dte", "182", 182), ("symbol", "ZZ240108C00100000", 6)],
)
def test_other_columns_settle_day_or_month(read, name, cell, days):
    assert read(DATED.format("," + name, "," + cell)).rows[0][3] == days


def test_one_volatility_in_the_other_unit_is_flagged(read):
    assert read(HEADER + ROW * 2 + "call,100,100,1,20\n").status[2] == "volatility_looks_like_percent"
    assert read(HEADER + "call,100,100,1,20\n" * 2 + ROW).status[2] == "volatility_looks_like_fraction"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER + "call,100,2000,1,0.2\n", "other units"),
        ("mid," + HEADER + "797," + ROW, "other units"),
        (HEADER + "call,100,100,14,0.2\n", "read as years"),
        ("rate," + HEADER + "5," + ROW, "read as 5%"),
        ("dividend," + HEADER + "0.02," + ROW, "--column dividend_yield"),
        ("rate %," + HEADER + "0.05," + ROW, "--unit rate=fraction"),
        ("Spot: 100\nsymbol,type,strike,days,iv\nA,c,90,9,20%\nB,c,90,9,20%\n", "One spot"),
    ],
)
def test_warnings(read, text, words):
    assert words in read(text).notes


def test_a_rate_typed_in_percent(command):
    rows = "".join(f"put,3576.1,3575,0.139726,107.35,{rate}\n" for rate in (-0.618873, -0.00618873))
    result = command("price", "type,spot,strike,maturity,market_price,rate\n" + rows)
    assert "looks like a percentage" in result.err
    assert result.table["status"].to_list() == ["below_arbitrage_bound", "ok"]
    assert result.table["volatility"][1] == pytest.approx(0.199417, abs=1e-6)


def test_a_price_just_under_its_bound_and_a_volatility_of_600_percent(command):
    rows = "call,100.004,20,0.1,,80.00\ncall,100,100,0.1,6,\ncall,100,100,0.1,0.2,\ncall,100,100,0.1,600%,\n"
    table = command("price", HEADER[:-1] + ",market_price\n" + rows).table
    assert table["status"].to_list() == ["below_arbitrage_bound", "ok", "ok", "ok"]
    assert table["price"][1] == table["price"][3] == pytest.approx(65.72183, rel=4e-4)


def far_cell():
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        book.add_worksheet().write_row(1_000_000, 900, [1])
    return stream.getvalue()


REFUSED = {
    "second table": HEADER + ROW + "type,strike,spot,volatility,maturity\ncall,90,100,0.3,1\n",
    "1,000": HEADER + "," * 1000 + "\n",
    "10,000 characters": HEADER + "x" * 10_001 + "," + ROW,
    "cells": far_cell(),
    "xlsx": far_cell()[:500],
    "Parquet": b"PAR1 nothing PAR1",
    "puts on the side": "Spot: 100\ndays,mid,strike,mid\n9,1,90,11\n9,4,100,4\n9,11,110,1\n",
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals(read, words):
    with pytest.raises(InputError, match=words):
        read(REFUSED[words])


def test_the_limit_on_size(read, monkeypatch):
    monkeypatch.setattr(grid, "MAX_BYTES", len(HEADER + ROW))
    assert read(HEADER + ROW).status == ["ok"]
    with pytest.raises(InputError, match="larger than the limit"):
        read(HEADER + ROW + "\n")


def test_a_price_deep_in_the_money_is_no_sign_of_cents(read):
    result = read("type,spot,strike,days,iv,mid\ncall,100,5,30,0.2,95.4\ncall,100,4,30,0.2,96.3\n")
    assert result.status == ["ok", "ok"]
    assert "cents" not in result.notes


@pytest.mark.parametrize(
    ("date", "expiry", "flags", "days"),
    [
        ("2026-03-20 16:00", "2026-03-21 08:00:00", {}, 16 / 24),
        ("2026-03-20 4:00 PM EST", "2026-03-21T08:00:00Z", {}, 11 / 24),
        ("1774022400000", "1774080000", {}, 16 / 24),
        ("", "2026-03-20 16:00", {"date": "2026-03-20 10:00"}, 0.25),
        ("2026-03-20 16:00", "2026-03-21 00:00:00", {}, 1),
        ("2026-03-20 16:00", "2026-03-21", {}, 1),
        ("2026-03-20", "2026-03-21 08:00", {}, 1),
        ("20260320.0", "20260321.0", {}, 1),
    ],
)
def test_hours_count_where_both_times_have_them(read, date, expiry, flags, days):
    assert read(f"type,s,k,date,expiry,iv\nc,9,9,{date},{expiry},20%\n", **flags).rows[0][3] == round(days, 3)


def test_a_timestamp_gives_the_flags_date_its_hour(read):
    text = "type,s,k,timestamp,expiry,iv\nc,9,9,20/03/2026 20:00,21/03/2026 08:00,20%\n"
    assert read(text, date="2026-03-20").rows[0][3] == 0.5
