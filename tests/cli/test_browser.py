"""The reports in a real browser, where Chromium is installed."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
NAME = "<img src=x onerror=alert(1)>"
FILES = {
    "price": f"symbol,type,spot,strike,maturity,volatility\n{NAME},call,100,110,1,0.2\nB,put,100,abc,1,0.2\n",
    "calibrate": "underlying,type,spot,strike,maturity,volatility\n"
    + "".join(
        f"{NAME},put,100,{strike},{life},{0.3 - strike / 1e3}\n" for strike in (0, 80, 90, 100) for life in (1, 2)
    ),
    "risk": f"underlying,type,quantity,spot,strike,maturity,volatility\n{NAME},put,-9,100,90,1,0.2\n",
}
# A report allows no script, so a page around it measures it, at the width of a phone.
PROBE = """<iframe src="report.html" width=400 onload="const page = this.contentDocument;
document.body.textContent = JSON.stringify({
  images: [...page.images].map(image => image.naturalWidth), text: page.body.innerText,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth})"></iframe>"""


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
@pytest.mark.parametrize(
    ("name", "figures", "words"),
    [("price", 2, "cannot be read"), ("risk", 1, "likeliest way"), ("calibrate", 1, "Quotes left out")],
)
def test_a_report_draws_its_figures_fits_a_phone_and_keeps_text(command, tmp_path, name, figures, words):
    assert command(name, FILES[name], "--report", tmp_path / "report.html").code == 0
    Path(tmp_path, "probe.html").write_text(PROBE)
    flags = [
        *QUIET.split(),
        "--disable-component-update",
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path}/p",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run(
        [CHROMIUM, *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown.stdout, re.DOTALL)[1]))
    assert [width > 100 for width in seen["images"]] == [True] * figures
    assert seen["overflow"] == 0
    assert NAME.lower() in seen["text"].lower()
    assert words in seen["text"]
