import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import jais
from tests import public_api

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


# The release's harness runs those that have not changed.
RELEASED = [code for code, _ in json.loads((ROOT / "tests/release/release.json").read_text())["programs"].values()]
NEW = [page for page in PAGES if "\n".join(blocks(page)) not in ["", *RELEASED]]


@pytest.mark.parametrize("page", [*NEW, *(ROOT / "examples").glob("*.py")], ids=lambda page: page.name)
@pytest.mark.long
def test_the_examples_run_and_print_no_flag(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = page.read_text() if page.suffix == ".py" else "\n".join(blocks(page))
    exec(compile(code, str(page), "exec"), {"__name__": "__main__"})
    printed = capsys.readouterr().out
    assert printed
    assert not [status for status in jais.Status if f"[{status.name.lower()}" in printed]


COMMANDS = sorted(
    {line for page in PAGES for line in re.findall(r"(?m)^jais (?:price|risk) examples/.*", page.read_text())}
)


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.long
def test_the_commands_run(command, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "XDG_CACHE_HOME": str(tmp_path)}
    arguments = [sys.executable, "-m", *shlex.split(command, comments=True)]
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


def test_every_status_is_explained():
    page = (ROOT / "docs/results.md").read_text()
    assert not [status for status in jais.Status if status and f"`{status.name}`" not in page]


def test_the_api_reference_has_every_public_module():
    assert re.findall(r"::: jais(.*)", (ROOT / "docs/api.md").read_text()) == list(public_api.MODULES)


def test_the_public_names_and_signatures_are_pinned():
    assert public_api.signatures() == (ROOT / "tests/public_api.txt").read_text().splitlines()
