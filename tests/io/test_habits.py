"""Made-up files, each with a habit of a real export that a reader could get wrong."""

import io
import json
import re
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from jais.io import InputError, read_positions, read_quotes, write_table

HABITS = Path(__file__).with_name("habits")
pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture
def read(tmp_path):
    """What a reader gives for a habit's name or a file's content, and its warnings as one text."""

    def run(reader, source, **keywords):
        path = HABITS / f"{source}.csv" if isinstance(source, str) and "\n" not in source else tmp_path / "file"
        if path.name == "file":
            path.write_bytes(source.encode() if isinstance(source, str) else source)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = reader(path, **keywords)
        return found, " ".join(str(each.message) for each in caught)

    return run


@pytest.fixture
def risk(command):
    def run(name, flags=""):
        done = command("risk", HABITS / f"{name}.csv", "--json", *flags.split())
        assert done.code == 0, done.err
        return json.loads(done.out)

    return run


@pytest.mark.parametrize(
    ("name", "flags", "value", "value_at_risk"),
    [
        ("futures-option-multiplier", "--multiplier 100 --multiplier /ZNM7=1000", -1120, 7201),
        ("symbol-slash-cusip", "--date 2027-03-15 --spot ACME=50 --volatility 0.3", None, 1749),
        ("one-name-history-book", f"--history {HABITS / 'one-name-history.csv'}", None, 15_647),
        ("one-name-history-book", f"--history acme={HABITS / 'one-name-history.csv'}", None, 15_647),
        ("closed-rows", "--date 2027-03-15 --volatility 0.3", 5000, 716.6),
        ("worthless-share", "--volatility 0.3", 5000, 716.6),
        ("treasury-bill", "--date 2026-03-20 --volatility 0.3", 24_800, 716.6),
        ("undated-lot", "--volatility 0.3", 10_000, None),
        ("broker-equity-footer", "--strict", 900, None),
    ],
)
def test_a_book_has_the_risk_of_its_mended_form(risk, name, flags, value, value_at_risk):
    found = risk(name, flags)
    assert value is None or found["value"] == pytest.approx(value)
    assert value_at_risk is None or found["value_at_risk"]["value"] == pytest.approx(value_at_risk, rel=1e-3)
    assert ("bills count as cash" in " ".join(found["assumptions"])) == (name == "treasury-bill")


def test_one_multiplier_does_not_serve_a_future_s_option(read):
    for given in (100, None):
        with pytest.raises(InputError, match="--multiplier /ZNM7=X"):
            read(read_positions, "futures-option-multiplier", multiplier=given)


def test_a_row_whose_cells_have_shifted_is_flagged(read):
    with pytest.raises(InputError, match=r"line 5: .* in the wrong columns"):
        read(read_positions, "shifted-cash", volatility=0.3)
    assert read(read_positions, "shifted-cash", volatility=0.3, skip_flagged=True)[0].portfolio.quantity.tolist() == [
        100
    ]


@pytest.mark.parametrize(("name", "mark"), [("value-at-mark-price-at-last", 0.39), ("value-at-mark-refused", 0.265)])
def test_a_value_at_the_mark_shows_a_stale_price_and_no_odd_multiplier(read, name, mark):
    book, warned = read(read_positions, name)
    assert book.positions.select("multiplier", "market_price").row(1) == pytest.approx((100, mark))
    assert "stale" in warned


def test_a_dutch_export(read):
    book, _ = read(read_positions, "dutch-options", spot=1000, date="2027-03-15")
    rows = book.positions.select("underlying", "type", "quantity", "strike", "multiplier", "currency").rows()
    assert rows == [("OXYZ", "call", -2, 1050, 5, "EUR"), ("OXYZ", "put", 3, 950, 5, "EUR")]
    assert book["maturity"].to_list() == [32 / 365] * 2


@pytest.mark.parametrize(
    "header",
    [
        "Basiswert;Typ;Stück;Kassakurs;Ausübungspreis;Fälligkeit;Kurs;Kontraktgröße",
        "Onderliggende;Soort;Aantal;Koers onderliggende waarde;Uitoefenprijs;Expiratie;Slotkoers;Contractgrootte",
        "Sous-jacent;Type;Quantité;Cours du sous-jacent;Prix d'exercice;Échéance;Dernier cours;Quotité",
        "Subyacente;Tipo;Cantidad;Precio del subyacente;Precio de ejercicio;Vencimiento;Último;Multiplicador",
    ],
)
def test_headers_in_other_languages(read, header):
    book, warned = read(read_positions, f"{header}\nZZ;Put;-3;1.200,5;1.250;18.03.2024;93,25;10\n", date="2024-01-05")
    names = "underlying", "type", "quantity", "spot", "strike", "maturity", "market_price", "multiplier"
    assert (book.positions.select(names).row(0), warned) == (("ZZ", "put", -3, 1200.5, 1250, 0.2, 93.25, 10), "")


