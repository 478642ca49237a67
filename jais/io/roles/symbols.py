"""The terms inside an option's symbol."""

import re

import polars as pl

from jais.io.tables.numbers import narrow

_ROOT, _STRIKE, _TYPE = (
    r"(?P<root>[^\s|]{1,12}?)",
    r"\$?(?P<strike>[0-9]+(?:\.[0-9]+)?)",
    r"(?P<type>C|P|CE|PE|CALL|PUT)",
)
_COMPACT_DATE = r"(?P<expiry>[0-9]{2}[01][0-9][0-3][0-9])"
_DATE = (
    r"(?P<expiry>20[0-9]{6}|[0-9]{1,4}[-/][0-9]{1,2}[-/][0-9]{2,4}"
    r"|[0-9]{1,2}[- ]?[A-Z]{3}[- ]?[0-9]{2,4}|[A-Z]{3} ?[0-9]{1,2}(?:,? |')'?[0-9]{2,4})"
)
# Each form, and the power of ten that its strike leaves out.
_FORMS = (
    (rf"(?:O:|[-.])?{_ROOT}\s*{_COMPACT_DATE}{_TYPE}(?P<strike>[0-9]{{8}})", "e-3"),  # AAPL250117C00150000
    (rf"[-.]?{_ROOT}{_COMPACT_DATE}{_TYPE}{_STRIKE}", ""),  # .AAPL250117C150
    (rf"{_ROOT}[-| ]+{_DATE}[-| ]+{_STRIKE}W?[- ]?{_TYPE}", ""),  # AAPL 17JAN25 150 C, BTC-27JUN25-90000-C
    (rf"{_ROOT}(?: [A-Z]{{2}})? {_DATE} {_TYPE} ?{_STRIKE}", ""),  # AAPL US 01/17/25 C150
    (rf"{_ROOT} {_TYPE} ?{_STRIKE} {_DATE}", ""),  # AEX C1050.00 16APR27
    (rf"{_ROOT} ?{_COMPACT_DATE} (?P<type>C|P) {_STRIKE}", ""),  # AAPL 250117 C 150.00
    (rf"{_ROOT} {_COMPACT_DATE} {_STRIKE} ?{_TYPE}", ""),  # AAPL 250117 150.00C
    (rf"(?P<root>[A-Z.]{{1,6}})(?P<expiry>[0-9]{{1,2}}[A-Z]{{3}}[0-9]{{2}}){_TYPE}{_STRIKE}", ""),  # AAPL17JAN25C150.00
    (rf"{_ROOT} {_STRIKE} ?{_TYPE} {_DATE}", ""),  # AAPL 150 C 2025-01-17
    (rf"{_TYPE} {_ROOT} +{_DATE} {_STRIKE}(?: [A-Z])?", ""),  # C ADS 20250117 150 M
    (
        rf"\.(?P<root>/[A-Z0-9]{{2,6}}) ?[A-Z0-9]{{2,6}} +{_COMPACT_DATE}{_TYPE}{_STRIKE}",
        "",
    ),  # ./ESZ5 EW4V5 251024P6500
)
_BRACKETED = r"^.*\[(.+[0-9]{6}[CP][0-9]{8}) +([0-9.]+)\]$"  # AAPL JAN2025 150 C [AAPL  250117C00150000 100]
_SECTOR = r" (?:EQUITY|INDEX|COMDTY|CURNCY)$"
# The clearing house adds a digit to the root of a contract that no longer delivers 100 shares.
ADJUSTED = r"(?i)(?:^|\[)(?:O:|[-. ]*)([A-Z]{1,5}[1-9]) *[0-9]{2}[01][0-9][0-3][0-9][CP][0-9]"
_MONTH = r"(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]*\.?"
# In this order, "19 JUN 26 50" is not taken for June 26 of the year 50. "500 JUN 19 26" has no day first.
_WORDED_DATE = re.compile(
    rf"(?<![\w$.])(?:\d{{1,4}}[-/]\d\d?[-/]\d{{2,4}}|(?:[0-2]?\d|3[01])[- ]?{_MONTH}[- ]?(?:20)?\d\d"
    rf"|{_MONTH}[- ]?\d\d?(?:,? '?|'|-)(?:20)?\d\d)(?![\w.])"
)
_WORDED = r"\b(?:CALL|PUT)\b"


