"""The roles that columns play, and the names that they go by."""

import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

Side: TypeAlias = Literal["call", "put"]

# Best name first. The role's own name always ranks above these.
_SYNONYMS = {
    "symbol": "contractsymbol optionsymbol occsymbol osisymbol sym ticker contractname contract option calls puts "
    "instrument name id",
    "underlying": "underlyingsymbol underlyingticker underlier root",
    "type": "optiontype cp callput putcall pc callorput putorcall cpflag right opttype optiontyp contracttype "
    "instrumenttype iscall kind side",
    "spot": "spotprice underlyingprice underlyinglast underlyinglastprice underlyingvalue underlyingspot underlyingmid "
    "underlyingclose stockprice shareprice underlyingpx undprice indexprice s0 s",
    "strike": "strikeprice strikepr strikepx exerciseprice strikes k",
    "maturity": "maturityyears timetomaturity timetoexpiry timetoexpiration yearstoexpiry yearstomaturity years ttm "
    "tte tenor t",
    "expiry": "expirydate expirationdate expiration expdate expiredate expirydt exdate exp expires maturitydate "
    "expireunix",
    "date": "valuationdate quotedate pricingdate asofdate asof datadate snapshotdate tradedate quotedatetime "
    "quotetime quotereadtime quoteunixtime",
    # Exports use these for the time of the last trade too, so they come after every other clue to the date.
    "time": "timestamp datetime",
    "days": "dte daystoexpiry daystoexpiration daystomaturity maturitydays expirydays",
    "volatility": "impliedvolatility iv impliedvol implvolatility implvol ivol midiv markiv impvol sigma vol",
    "market_price": "optionprice bidask mid midpoint midprice mark markprice",
    "bid": "bidprice bestbid",
    "ask": "askprice offer bestask bestoffer",
    "last": "price premium lastprice lastsale ltp lasttradeprice close closeprice settle settlement settleprice quote",
    "rate": "riskfreerate interestrate riskfree rfr rf r",
    "dividend_yield": "divyield dividendrate q",
    "exercise": "exercisestyle exercisetype style optionstyle",
}
ROLES = tuple(_SYNONYMS)
QUOTE_ROLES = ("market_price", "bid", "ask", "last", "volatility")

_RANKS = {
    name: (role, rank)
    for role, names in _SYNONYMS.items()
    for rank, name in enumerate([role.replace("_", ""), *names.split()])
}
# Units that do not change what a column means. "(days)" does, so it stays part of the name.
_UNIT = re.compile(r"\((?:in )?(?:%|pct|percent|[$€£₹]|usd|eur|gbp|inr|years?|yrs?|y|annual\w*)\)|[_ ](?:pct|percent)$")


def simplified(name: str | None) -> str:
    return re.sub(r"[\W_]", "", _UNIT.sub("", (name or "")[:200].lower()))


def identify(name: str | None) -> tuple[str, int, Side | None] | None:
    """A column's role, the rank of its name, and the side it belongs to if the name says so.

    >>> identify("Strike Price ($)"), identify("[P_IV]")
    (('strike', 1, None), ('volatility', 2, 'put'))
    """
    key = simplified(name)
    if key in _RANKS:
        return *_RANKS[key], None
    sides: tuple[tuple[Side, str], ...] = (("call", "calls call ce c"), ("put", "puts put pe p"))
    for side, marks in sides:
        for mark in marks.split():
            for rest in (key.removeprefix(mark), key.removesuffix(mark)):
                if rest in _RANKS and _RANKS[rest][0] in (*QUOTE_ROLES, "symbol") and len(rest) > 1:
                    return *_RANKS[rest], side
    # Data frames number a repeated name: "Bid.1".
    repeat = re.fullmatch(r"(.+)[._]1", name or "")
    return identify(repeat[1]) if repeat else None


def says_percent(name: str) -> bool:
    return bool(re.search(r"%|pct|percent", name.lower()))


def header_score(cells: Sequence[str | None]) -> int:
    """How many different roles a row names."""
    return len({found[0] for cell in cells[:1000] if (found := identify(cell))})