def test_hours_come_from_whichever_column_has_them(command, read):
    table = command("price", HABITS / "hours-in-other-columns.csv").table
    np.testing.assert_allclose(table["price"], [6.8198, 18.0422], rtol=2e-4)
    np.testing.assert_allclose(table["maturity"] * 365 * 24, [4, 28], rtol=1e-9)
    local_and_epoch = "type,s,k,iv,quote_date,quote_readtime,expiry,expire_unix{}\nc,9,9,20%,2016-01-04,"
    for name, cell in (("", ""), (",quote_unixtime", ",1451941200")):
        text = f"{local_and_epoch.format(name)}2016-01-04 16:00,2016-01-08,1452286800{cell}\n"
        assert read(read_quotes, text)[0]["maturity"][0] == pytest.approx(4 / 365)
    only_days = "type,s,k,date,expiry,dte,iv\nc,9,9,2027-03-15,2027-03-15,0.25,20%\n"
    assert read(read_quotes, only_days)[0]["maturity"][0] == 0.25 / 365


@pytest.mark.parametrize(
    ("date", "expiry", "hours"),
    [
        ("2026-01-16 15:00 UTC", "2026-01-16 16:00 ET", 6),
        ("2026-07-16 15:00 UTC", "2026-07-16 4:00 PM America/New_York", 5),
        ("2026-01-16 15:00 UTC+2", "2026-01-16 16:00 GMT", 3),
        ("2026-01-16 15:00 IST", "2026-01-16 16:00 IST", 1),
        ("2026-01-16 15:00 UTC", "2026-01-16 16:00 IST", None),
    ],
)
def test_time_zones(read, date, expiry, hours):
    text = (
        (HABITS / "time-zone.csv")
        .read_text()
        .replace("2026-01-16 15:00 UTC", date)
        .replace("2026-01-16 16:00 ET", expiry)
    )
    row = read(read_quotes, text)[0].row(0, named=True)
    assert row["status"] == ("ok" if hours else "unknown_time_zone")
    assert not hours or row["maturity"] * 365 * 24 == pytest.approx(hours)


def test_a_chain_s_terms(read):
    quotes, _ = read(read_quotes, "option-on-future", date="2026-03-20", rate=0.04)
    np.testing.assert_allclose(quotes["volatility"], 0.184, atol=5e-4)
    quotes, warned = read(read_quotes, "ex-dividend-date", date="2026-03-20")
    assert quotes.select("maturity", "status").row(0) == (273 / 365, "ok")
    assert '2026-05-11 by "Ex-Date"' in warned
    quotes, _ = read(read_quotes, "days-named-expiry", type="call", spot=100)
    np.testing.assert_allclose(quotes["volatility"], 0.2, atol=0.004)
    assert "several dates" in read(read_quotes, "one-spot-many-dates", spot=100)[1]


def test_an_adjusted_contract_waits_for_its_deliverable(read):
    assert read(read_quotes, "adjusted-root", spot=20, date="2026-03-20")[0]["status"].to_list() == [
        "ok",
        "adjusted_contract",
    ]
    quotes, _ = read(read_quotes, "adjusted-root", spot={"": 20, "BOLT1": 5}, date="2026-03-20")
    assert quotes["volatility"][0] == pytest.approx(quotes["volatility"][1])


def test_a_weekend_s_quotes_and_volatilities_that_do_not_fit_them(read):
    text = (
        'ZZ INDEX,Last: 4700.00\n"Date: January 7, 2024 at 10:52 AM EST"\n'
        "Expiration Date,Calls,Bid,Ask,IV,Strike,Puts,Bid,Ask,IV\n"
        "Mon Jan 08 2024,ZZ240108C04700000,14.9,15.1,0.088,4700,ZZ240108P04700000,14.9,15.1,0.088\n"
    )
    assert all(words in read(read_quotes, text)[1] for words in ("is a Sunday", "far from the file's own quotes"))
    assert read(read_quotes, text.replace("January 7", "January 5"))[1] == ""


@pytest.mark.parametrize(
    ("name", "cell", "status"),
    [
        ("type", "put", "conflicting_type"),
        ("strike", "110", "conflicting_strike"),
        ("strike", "100000", "ok"),
        ("expiry", "2026-07-17", "conflicting_expiry"),
        ("expiry", "2026-06-18", "ok"),
        ("dte", "30", "conflicting_maturity"),
        ("dte", "63", "ok"),
        ("maturity", "1", "conflicting_maturity"),
        ("maturity", "0.25", "ok"),
    ],
)
def test_a_row_whose_witnesses_disagree_is_flagged(read, name, cell, status):
    quotes, warned = read(read_quotes, f"symbol,spot,iv,date,{name}\nA260619C00100000,100,0.2,2026-03-20,{cell}\n")
    assert (quotes["status"][0], "two ways" in warned) == (status, status != "ok")
    assert status != "ok" or quotes.select("strike", "maturity").row(0) == pytest.approx((100, 0.25), rel=0.015)


def test_a_flag_s_date_comes_before_an_export_s_count_of_days(read):
    quotes, warned = read(read_quotes, "symbol,spot,iv,dte\nA260619C00100000,100,0.2,120\n", date="2026-03-20")
    assert (quotes.select("maturity", "status").row(0), "two ways" in warned) == ((91 / 365, "ok"), True)


