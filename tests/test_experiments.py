import importlib

import pytest

from experiments.published.__main__ import SCRIPTS


@pytest.mark.parametrize("name", SCRIPTS)
@pytest.mark.long
def test_the_quick_mode_prints_tables_of_numbers(name, x64, capsys):
    importlib.import_module(f"experiments.published.{name}").main(quick=True)
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    assert len(rows) >= 3
    assert any(character.isdigit() for character in rows[2])
