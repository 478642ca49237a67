"""The terms inside an option's symbol."""

import polars as pl

_ROOT, _STRIKE, _TYPE = r"(?P<root>[^\s|]{1,12}?)", r"\$?(?P<strike>[0-9]+(?:\.[0-9]+)?)", r"(?P<type>C|P|CALL|PUT)"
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
    (rf"{_ROOT}(?: [A-Z]{{2}})? {_DATE} {_TYPE} ?{_STRIKE}(?: EQUITY| INDEX)?", ""),  # AAPL US 01/17/25 C150 Equity
)


def parse_symbols(symbols: pl.Series) -> pl.DataFrame:
    """The columns `root`, `expiry` and `type` as text, and `strike`. They are null where a symbol is no option's.

    >>> parse_symbols(pl.Series(["SPXW  240105P04700500", "BTC-27JUN25-90000-C", "ACME"])).rows()
    [('SPXW', '20240105', 'P', 4700.5), ('BTC', '27JUN25', 'C', 90000.0), (None, None, None, None)]
    """
    texts = symbols.fill_null("").str.to_uppercase().to_frame("text")
    terms = (pl.col("text").str.extract_groups(f"^{form}$").alias(str(index)) for index, (form, _) in enumerate(_FORMS))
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
        )
    )
    return texts.join(distinct, on="text", how="left", maintain_order="left").drop("text")
