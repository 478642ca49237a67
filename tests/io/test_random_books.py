"""Random books in random layouts, whole and as people damage them."""

import csv
import datetime
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jais.io import InputError
from tests.io.reading import DATE, held

pytestmark = pytest.mark.usefixtures("x64")
EXAMPLES = 40
SIDES = [None, ("B/S", "B", "S"), ("L/S", "L", "S"), ("Action", "BOT", "SLD"), ("Position Type", "Long", "Short")]
SIDES += [("Side", "1", "-1")]
SYMBOLS = [
    "{root:6}{day:%y%m%d}{letter}{mills:08}",
    " -{root}{day:%y%m%d}{letter}{strike:g}",
    "{root} {day:%d%b%y} {strike:g} {letter}",
    "{root} {day:%b %d '%y} ${strike:g} {side}",
    "{side} ({root}) SOME 500 CORP {day:%b %d %y} ${strike:g} ({size} SHS)",
    "{root} {day:%b%Y} {strike:g} {letter} [{root:6}{day:%y%m%d}{letter}{mills:08} {size}]",
    None,
]
quantities = st.integers(-2000, 2000).filter(bool)
options = st.tuples(st.sampled_from(["call", "put"]), st.integers(16, 24), st.integers(20, 700), quantities)
books = st.dictionaries(
    st.sampled_from(["ZORB", "QUIL", "X", "BRK.B", "CASH", "PUTW"]),
    st.tuples(st.sampled_from([20, 50, 1250]), quantities, st.sampled_from([10, 100]), st.lists(options, max_size=3)),
    min_size=1,
    max_size=3,
)


def laid_out(book, random, damage=None):
    """A file's bytes, and the positions that it holds."""
    form, sides, has_values = random.choice(SYMBOLS), random.choice(SIDES), random.random() < 0.6
    has_multiplier, has_lots = not has_values or random.random() < 0.5, random.random() < 0.3
    separator, spelling = random.choice(",;\t|"), random.choice(["%Y-%m-%d", "%d-%b-%Y", "%Y%m%d", "%d.%m.%Y"])
    comma, case = separator == ";" and random.random() < 0.7, random.choice([str, str.upper, str.lower])
    names = [random.choice(each) for each in (["Symbol", "Instrument"], ["Qty", "Position"], ["Mark", "Last Price"])]

    def number(value):
        text = f"{value:,.2f}"
        return text.translate(str.maketrans(",.", ".,")) if comma else text

    def row(symbol, quantity, price, size, **terms):
        cells = dict(zip(names, (symbol, abs(quantity) if sides else quantity, number(price)), strict=True))
        cells |= (
            {"IV": "30%", "Avg Cost": number(1.5)} | terms | ({sides[0]: sides[1 + (quantity < 0)]} if sides else {})
        )
        cells |= {"Market Value": number(quantity * size * price)} if has_values else {}
        cells |= {"Multiplier": size} if has_multiplier else {}
        return [cells | {"Level of Detail": level} for level in ("Summary", "Lot")] if has_lots else [cells]

    rows, expected = [], []
    for root, (spot, shares, size, own) in book.items():
        rows.append(row(root, shares, spot, 1))
        expected.append((root, "share", shares, spot, None, None, 0.3))
        for side, step, days, quantity in own:
            strike, day = spot * step / 20, DATE + datetime.timedelta(days)
            terms = {"Put/Call": side, "Strike": number(strike), "Expiry": day.strftime(spelling)}
            parts = {"root": root, "day": day, "strike": strike, "mills": round(1000 * strike), "size": size}
            symbol = (form or root).format(side=side.upper(), letter=side[0].upper(), **parts)
            rows.append(row(symbol, quantity, spot / 4 + len(rows) / 50, size, **({} if form else terms)))
            expected.append((root, side, quantity * size, spot, strike, days, 0.3))
    random.shuffle(rows)
    header = list(dict.fromkeys(name for each in rows for name in each[0]))
    random.shuffle(header)
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=random.choice(["\n", "\r\n"]))
    writer.writerows([["Positions of account 0001"], []] * random.randint(0, 1) + [list(map(case, header))])
    tables = [[[case(str(cells.get(name, ""))) for name in header] for cells in each] for each in rows]
    if damage and (len(rows) > 1 or damage is not a_short_row):  # A lone row has nothing to be judged by.
        damage(tables[random.randrange(len(tables))], header, random)
    for table in tables:
        writer.writerows(table + [[]] * random.randint(0, 1))
    writer.writerows([["For information only, and no advice."]] * random.randint(0, 1))
    return text.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16"])), sorted(expected)


@settings(max_examples=80)
@given(books, st.randoms(use_true_random=True))
def test_a_random_book_in_a_random_layout_is_read_back(book_from, book, random):
    content, expected = laid_out(book, random)
    assert held(book_from(content)) == expected


def a_short_row(table, header, random):
    del table[0][random.randrange(len(header))]


def a_lot(table, header, random):
    name = next(at for at, each in enumerate(header) if each in ("Symbol", "Instrument"))
    table.append([*table[-1][:name], random.choice(["--", "03/14/2024"]), *table[-1][name + 1 :]])


def a_placeholder(table, header, random):
    table[0][random.randrange(len(header))] = random.choice(["--", "N/A", "#VALUE!", "?"])


def a_doubled_header(table, header, random):
    table.insert(random.choice([0, len(table)]), header)


@pytest.mark.parametrize("damage", [a_short_row, a_lot, a_placeholder, a_doubled_header])
@settings(max_examples=EXAMPLES)
@given(books, st.randoms(use_true_random=True))
def test_a_damaged_book_is_read_right_or_refused_and_never_gives_another(book_from, damage, book, random):
    content, expected = laid_out(book, random, damage)
    try:
        found = held(book_from(content))
    except InputError:
        assert damage is not a_doubled_header
        return
    # Without its own volatility, a row rightly takes that of its price or of its underlying.
    assert sorted(row[:-1] for row in found) == sorted(row[:-1] for row in expected), content
    assert damage is a_placeholder or damage is a_short_row or found == expected
