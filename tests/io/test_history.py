import datetime

import numpy as np
import pytest

from jais.io.books.history import History, shrunk_correlation
from jais.io.messages import InputError, Notes
from jais.io.roles.hints import Hints

VOLATILITIES, CORRELATION = np.array([0.2, 0.3, 0.5]), np.array([[1, 0.7, 0.1], [0.7, 1, -0.2], [0.1, -0.2, 1]])


@pytest.fixture
def history(tmp_path):
    def run(text, notes=None):
        (tmp_path / "history").write_text(text)
        found = History([tmp_path / "history"], Hints(), notes or Notes())
        found.volatilities_for(["A", "B", "C"])
        return found

    return run


def test_wide_and_long_prices_give_the_volatilities_and_correlations(history):
    days = [datetime.date(2010, 1, 4) + datetime.timedelta(day) for day in range(3500) if day % 7 < 5]
    returns = np.random.default_rng(0).multivariate_normal(np.zeros(3), CORRELATION, len(days))
    prices = (100 * np.exp(np.cumsum(returns * VOLATILITIES * np.sqrt(7 / 5 / 365), axis=0))).round(4)
    rows = list(zip(days, prices, strict=True))
    wide = history("Prices\nDate,A,b,C\n" + "".join(f"{day},{a},{b},{c}\n" for day, (a, b, c) in rows))
    lines = [f"{name};{day:%d/%m/%Y};{x};1\n" for day, row in rows[::-1] for name, x in zip("ABC", row, strict=True)]
    long = history("Ticker;Date;Close;Volume\n" + "".join(lines).replace(".", ","))
    assert wide.volatilities() == long.volatilities()
    np.testing.assert_allclose(list(wide.volatilities().values()), VOLATILITIES, rtol=4 / np.sqrt(2 * len(days)))
    np.testing.assert_allclose(long.correlation(["C", "B", "A"]), CORRELATION[::-1, ::-1], atol=4 / np.sqrt(len(days)))
    with pytest.raises(InputError, match='"D": add them, or pass --correlation'):
        wide.correlation(["A", "D"])


def test_shrinking_brings_few_returns_of_many_names_nearer_the_truth():
    random = np.random.default_rng(0)
    loadings = random.uniform(0.4, 0.8, 40)
    truth = np.where(np.eye(40), 1, np.outer(loadings, loadings))
    returns = random.multivariate_normal(np.zeros(40), truth, 30)
    shrunk, _ = shrunk_correlation(returns)
    assert np.linalg.norm(shrunk - truth) < 0.9 * np.linalg.norm(np.corrcoef(returns.T) - truth)
    assert np.linalg.eigvalsh(shrunk)[0] > 0.05


def test_a_split_is_told(history):
    text = "Date,A\n" + "".join(f"2026-01-{day:02},{(100 + day % 2) / (1 + (day > 15))}\n" for day in range(1, 30))
    history(text, notes := Notes()).warn_of_jumps(["A"])
    assert "split" in notes.warnings[0]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2026-01-05,1\n2026-01-05,2\n", "two prices"),
        ("2026-01-05,1\n2026-01-06,-2\n", "not a positive price"),
        ("01/02/2026,1\n01/03/2026,2\n", "--date-order"),
        ("soon,1\n", "not a date"),
    ],
)
def test_faults_are_named(history, rows, words):
    with pytest.raises(InputError, match=words):
        history("Date,A\n" + rows)


DAYS = [datetime.date(2026, 1, 13) + datetime.timedelta(day) for day in range(30)]
CLOSES = (100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.02, 30)))).round(2)
VENDORS = {
    "yahoo": ("Date,Open,High,Low,Close,Adj Close,Volume", "{day},1,2,1,3,{close},500"),
    "yfinance": ("Price,Close,High,Volume\nTicker,A,A,A\nDate,,,", "{day},{close},2,500"),
    "stooq": ("Date,Open,High,Low,Close,Volume", "{day},1,2,1,{close},0"),
    "stooq's archive": ("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", "A.US,D,{day:%Y%m%d},000000,1,{close}"),
    "nasdaq": ("Date,Close/Last,Volume,Open,High,Low", "{day:%m/%d/%Y},${close},500,$1,$2,$1"),
    "units": ("Date,A\n(date),(USD)\nTotal,9", "{day},{close}"),
    "extra columns": ("Row,Date,A,Note,Spread", "7,{day},{close},checked,-0.5"),
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_one_name_s_prices_as_vendors_give_them(tmp_path, vendor):
    header, row = VENDORS[vendor]
    rows = (row.format(day=day, close=close) for day, close in zip(DAYS, CLOSES, strict=True))
    (path := tmp_path / "prices.csv").write_text("\n".join([header, *rows]))
    found = History([path], Hints(), Notes()).volatilities_for(["A"])
    assert found == pytest.approx({"A": np.diff(np.log(CLOSES)).std(ddof=1) * 365**0.5})


def test_a_file_for_each_name(tmp_path):
    for name, closes in (("b_us_d", CLOSES), ("other", CLOSES**2)):
        rows = (f"{day},{close}" for day, close in zip(DAYS, closes, strict=True))
        (tmp_path / f"{name}.csv").write_text("\n".join(["Date,Close", *rows]))
    history = History([tmp_path / "b_us_d.csv", f"a={tmp_path / 'other.csv'}"], Hints(), Notes())
    found = history.volatilities_for(["A", "B"])
    assert (found["A"] / found["B"], history.correlation(["A", "B"])[0, 1]) == pytest.approx((2, 1))
    with pytest.raises(InputError, match="does not say whose"):
        History([tmp_path / "other.csv"], Hints(), Notes()).volatilities_for(["A", "B"])
