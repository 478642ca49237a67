"""Numbers as people and spreadsheets spell them."""

from dataclasses import dataclass

import numpy as np
import polars as pl

_NONE = ["", "-", "--", "---", "–", "—", "n/a", "na", "n.a.", "#n/a", "nan", "null", "none", "nil", "\\n"]
# A dash, a spreadsheet's error, an amount or a date.
NO_NAME = r"^(?:\W*|(?i:#?n/a|null|none)|#\S+[!?]|\W*\d[\d,]*\.\d\d+\W*|\d+[-/.]\d+[-/.]\d+)$"
_CURRENCY = r"(?:(?:US|HK|CA|AU|NZ|[ACRS])?\p{Sc}|USD|EUR|GBP|JPY|CHF|INR|CAD|AUD|HKD|CNY|SEK|NOK|DKK|Rs\.?|kr\.?|zł)"
_FULL_WIDTH = {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
_EXPONENTS = {"%": -2, "k": 3, "m": 6, "b": 9}


@dataclass(frozen=True)
class Numbers:
    """A parsed column. A value is NaN where its cell is `blank` or cannot be read."""

    values: np.ndarray
    blank: np.ndarray
    has_percent_sign: np.ndarray

    def shared_within(self, groups: pl.Series | None) -> "Numbers":
        """With each blank filled by the first value in its group."""
        if groups is None:
            return self
        table = pl.DataFrame({"group": groups, "value": self.values}).with_row_index()
        first = table.select(
            pl.col("index").filter(pl.col("value").is_not_nan()).first().over("group").fill_null(pl.col("index"))
        )
        source = np.where(self.blank, first.to_series(), np.arange(len(table)))
        return Numbers(self.values[source], self.blank[source], self.has_percent_sign[source])


def is_blank(cells: pl.Series) -> pl.Series:
    """Empty cells, and the usual ways to write "none"."""
    return cells.fill_null("").str.to_lowercase().is_in(_NONE)


def narrow(cells: pl.Series) -> pl.Series:
    """With ASCII for the full-width digits and signs of East Asian keyboards."""
    return cells.str.replace_many(_FULL_WIDTH) if cells.str.contains("[！-～]").any() else cells


def decimal_votes(cells: pl.Series) -> tuple[int, int, str | None]:
    """How many distinct cells prove a decimal point, how many a comma, and one that could be either."""
    body = _bare(cells.drop_nulls().unique(maintain_order=True)).str.replace(r"(?i)\s*[%kmb]$", "")
    body = body.filter(body.str.contains("[.,]"))
    point, comma = (body.str.contains(_pattern(mark)) for mark in ".,")
    either = body.filter(point & comma)
    return int((point & ~comma).sum()), int((comma & ~point).sum()), either[0] if len(either) else None


def parse_numbers(cells: pl.Series, decimal: str = ".", *, suffixes: str = "kmb", exponent: int = 0) -> Numbers:
    """Read each cell. Scaling is done on the decimal text, so `20.1%` is the same float as `0.201`.

    Args:
        cells: Text.
        decimal: The decimal mark. The other of `.` and `,` may group thousands, as may spaces and `'`.
        suffixes: Those of `%kmb` that this column may use. In a maturity, `3M` is not three million.
        exponent: The power of ten for cells without a suffix: −2 for a column in percent.

    >>> parse_numbers(pl.Series(["$1,234.5", "(2)", "6.27K", "N/A", "1,2"])).values.tolist()
    [1234.5, -2.0, 6270.0, nan, nan]
    """
    cells = cells.fill_null("")
    values = cells.cast(pl.Float64, strict=False).to_numpy(writable=True)
    if decimal != "." or exponent:
        values[:] = np.nan
    rest = np.flatnonzero(~np.isfinite(values))
    blank, percent = np.zeros((2, len(values)), bool)
    text = _bare(cells.gather(rest))
    suffix = text.str.to_lowercase().str.extract(f"([{suffixes}])$" if suffixes else "(^$)")
    body = pl.select(pl.when(suffix.is_null()).then(text).otherwise(text.str.replace(r"\s*.$", ""))).to_series()
    valid = body.str.contains(_pattern(decimal))
    digits = body.str.replace_all("[ ',]" if decimal == "." else "[ '.]", "").str.replace(",", ".", literal=True)
    power = digits.str.extract(r"[eE]([+-]?\d+)$").cast(pl.Int64, strict=False).fill_null(0)
    power += pl.select(pl.lit(suffix).replace_strict(_EXPONENTS, default=exponent, return_dtype=pl.Int64)).to_series()
    parsed = (digits.str.replace(r"[eE].*$", "") + "e" + power.cast(pl.String)).cast(pl.Float64, strict=False)
    values[rest] = np.where(valid.to_numpy(), parsed.to_numpy(), np.nan)
    blank[rest] = is_blank(cells.gather(rest)).to_numpy() | (text == "-").to_numpy()
    percent[rest] = (suffix == "%").fill_null(False).to_numpy()
    return Numbers(np.where(np.isfinite(values), values, np.nan), blank, percent)


def _bare(cells: pl.Series) -> pl.Series:
    """Without currency and spreadsheet wrapping, and with plain spaces and a leading minus."""
    return (
        narrow(cells)
        .str.replace_many(["−", "–", "\u00a0", "\u202f", "\u2009", "’"], ["-", "-", " ", " ", " ", "'"])
        .str.replace(r'^="(.*)"$', "${1}")
        .str.replace(r"^'", "")
        .str.replace(rf"^([-+(]?)\s*{_CURRENCY}\s*|\s*{_CURRENCY}(\)?)$", "${1}${2}")
        .str.replace(r"^\((.+)\)$|^(.*\d)-$", "-${1}${2}")
    )


def _pattern(decimal: str) -> str:
    """Groups are of three digits, or of two and a last three as in India."""
    mark, group = (r"\.", "[, ']") if decimal == "." else (",", "[. ']")
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
    if decimal != ".":
        whole = whole[: whole.rindex("|")] + ")"
    return rf"^[+-]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]{{1,3}})?$"
