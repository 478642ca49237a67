"""What markets' own conventions say: futures' codes, prices in fractions, weekly roots and multipliers."""

import numpy as np
import polars as pl

# By root, the parts of a point in which a price is quoted. An option on a bond future has twice as many.
_FRACTIONS = dict.fromkeys(["ZT", "ZF", "ZN", "TN", "ZB", "UB", "TU", "FV", "TY", "US"], 32)
_FRACTIONS |= dict.fromkeys(["ZC", "ZS", "ZW", "ZO", "KE"], 8)
_DECIMAL_ROOTS = "ES MES NQ MNQ YM MYM RTY M2K VX CL MCL QM NG RB HO BZ CO GC MGC SI HG PL ZL ZM LE HE KC SB CC CT"
_DECIMAL_ROOTS += " 6A 6B 6C 6E 6J 6S ZQ SR3 BTC MBT FDAX FESX FGBL FGBM FGBS"
_MONTH = r"[FGHJKMNQUVXZ](?:\d\d?|20\d\d)"
MAY_BE_FUTURE = rf"^[A-Z\d]{{1,4}}{_MONTH}$"
FUTURE = rf"^\.?/|^@|=F$|\d!$|\d(?:[A-Z]{{3}})?FUT$|^(?:{'|'.join([*_FRACTIONS, *_DECIMAL_ROOTS.split()])}){_MONTH}$"
WEEKLIES = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}  # Cboe's roots.
VOLATILITY_INDEX = r"^[$^.]?VIXW?$"
MULTIPLIERS = np.array(
    [
        *(1, 2, 5, 10, 20, 25, 40, 50, 100, 200, 250, 400, 500, 1000, 2000, 2500, 5000, 10_000, 12_500),
        *(25_000, 37_500, 40_000, 42_000, 50_000, 60_000, 62_500, 100_000, 112_000, 125_000, 12_500_000),
    ],
    float,
)
_EXCHANGES = "US UN UW UQ UP UA CN CT LN GY GR FP NA BB IM SM SW SE SS DC NO FH JP JT HK AU AT KS TT SP IN IS BZ"
_MARKET = rf"(?i)^(\S+?)(?:(?: [A-Z]{{2}})? (?:equity|index|comdty|curncy)| (?:{'|'.join(_EXCHANGES.split())})|\.US)$"
IN_FRACTIONS = r"^(?P<whole>\d*)['’-](?P<parts>\d{1,3})(?P<half>\+?)$"


def without_market(names: pl.Series) -> pl.Series:
    """As a data terminal writes them, with a market and a sector.

    >>> without_market(pl.Series(["AAPL US Equity", "SPX Index", "VOD LN", "aapl.us", "BRK B"])).to_list()
    ['AAPL', 'SPX', 'VOD', 'aapl', 'BRK B']
    """
    return names.str.replace(_MARKET, "${1}")


def from_fractions(cells: pl.Series, names: pl.Series, is_premium: np.ndarray | bool) -> np.ndarray:
    """NaN for the other cells, and for an unknown root. A third digit is eighths of a part, cut short: 2 is a quarter.

    >>> from_fractions(pl.Series(["110'165", "110-16+", "450'2"]), pl.Series(["/ZNM7", "TYU6", "ZC=F"]), False)
    array([110.515625, 110.515625, 450.25    ])
    """
    roots = names.str.to_uppercase().str.extract(rf"^\.?[/@]?O?({'|'.join(_FRACTIONS)})(?:{_MONTH}|=F|\d!)?(?:$|[ CP])")
    size = roots.replace_strict(_FRACTIONS, default=None, return_dtype=pl.Float64).to_numpy()
    table = cells.str.extract_groups(IN_FRACTIONS).struct.unnest()
    whole, parts = (table[name].replace("", "0").cast(pl.Float64).to_numpy() for name in ("whole", "parts"))
    digits, size = table["parts"].str.len_chars().to_numpy(), size * np.where((size == 32) & is_premium, 2, 1)
    parts = np.where(digits == 3, parts // 10 + np.round(parts % 10 * 0.8 + 0.2) / 8, parts)
    parts += (table["half"] == "+").fill_null(False).to_numpy() / 2
    return np.asarray(np.where((parts < size) & ((digits == 1) == (size == 8)), whole + parts / size, np.nan))
