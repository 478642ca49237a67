from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from jais import io
from jais.finance import BlackScholes, European, closed_form

BOOKS = Path(__file__).with_name("books")

pytestmark = pytest.mark.usefixtures("x64")


def test_a_file_is_read_and_written_from_python(tmp_path):
    (tmp_path / "in.csv").write_text("symbol,type,K,days,iv\n=A1,call,90,365,20%\nB,put,-1,365,20%\n")
    with pytest.warns(UserWarning, match="One spot serves every row"):
        table = io.read_quotes(tmp_path / "in.csv", spot=100.0, rate=0.03, columns={"strike": "K"})
    assert table.row(0)[:9] == ("=A1", "=A1", "european", "call", 100, 90, 1, 0.03, 0)
    assert (table["volatility"][0], (table["status"] == "ok").to_list()) == (0.2, [True, False])
    assert io.read_quotes(tmp_path / "in.csv", spot={"=a1": 95, "b": 7})["spot"].to_list() == [95, 7]
    io.write_table(table, str(tmp_path / "out.csv"))
    assert pl.read_csv(tmp_path / "out.csv")["symbol"].to_list() == ["'=A1", "B"]
    io.write_table(table, tmp_path / "out.xlsx")
    assert pl.read_excel(tmp_path / "out.xlsx")["symbol"].to_list() == ["=A1", "B"]
    with pytest.raises(io.InputError):
        io.read_quotes(tmp_path / "missing.csv")


@pytest.mark.parametrize(
    "load",
    [
        lambda path: pl.read_csv(path, try_parse_dates=True),
        lambda path: pd.read_csv(path, parse_dates=["expiry"], index_col="underlying"),
    ],
)
def test_a_frame_reads_as_its_file_does(load):
    book, twin = (
        io.read_positions(each, date="2026-03-20") for each in (load(BOOKS / "clean.csv"), BOOKS / "clean.csv")
    )
    assert book.positions.drop("line").equals(twin.positions.drop("line"))
    assert book.portfolio.quantity.tolist() == [300, -500, 50, -200]


@pytest.mark.parametrize(
    ("name", "keywords", "prices", "quoted"),
    [
        ("coin", {}, [298.374, 613.753], [298.36, 613.76]),
        ("field-names", {}, [1.66220], [1.66]),
        ("thousandths", {"spot": 52, "units": {"strike": "thousandths"}}, [1.66220, 1.42646], [1.66, 1.43]),
    ],
)
def test_the_habits_of_chains(name, keywords, prices, quoted):
    table = io.read_quotes(BOOKS / f"{name}-chain.csv", date="2026-03-20", **keywords)
    strike, maturity, kind, *model = (
        each.to_numpy() for each in table["strike", "maturity", "type", "spot", "rate", "volatility"]
    )
    np.testing.assert_allclose(
        closed_form(European(strike, maturity, kind == "call"), BlackScholes(*model)), prices, rtol=4e-6
    )
    np.testing.assert_allclose(table["market_price"], quoted)
