import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from jais.finance import BlackScholes, European, Heston, closed_form
from jais.io import InputError, read_models

EXAMPLES = Path(__file__).parents[2] / "examples"
TRUE = {"v0": 0.09, "kappa": 3.0, "theta": 0.05, "xi": 1.1, "rho": -0.7}
HEADER = "symbol,date,spot,expiry,type,strike,bid,ask\n"
CURVE = {"times": [1.0], "rates": [0.03]}
ENTRY = {"underlying": "ACME", "date": "2026-03-02", "model": "black-scholes", "spot": 100, "rate": CURVE}
ENTRY |= {"dividend_yield": CURVE | {"rates": [0.01]}, "parameters": {"volatility": 0.2}}
SLICES = {"times": [0.5, 1], "theta": [0.02, 0.04], "rho": [-0.5, -0.5], "psi": [0.1, 0.12]}
NOTE = 'contract = "autocallable"\ndates = [2027-03-02]\ninitial = { acme = 100 }\n'
NOTE += "coupon = 0\ncoupon_barrier = 0\nknock_in = 1\n"


def chain(expiries=(("2026-05-14", 0.2), ("2027-03-02", 1.0)), **changes):
    terms = [(*each, side, strike) for each in expiries for strike in range(80, 121, 10) for side in ("call", "put")]
    _, years, sides, strikes = map(np.array, zip(*terms, strict=True))
    prices = closed_form(
        European(strikes, years, sides == "call"), Heston(100, 0.04, **TRUE | changes, dividend_yield=0.01)
    )
    rows = zip(terms, np.asarray(prices), strict=True)
    return HEADER + "".join(f"ACME,2026-03-02,100,{e},{s},{k},{p - 1e-4},{p + 1e-4}\n" for (e, _, s, k), p in rows)


def saved(tmp_path, *entries, **changes):
    path = tmp_path / "model.json"
    path.write_text(json.dumps({"format": "jais model", "version": 1, "models": entries or [ENTRY]} | changes))
    return path


def test_a_chain_gives_its_model_its_curves_and_the_reasons_for_what_is_left_out(command, tmp_path):
    left_out = {
        "crossed_quote": "ACME,2026-03-02,100,2027-03-02,call,105,9,8",
        "no_bid": "ACME,2026-03-02,100,2027-03-02,call,300,0,0.05",
        "earlier_date": "ACME,2026-02-27,90,2027-03-02,call,115,1,2",
        "below_arbitrage_bound": "ACME,2026-03-02,100,2027-03-02,call,50,20,21",
        "expired": "ACME,2026-03-02,100,2026-01-02,call,100,1,2",
        "too_few_quotes": "BOLT,2026-03-02,40,2027-03-02,call,40,1,2",
    }
    model, table = tmp_path / "model.json", tmp_path / "rows.csv"
    done = command("calibrate", chain() + "\n".join(left_out.values()), "-o", model, "--residuals", table, "--strict")
    fitted, rows = read_models(model)["ACME"], pl.read_csv(table)
    assert {name: float(getattr(fitted, name)) for name in TRUE} == pytest.approx(TRUE, rel=1e-3)
    np.testing.assert_allclose([fitted.rate.rates, fitted.dividend_yield.rates], [[0.04] * 3, [0.01] * 3], atol=1e-5)
    assert rows["status"][20:].to_list() == list(left_out)
    assert sorted(rows["status"][:20]) == ["in_the_money"] * 10 + ["ok"] * 10
    assert rows["residual"].abs().max() < 1e-5
    assert done.code == 1
    assert all(words in done.err for words in ("bid is over the ask in 1 quote", '"BOLT"', "discount at 2 of 2"))


def test_too_few_expiries_and_a_fit_at_a_bound_are_told(command):
    short = command("calibrate", chain([("2027-03-02", 1.0)]))
    assert (short.code, short.out) == (2, "")
    assert "one expiry is too few for --model heston" in short.err
    bound = command("calibrate", chain(rho=-1.0, xi=0.3))
    assert "ended on a bound of rho" in bound.err
    assert json.loads(bound.out)["models"][0]["parameters"]["rho"] == pytest.approx(-0.999, abs=2e-4)


def test_a_surface_is_saved_whole(command, tmp_path):
    model, table = tmp_path / "model.json", tmp_path / "rows.csv"
    done = command(
        "calibrate", EXAMPLES / "chain.csv", "--model", "local-volatility", "-o", model, "--residuals", table
    )
    assert (done.code, "Warning" in done.err) == (0, False)
    for name, own in read_models(model).items():
        rows = pl.read_csv(table).filter(underlying=name, status="ok")
        found = own.volatility.implied(rows["strike"].to_numpy(), rows["maturity"].to_numpy())
        np.testing.assert_allclose(found, rows["model_volatility"], rtol=1e-9)
        assert rows["residual"].std() < 0.004


