import json
import re
from pathlib import Path

import pytest

import jais
from docs import api

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


# The release's harness runs those that have not changed.
RELEASED = [code for code, _ in json.loads((ROOT / "tests/release/release.json").read_text())["programs"].values()]
NEW = [page for page in PAGES if "\n".join(blocks(page)) not in ["", *RELEASED]]


@pytest.mark.parametrize("page", NEW, ids=lambda page: page.name)
def test_the_examples_run_and_print_no_flag(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page)), str(page), "exec"), {"__name__": "__main__"})
    printed = capsys.readouterr().out
    assert printed
    assert not [status for status in jais.Status if f"[{status.name.lower()}" in printed]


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


def test_the_api_reference_is_current():
    assert (ROOT / "docs/api.md").read_text() == api.reference(), "run `make api`"


def test_the_public_names_and_signatures_are_pinned():
    assert api.signatures() == (ROOT / "tests/public_api.txt").read_text().splitlines()