def test_a_column_is_known_by_its_values(read):
    quotes, _ = read(read_quotes, "Leg,s,k,t,iv\nCall,9,9,1,20%\nP,9,9,1,20%\n")
    assert quotes["type"].to_list() == ["call", "put"]
    quotes, _ = read(read_quotes, "Thing,s,iv\nA260619P00009000,9,20%\n", date="2026-03-20")
    assert quotes.select("type", "strike").row(0) == ("put", 9)


def test_a_terminal_s_share_and_option_are_on_one_underlying(read):
    text = "Security,Position,PX_LAST\nACME US Equity,100,50\nACME US 06/19/26 P50 Equity,1,3\n"
    book, _ = read(read_positions, text, date="2026-03-20", multiplier=100, rate={"ACME US Equity": 0.01})
    assert book.positions.select("underlying", "spot").rows() == [("ACME", 50)] * 2


def test_futures_by_their_codes_and_in_parts_of_a_point(read):
    rows = "ZNM7,2,110'165,,,\n/ZCN7,1,450'2,,,\nESM7 Index,1,6100.25,,,\nZNM7,-1,0'24,Put,109,30\n"
    sizes = {"ZNM7": 1000, "/ZCN7": 50, "ESM7": 50}
    book, _ = read(read_positions, "Symbol,Qty,Mark,Put/Call,Strike,DTE\n" + rows, multiplier=sizes, volatility=0.2)
    assert book["type"].to_list() == ["future"] * 3 + ["put"]
    assert book["market_price"].to_list() == [110 + 16.5 / 32, 450.25, 6100.25, 24 / 64]


def test_a_dividend_rate_may_be_cash_and_vix_follows_a_future(read):
    text = "type,s,k,t,iv,dividendRate\nc,200,200,1,20%,1.04\n"
    with pytest.raises(InputError, match="dividend_yield=cash"):
        read(read_quotes, text)
    assert read(read_quotes, text, units={"dividend_yield": "cash"})[0]["dividend_yield"][0] == pytest.approx(0.0052)
    quotes, warned = read(read_quotes, "symbol,s,iv\nVIX260617C00020000,19,90%\n", date="2026-03-20", rate=0.04)
    assert (quotes["dividend_yield"][0], "follows the future" in warned) == (0.04, True)


def test_a_refusal_asks_for_all_at_once_and_its_advice_is_enough(read):
    text = "Symbol,Qty,Mark,Stance\nACME 19JUN26 50 P,2,3,Long\nBOLT,10,8,Short\n/CLM6,1,70,Long\n"
    with pytest.raises(InputError, match="4 things") as refusal:
        read(read_positions, text)
    flags = set(re.findall(r"--\w+(?: \S+=[X#]\d?)?", str(refusal.value)))
    assert flags >= {"--column direction=#4", "--date", "--spot ACME=X", "--multiplier /CLM6=X"}
    assert flags >= {"--volatility BOLT=X", "--volatility /CLM6=X"}
    answers = {"spot": {"ACME": 50}, "multiplier": {"/CLM6": 1000}, "volatility": {"BOLT": 0.3, "/CLM6": 0.3}}
    book, _ = read(read_positions, text, date="2026-03-20", columns={"direction": "#4"}, **answers)
    assert book.portfolio.quantity.tolist() == [2, -10, 1000]
    with pytest.raises(InputError, match=r"4 things.*--type.*--spot.*--date.*--volatility"):
        read(read_quotes, "strike,expiry\n100,2026-06-19\n")


def workbook(rate):
    with xlsxwriter.Workbook(stream := io.BytesIO()) as book:
        sheet = book.add_worksheet("Shown")
        sheet.write_row("B2", ["type", "spot", "strike", "maturity", "iv", "rate"])
        sheet.write_row("B3", ["call", 100, 100, 1, 0.2])
        sheet.write_formula("G3", "=1/H3", None, rate)
        other = book.add_worksheet("Old")
        other.write_row("A1", ["symbol", "type", "spot", "strike", "maturity", "iv", "rate"])
        other.write_row("A2", ["A", "put", 9, 9, 1, 0.2, 0])
        other.hide()
    return stream.getvalue()


@pytest.mark.parametrize(("rate", "status"), [(0.05, "ok"), *((each, "malformed_rate") for each in ("#DIV/0!", "", 0))])
def test_a_workbook_s_errors_are_flagged_and_its_hidden_sheet_is_not_read(read, rate, status):

    assert read(read_quotes, workbook(rate))[0].select("type", "status").row(0) == ("call", status)


def test_headers_and_categories_are_no_formulas(tmp_path):
    table = pl.DataFrame(
        {"=A1": pl.Series(["=1+1"], dtype=pl.Categorical), "b": pl.Series(["@x"], dtype=pl.Enum(["@x"])), "c": -1}
    )
    write_table(table, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "'=A1,b,c\n'=1+1,'@x,-1\n"
