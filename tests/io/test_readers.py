import polars as pl
import pytest

from jais import io


def test_a_file_is_read_and_written_from_python(tmp_path):
    (tmp_path / "in.csv").write_text("symbol,type,K,days,iv\n=A1,call,90,365,20%\nB,put,-1,365,20%\n")
    with pytest.warns(UserWarning, match="One spot serves every row"):
        table = io.read_options(tmp_path / "in.csv", spot=100.0, rate=0.03, columns={"strike": "K"})
    assert table.row(0)[:8] == ("=A1", "european", "call", 100, 90, 1, 0.03, 0)
    assert (table["volatility"][0], (table["status"] == "ok").to_list()) == (0.2, [True, False])
    io.write_table(table, str(tmp_path / "out.csv"))
    assert pl.read_csv(tmp_path / "out.csv")["symbol"].to_list() == ["'=A1", "B"]
    with pytest.raises(io.InputError):
        io.read_options(tmp_path / "missing.csv")
