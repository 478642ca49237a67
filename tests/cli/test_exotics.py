"""Exotic contracts, Heston and Greeks, from a file."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jais.cli.batches import make_batches
from jais.cli.models import ModelName, row_models
from jais.io.chains.contracts import read_contracts
from jais.io.chains.quotes import read_terms
from jais.io.messages import Notes
from jais.io.roles.fields import Fields
from jais.io.roles.hints import Hints

EXAMPLE = Path(__file__).parents[2] / "examples/exotics.csv"
CALL = "type,spot,strike,maturity,rate{}\ncall,100,100,1,0.05{}\n"
HESTON = ("--model", "heston", "--v0", 0.04, "--kappa", 1.5, "--xi", 0.3)


def group(path):
    fields = Fields(path, Hints(), Notes())
    contracts = read_contracts(fields)
    quotes = read_terms(fields, exotic=contracts.kind != "european")
    models = row_models(fields, quotes, ModelName.BLACK_SCHOLES, None)
    return make_batches(fields, quotes, contracts, models), list(fields.status)


def test_the_example_is_four_programs(x64):
    batches, statuses = group(EXAMPLE)
    _, digital, asian, barrier = (batch.contracts for batch in batches)
    assert set(statuses) == {"ok"}
    assert digital.cash.tolist() == [10, 1000]
    assert (asian.num_fixings, asian.first_fixing.tolist()) == (12, [1 / 12, 1 / 12, 1])
    assert (barrier.kind, barrier.num_fixings, barrier.rebate.tolist()) == ("down-out", None, [0, 1.5])


def test_terms_that_do_not_fit_the_contract_are_flagged(x64, tmp_path):
    rows = {
        "Barrier,0.2,,120,Up & In,50,": "ok",
        ",0.2,,90,DO,,": "ok",
        "basket,0.2,,,,,": "unsupported_contract",
        "european,0.2,,90,down-out,,": "conflicting_terms",
        "barrier,0.2,,90,,,": "missing_barrier_kind",
        "asian,0.2,,,,,": "missing_fixings",
        "asian,0.2,,,,2.5,": "invalid_fixings",
        "asian,0.2,,,,4,2": "invalid_first_fixing",
        "digital,,0.5,,,,": "missing_volatility",
    }
    header = "type,spot,strike,maturity,style,volatility,market_price,barrier,barrier type,fixings,first_fixing\n"
    (tmp_path / "input").write_text(header + "".join(f"call,100,100,1,{row}\n" for row in rows))
    batches, statuses = group(tmp_path / "input")
    assert statuses == list(rows.values())
    assert [(b.contracts.kind, b.contracts.num_fixings) for b in batches] == [("up-in", 50), ("down-out", None)]


def test_contracts_of_two_kinds_keep_their_order_and_get_greeks(command):
    rows = "digital,call,100,100,1,0.2,10\n,call,100,100,1,0.2,\ndigital,put,100,100,1,0.2,10\n"
    table = command("price", "contract,type,spot,strike,maturity,volatility,cash\n" + rows, "--greeks").table
    assert table.columns[18:22] == ["status", "delta", "delta_std_error", "gamma"]
    assert set(table["status"]) == {"ok"}
    density, mass = stats.norm.pdf(0.1), stats.norm.cdf(0.1)
    for name, error, truth in (
        ("price", "std_error", [10 * (1 - mass), 100 * (2 * mass - 1), 10 * mass]),
        ("delta", "delta_std_error", [density / 2, mass, -density / 2]),
    ):
        assert np.all(np.abs(table[name].to_numpy() - truth) <= 4 * table[error].to_numpy())
        assert np.all(table[error].to_numpy() < 0.01 * np.abs(truth))


@pytest.mark.long
def test_heston_from_flags_or_columns_but_never_from_greeks(command):
    vendor = CALL.format(",Delta,Theta,Rho", ",0.6,0.02,0.5")
    assert "seems to be the Greek" in command("price", vendor, *HESTON).err
    flags = command("price", vendor, *HESTON, "--theta", 0.04, "--rho", -0.7).table
    columns = command(
        "price", CALL.format(",v0,kappa,theta,xi,rho", ",0.04,1.5,0.04,0.3,-0.7"), "--model", "heston"
    ).table
    assert flags.equals(columns)
    assert flags["reference"][0] == pytest.approx(10.361869, abs=1e-6)
    assert abs(flags["price"][0] - 10.361869) < 4 * flags["std_error"][0] < 0.042


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (HESTON, "--theta"),
        ((*HESTON, "--rho", 2), "--rho"),
        (("--kappa", 1), "does not apply"),
        (("--steps", 0), "--steps"),
    ],
)
def test_mistaken_flags(command, flags, words):
    result = command("price", CALL.format("", ""), *flags)
    assert result.code == 2
    assert words in result.err
