import base64
import re
from xml.etree import ElementTree

import pytest

HEADER = "symbol,type,spot,strike,maturity,volatility\n"


def figures(page):
    return [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'src="data:[^,]*,([^"]*)"', page)]


@pytest.mark.long
def test_a_long_file_gets_a_small_page_where_text_stays_text(command, tmp_path):
    rows = "".join(f"<i>{index}</i>,call,100,{50 + index / 10},1,0.2\n" for index in range(3000))
    flagged = "<script>,put,100,100,-1,0.2\n" * 20_000 + "rare,put,100,abc,1,0.2\n"
    report = tmp_path / "out.html"
    assert command("price", HEADER + rows + flagged, "--report", report, "-o", tmp_path / "out.csv").code == 0
    page = report.read_text()
    assert len(page) < 600_000
    assert len(figures(page)) == 2
    assert not re.search(r"<script|<i>\d+</i>|https?:", page)
    for words in ("&lt;script&gt;", "3,000 of 23,001", "no time left", "rare", "strike cannot be read", "European"):
        assert words in page


def test_a_report_with_nothing_priced(command, tmp_path):
    command("price", HEADER + "A,put,100,100,-1,0.2\n", "--report", tmp_path / "out.html")
    assert "0 of 1" in (tmp_path / "out.html").read_text()


def test_the_report_replaces_neither_input_nor_output(command, tmp_path):
    text = HEADER + "A,put,100,100,1,0.2\n"
    assert "input file" in command("price", text, "--report", tmp_path / "input.csv").err
    assert "same file" in command("price", text, "--report", tmp_path / "out", "-o", tmp_path / "out").err
