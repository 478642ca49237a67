"""Reading a book from its text, and what it holds."""

import datetime
import warnings

import pytest

from jais.io import read_positions

DATE = datetime.date(2026, 3, 20)


@pytest.fixture(scope="module")
def book_from(tmp_path_factory):
    """The book, with its warnings as one text."""
    path = tmp_path_factory.mktemp("books") / "book.csv"

    def run(content, **keywords):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            book = read_positions(path, **{"date": DATE} | keywords)
        book.warned = " ".join(str(each.message) for each in caught)
        return book

    return run


def held(book):
    return sorted(
        (
            *(row["underlying"], row["type"], row["quantity"] * row["multiplier"], row["spot"], row["strike"]),
            row["maturity"] and round(row["maturity"] * 365),
            row["volatility"] and round(row["volatility"], 2),
        )
        for row in book.positions.to_dicts()
        if row["type"] != "cash"
    )