def test_a_saved_model_gives_the_market_of_its_own_underlying(command, tmp_path):
    rows = "ACME,call,,90,2027-03-02\nacme,put,120,110,2027-03-02\nBOLT,put,,9,2027-03-02\n"
    done = command("price", "symbol,type,spot,strike,expiry\n" + rows, "--model", saved(tmp_path))
    exact = closed_form(European([90, 110], 1, [True, False]), BlackScholes([100, 120], 0.03, 0.2, 0.01))
    np.testing.assert_allclose(done.table["price"][:2], exact, rtol=1e-4)
    assert done.table["status"].to_list() == ["ok", "ok", "missing_model"]
    assert "fitted at a spot of 100, and is used at 120" in done.err
    assert "--rate does not apply" in command("price", rows, "--model", saved(tmp_path), "--rate", "0.01").err
    assert "--model takes one of" in command("price", rows, "--model", "hestn").err


@pytest.mark.parametrize(
    ("entry", "changes", "message"),
    [
        ({}, {"version": 2}, "upgrade it"),
        ({}, {"version": "1"}, "whole version"),
        ({}, {"format": "other"}, "not a model file"),
        ({}, {"models": [ENTRY, ENTRY]}, "two models"),
        ({"spot": -1}, {}, "spot must be positive"),
        ({"spot": "100"}, {}, "spot must be a finite number"),
        ({"date": "March"}, {}, "damaged"),
        ({"model": "heston"}, {}, "lacks v0, kappa"),
        ({"model": ["heston"]}, {}, "must be one of"),
        ({"parameters": {"volatility": 0.2, "skew": 1}}, {}, '"skew" is not known'),
        ({"parameters": {"volatility": float("nan")}}, {}, "finite number"),
        ({"rate": {"times": [1, 2], "rates": [0.1]}}, {}, "a rate for each"),
        ({"model": "local-volatility", "parameters": SLICES | {"theta": [0.04, 0.02]}}, {}, "calendar arbitrage"),
        ({"model": "local-volatility", "parameters": SLICES | {"psi": [0.5, 0.6]}}, {}, "butterfly arbitrage"),
        ({"model": "local-volatility", "parameters": SLICES | {"psi": [0.1]}}, {}, "for each time"),
    ],
)
def test_a_damaged_model_file_is_refused_with_its_fault(tmp_path, entry, changes, message):
    with pytest.raises(InputError, match=message):
        read_models(saved(tmp_path, ENTRY | entry, **changes))


def test_a_model_file_that_is_cut_short_or_absent(tmp_path):
    whole = (path := saved(tmp_path)).read_bytes()
    for size in range(0, len(whole), 7):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="damaged"):
            read_models(path)
    with pytest.raises(InputError, match="cannot read"):
        read_models(tmp_path / "none.json")


def test_a_term_sheet_is_priced_under_a_saved_model_or_flags(command, tmp_path):
    """With no coupon, and a put at the money, the note is a bond less that put."""
    (note := tmp_path / "note.toml").write_text(NOTE)
    model, put = BlackScholes(100, 0.03, 0.2, 0.01), European(100, 1, False)
    flags = "--date 2026-03-02 --spot 100 --volatility 0.2 --rate 0.03 --dividend-yield 0.01"
    for market in (["--model", saved(tmp_path)], flags.split()):
        rows = {row[0]: row[3:] for row in command("price", note, *market, "--budget", 2**14).table.rows()}
        assert rows["price"][0] == pytest.approx(
            100 * np.exp(-0.03) - float(closed_form(put, model)), abs=4 * rows["price"][1]
        )
        assert rows["price"][1] < 0.01
        assert rows["call_chance"][0] == pytest.approx(0.5, abs=0.002)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NOTE + "barier = 1", '"barier" is not a term'),
        (NOTE.replace("knock_in = 1", "knock_in = 60"), "knock_in must be a fraction"),
        (NOTE.replace("knock_in = 1", 'knock_in = "60%"'), "knock_in must be a number"),
        (
            NOTE.replace("acme = 100", "acme = 100, bolt = 9").replace("coupon = 0\n", ""),
            "missing: coupon, correlation",
        ),
        (NOTE.replace("acme", "bolt"), 'no model of "BOLT"'),
        (NOTE.replace("[2027", "[2025-09-01, 2027"), "past_fixings"),
        (NOTE + "memory = 1", "true or false"),
        (NOTE[:40], "not TOML"),
    ],
)
def test_a_term_sheet_s_fault_is_named(command, tmp_path, text, message):
    (note := tmp_path / "note.toml").write_text(text)
    done = command("price", note, "--model", saved(tmp_path))
    assert done.code == 2
    assert message in done.err
