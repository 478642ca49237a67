"""Turns TeX into MathML as the site is built, so that a page needs no script and no request to show it."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

# As pymdownx.arithmatex marks a formula.
_FORMULA = re.compile(
    r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL
)


def on_page_content(content: str, **_: Any) -> str:
    return _FORMULA.sub(_as_mathml, content)


def _as_mathml(found: re.Match[str]) -> str:
    markup = convert(
        html.unescape(found[2]),
        display="block" if found[1] == "div" else "inline",
    )
    if "\\" in markup:
        raise ValueError(f"a TeX command is unknown in {found[2]}")
    return (
        f'<div style="overflow-x: auto; padding: 0.3em 0">{markup}</div>'
        if found[1] == "div"
        else markup
    )
