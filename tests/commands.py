import io
import threading
from dataclasses import dataclass

import polars as pl
import pytest

from jais.cli.main import execute
from jais.io.chains.quotes import read_terms
from jais.io.chains.volatilities import add_volatility
from jais.io.messages import Notes
from jais.io.roles.fields import Fields
from jais.io.roles.hints import Hints


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def table(self):
        return pl.read_csv(io.StringIO(self.out), infer_schema_length=None)


@pytest.fixture
def command(x64, capsys, tmp_path):
    """Run `jais NAME FILE FLAGS...` in this process. The file is a path, or its content."""

    def run(name, file, *flags):
        if isinstance(file, str | bytes):
            content, file = file, tmp_path / "input.csv"
            file.write_bytes(content.encode() if isinstance(content, str) else content)
        code = execute([name, str(file), *map(str, flags)])
        # A refused file leaves this thread compiling, which must not see the precision change back.
        for thread in threading.enumerate():
            if thread.name.endswith("(warm_up)"):
                thread.join()
        return Outcome(code, *capsys.readouterr())

    return run


@dataclass
class Reading:
    rows: list
    status: list
    notes: str


@pytest.fixture
def read(x64, tmp_path):
    """The reader alone. Rows are (type, spot, strike, days, volatility). Keywords are values, dates or hints."""

    def run(content, **given):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        values = {role: given.pop(role) for role in ("spot", "rate", "volatility") if role in given}
        dates = {role: given.pop(role) for role in ("date", "expiry") if role in given}
        fields = Fields(path, Hints(values, dates, **given), Notes())
        quotes = read_terms(fields)
        add_volatility(fields, quotes)
        numbers = (quotes.spot, quotes.strike, quotes.maturity.round(9) * 365, quotes.volatility)
        rows = list(zip(quotes.type, *(column.round(3).tolist() for column in numbers), strict=True))
        return Reading(
            rows, list(fields.status), " ".join([*quotes.symbol, *fields.notes.assumptions, *fields.notes.warnings])
        )

    return run