def parse_symbols(symbols: pl.Series) -> pl.DataFrame:
    """The columns `root`, `expiry` and `type` as text, `strike` and `multiplier`; null where a symbol does not say.

    >>> parse_symbols(pl.Series(["SPXW  240105P04700500", "BTC-27JUN25-90000-C", "ACME"])).rows()
    [('SPXW', '20240105', 'P', 4700.5, None), ('BTC', '27JUN25', 'C', 90000.0, None), (None, None, None, None, None)]
    >>> parse_symbols(pl.Series(["PUT (MMM) 3M CO JUN 19 26 $52.5 (100 SHS)", "10 (Weeklys) 5 JUN 26 50 CALL"])).rows()
    [('MMM', 'JUN 19 26', 'PUT', 52.5, 100.0), (None, '5 JUN 26', 'CALL', 50.0, 10.0)]
    """
    texts = narrow(symbols.fill_null("")).str.to_uppercase().to_frame("text")
    inner = pl.col("text").str.replace(_BRACKETED, "${1}").str.replace(_SECTOR, "")
    terms = (inner.str.extract_groups(f"^{form}$").alias(str(index)) for index, (form, _) in enumerate(_FORMS))
    forms = [(pl.col(str(index)).struct, unit) for index, (_, unit) in enumerate(_FORMS)]
    distinct = (
        texts.unique()
        .with_columns(terms)
        .select(
            "text",
            root=pl.coalesce(form["root"] for form, _ in forms),
            expiry=pl.coalesce(form["expiry"] for form, _ in forms).str.replace(r"^[0-9]{6}$", "20${0}"),
            type=pl.coalesce(form["type"] for form, _ in forms),
            strike=pl.coalesce((form["strike"] + unit).cast(pl.Float64) for form, unit in forms),
            multiplier=pl.col("text").str.extract(_BRACKETED, 2).cast(pl.Float64, strict=False),
        )
    )
    # A description that starts with a multiplier can pass for a symbol whose root is a number.
    unread = pl.col("type").is_null() | pl.col("text").str.contains(r"^\d{1,4} \d\d? ")
    worded = distinct.filter(unread & pl.col("text").str.contains(_WORDED) & (pl.col("text").str.len_chars() < 200))
    found = pl.DataFrame(
        [(text, *read) for text in worded["text"] if (read := _from_words(text))], distinct.schema, orient="row"
    )
    distinct = pl.concat([found, distinct]).unique("text", keep="first")
    return texts.join(distinct, on="text", how="left", maintain_order="left").drop("text")


def _from_words(text: str) -> tuple[str | None, str, str, float, float | None] | None:
    """A description with one side, one date and one strike, in any order."""
    sides, dates = set(re.findall(_WORDED, text)), _WORDED_DATE.findall(text)
    if len(sides) != 1 or len(dates) != 1 or "%" in text:
        return None
    shares, ticker = re.search(r"\((\d+) (?:SHS|SHARES)\)", text), re.match(r"(?:CALL|PUT) \(([A-Z\d./]{1,8})\)", text)
    words = re.sub(
        rf"\(.*?\)|{_WORDED}|\bEXP\w*\b|@[A-Z]+|,", " ", re.sub(r"(?<=\d),(?=\d{3})", "", text.replace(dates[0], " "))
    ).split()
    numbers = [word for word in words if re.fullmatch(r"[$@]?\d+(?:\.\d+)?", word)]
    strikes, names = [word for word in numbers if word[0] in "$@"], [word for word in words if word not in numbers]
    size = shares and shares[1]
    if not strikes and len(numbers) == 2 and text.find(numbers[0]) < text.find(dates[0]) < text.rfind(numbers[1]):
        size, numbers = numbers[0], numbers[1:]
    if len(strikes := strikes or numbers) != 1 or any(re.fullmatch(r"[\d./]+", name) for name in names):
        return None
    root = ticker[1] if ticker else names[0] if len(names) == 1 and len(names[0]) <= 8 else None
    return root, dates[0], sides.pop(), float(strikes[0].lstrip("$@")), float(size) if size else None
