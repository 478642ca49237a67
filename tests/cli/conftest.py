import io
from dataclasses import dataclass

import polars as pl
import pytest

from jais.cli.main import execute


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
        return Outcome(code, *capsys.readouterr())

    return run
