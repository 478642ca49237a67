import ast
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import jais
from tests import public_api
from tests.release.promises import RECORDS, by_source

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def program(page):
    text = page.read_text()
    return text if page.suffix == ".py" else "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))


def meaning(source):
    return ast.unparse(ast.parse(source))


# The releases' harness runs those that have not changed.
RELEASED = {"", *map(meaning, by_source("programs"))}
CHECKED = re.findall(r'example\("(\w+)"\)', (ROOT / "tests/test_examples.py").read_text())
EXAMPLES = [path for path in sorted((ROOT / "examples").glob("*.py")) if path.stem not in CHECKED]
NEW = [page for page in [*PAGES, *EXAMPLES] if meaning(program(page)) not in RELEASED]


@pytest.mark.parametrize("page", NEW, ids=[page.name for page in NEW])
@pytest.mark.long
def test_the_examples_run_and_print_no_flag(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile(program(page), str(page), "exec"), {"__name__": "__main__"})
    printed = capsys.readouterr().out
    assert printed
    assert not [status for status in jais.Status if f"[{status.name.lower()}" in printed]


def is_released(command):
    """Whether the harness runs it, on files that have not changed."""
    inputs = {name: text for record in RECORDS.values() for name, text in record["inputs"].items()}
    same = all((ROOT / name).read_text() == inputs.get(name) for name in re.findall(r"examples/\S+", command))
    return same and command in by_source("commands")


# The lines after a calibration use its model, so they run together.
_COMMANDS = r"(?m)^jais calibrate examples/.*(?:\njais .*)*|^jais (?:price|risk) examples/.*"
LINES = {line for page in PAGES for line in re.findall(_COMMANDS, re.sub(r"\\\n +", "", page.read_text()))}
COMMANDS = sorted(line for line in LINES if not is_released(line))


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.long
def test_the_commands_run(command, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "XDG_CACHE_HOME": str(tmp_path)}
    for line in command.splitlines():
        arguments = [sys.executable, "-m", *shlex.split(line, comments=True)]
        done = subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_the_examples_fit_the_column_of_the_site(page):
    blocks = re.findall(r"```(?:python|sh)\n(.*?)```", page.read_text(), re.DOTALL)
    assert not [line for line in "".join(blocks).splitlines() if len(line) > 80]


def test_every_status_is_explained():
    page = (ROOT / "docs/results.md").read_text()
    assert not [status for status in jais.Status if status and f"`{status.name}`" not in page]


def test_the_api_reference_has_every_public_module():
    assert re.findall(r"::: jais(.*)", (ROOT / "docs/api.md").read_text()) == list(public_api.MODULES)


def test_the_public_names_and_signatures_are_pinned():
    assert public_api.signatures() == (ROOT / "tests/public_api.txt").read_text().splitlines()
