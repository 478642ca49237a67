import contextlib
import datetime

import numpy as np
import polars as pl
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jais.io.messages import InputError
from jais.io.roles.symbols import parse_symbols
from jais.io.tables.dates import parse_date, parse_dates
from jais.io.tables.numbers import decimal_votes, parse_numbers

DATES = st.dates(datetime.date(1985, 1, 1), datetime.date(2079, 12, 31))
MARKS = st.sampled_from([(".", ","), (".", "'"), (".", ""), (",", "."), (",", "\u202f"), (",", "")])


@given(st.integers(-(10**12), 10**12), MARKS, st.sampled_from(["{}", "${}", "{} €", "USD {}", '="{}"']))
def test_money_in_any_spelling(cents, marks, wrapping):
    cell = pl.Series([wrapping.format(f"{cents / 100:,.2f}".translate(dict(zip(b".,", marks, strict=True))))])
    assert parse_numbers(cell, marks[0]).values[0] == cents / 100
    assert decimal_votes(cell)[:2] == (marks[0] == ".", marks[0] == ",")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_float_keeps_every_digit(value):
    assert parse_numbers(pl.Series([repr(value).replace(".", ",")]), ",").values[0] == value


@given(st.integers(0, 10**6))
def test_a_percentage_is_the_same_float_as_its_fraction(size):
    assert parse_numbers(pl.Series([f"{size / 100}%"]), suffixes="%").values[0] == size / 10_000


@given(DATES)
def test_dates_in_any_spelling(date):
    forms = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%y", "%d.%m.%Y 16:00", "%d-%b-%Y", "%d%b%y", "%a %b %d %Y", "%B %d, %Y"]
    seconds = (date - datetime.date(1970, 1, 1)).days * 86_400 + 60_000
    numbers = [(date - datetime.date(1899, 12, 30)).days, seconds, seconds * 1000]
    cells = [*map(date.strftime, forms), f"{date}T23:59:00-05:00", *map(str, numbers)]
    assert set(parse_dates(pl.Series(cells), "dmy")) == {date.toordinal()}


@given(st.from_regex(r"[A-Z]{1,5}[0-9]?", fullmatch=True), DATES, st.sampled_from("CP"), st.integers(1, 10**8 - 1))
def test_occ_symbols(root, date, kind, strike):
    symbols = pl.Series([f"{padded}{date:%y%m%d}{kind}{strike:08}" for padded in (root, root.ljust(6))])
    assert set(parse_symbols(symbols).rows()) == {(root, f"20{date:%y%m%d}", kind, strike / 1000, None)}


@given(st.text() | st.text("0123456789.,-/ %eEkK()$٣"))
def test_any_text_is_a_value_or_nothing(text):
    assert not np.isinf(parse_numbers(pl.Series([text])).values[0])
    assert 0 < (parse_date(text, "mdy") or 1) <= datetime.date.max.toordinal()


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, 85), st.sampled_from(b'",;\n\r\x00\xff -%#9e')), max_size=5))
def test_a_damaged_file_gives_sound_rows_or_a_message(read, edits):
    content = bytearray(
        b"type,spot,strike,date,expiry,iv\ncall,100,90,2024-01-05,3/18/24,20%\nput,1,1,45296,45369,0.3\n"
    )
    for place, byte in edits:
        content[place] = byte
    with contextlib.suppress(InputError):
        result = read(bytes(content))
        assert all(min(row[1:4]) > 0 for row, status in zip(result.rows, result.status, strict=True) if status == "ok")
