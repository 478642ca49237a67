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
        return History(tmp_path / "history", Hints(), notes or Notes())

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
