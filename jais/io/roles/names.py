"""The roles that columns play, and the names that they go by."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, TypeAlias

Side: TypeAlias = Literal["call", "put"]

# Best name first. The role's own name always ranks above these.
_SYNONYMS = {
    "symbol": "contractsymbol optionsymbol occsymbol osisymbol sym ticker tickersymbol tckrsymb actsymbol contractname "
    "contractid optionroot option calls puts call put instrumentname financialinstrument instrument security "
    "description name id financialinstrumentdescription securitydescription contractdescription "
    "instrumentdescription investmentname securityname productname localsymbol tradingsymbol optioncode ric holding",
    "underlying": "underlyingsymbol underlyingticker underlyingassetticker underlier root stock asset",
    "type": "optiontype cp callput putcall pc callorput putorcall cpflag right opttype optiontyp optntp contracttype "
    "putcallind callputindicator putcallindicator iscall kind flag side positiontype transactiontype",
    "asset_class": "assetcategory securitytype sectype instrumenttype assettype producttype instrumentclass",
    "spot": "spotprice underlyingprice underlyinglast underlyinglastprice underlyingvalue underlyingspot underlyingmid "
    "underlyingclose underlyingassetprice activeunderlyingprice stockprice shareprice assetprice underlyingpx spotpx "
    "underlyingmark underlierprice stkpx undprice undrlygpric indexprice s0 s",
    "strike": "strikeprice strikepr strikepx strkpric strikeprc exerciseprice strikes k",
    "maturity": "timetomaturity timetoexpiry timetoexpiration yearstoexpiry yearstoexpiration yearstomaturity years "
    "ttm tte yte tenor tau t",
    "expiry": "expirydate expirationdate expiration expdate expiredate expirdate expirydt xprydt exdate exp expires "
    "maturitydate expireunix expirationtimestamp",
    "date": "valuationdate quotedate pricingdate asofdate asof datadate snapshotdate reportdate cfdate "
    "quotedatetime quotetime quotereadtime quoteunixtime",
    # In a chain this is the day of the quote, but in a book the day on which a position was opened.
    "trade_date": "traddt opendate entrydate dateacquired purchasedate acquired dateopened",
    # Exports use these for the time of the last trade too, so they come after every other clue to the date.
    "time": "timestamp datetime",
    "days": "dte daystoexpiry daystoexpiration daystoexp daystomaturity",
    "volatility": "impliedvolatility iv impliedvol implvolatility implvol ivol midiv ivmid markiv ivm impvol "
    "impvolt sigma vol",
    "market_price": "optionprice bidask mid midpoint midprice mark markprice mktprice markpx currentprice mtmprice",
    "bid": "bidprice bidpx bestbid bestbidprice pxbid cfbid",
    "ask": "askprice askpx offer bestask bestaskprice bestoffer pxask cfask",
    "last": "price premium lastprice lastsale latest pxlast ltp lasttradeprice close closeprice clspric settle "
    "settlement settleprice settlementprice quote cflast trdprc1 cfclose closingprice",
    "rate": "riskfreerate interestrate riskfreeinterestrate riskfree intrate irate rfrate rfr rf r",
    "dividend_yield": "divyield dividendrate divrate q",
    "exercise": "exercisestyle exercisetype style optionstyle",
    "contract": "payoff product",
    "barrier": "barrierlevel barrierprice",
    "barrier_kind": "barriertype",
    "rebate": "",
    "fixings": "numfixings observations",
    "first_fixing": "",
    "cash": "payout cashamount",
    "v0": "hestonv0 initialvariance",
    "kappa": "hestonkappa meanreversion",
    "theta": "hestontheta longrunvariance",
    "xi": "hestonxi volofvol",
    "rho": "hestonrho",
    "jump_rate": "jumpintensity",
    "jump_mean": "",
    "jump_std": "jumpvol jumpvolatility",
    "quantity": "qty position pos netquantity netqty netposition contracts lots units shares longquantity longqty "
    "positionsize numberofcontracts sharesheld size",
    "short_quantity": "shortqty quantityshort qtyshort",
    "multiplier": "mult contractmultiplier contractsize lotsize pointvalue sharespercontract",
    "market_value": "mktval mktvalue currentvalue positionvalue markvalue netliq mv totalvalue value",
    "currency": "ccy currencyprimary currencycode quotecurrency tradingcurrency instrumentcurrency curr",
    "direction": "longshort buysell bs ls longorshort buyorsell positionside quantitydirection action",
    "closed": "",
    "detail": "levelofdetail datadiscriminator",
}
ROLES = tuple(_SYNONYMS)
ENTRY_PRICES = ("price", "premium")  # In a book these may be what was paid.
QUOTE_ROLES = ("market_price", "bid", "ask", "last", "volatility")

_RANKS = {
    name: (role, rank)
    for role, names in _SYNONYMS.items()
    for rank, name in enumerate([role.replace("_", ""), *names.split()])
}
TICKER_RANK = _RANKS["actsymbol"][1]  # Later names for a symbol may be free text.
# Units that do not change what a column means. "(days)" does, so it stays part of the name.
_UNIT = re.compile(
    r"\((?:in )?(?:%|pct|percent|[$€£₹]|usd|eur|gbp|inr|years?|yrs?|annual\w*|[^\Wdmw]|[a-z]{1,2}[sd]t|utc)\)"
    r"|[_ ](?:pct|percent|usd|1545)$"  # Cboe names its columns after a snapshot at 15:45.
)


@functools.lru_cache(4096)
def simplified(name: str | None) -> str:
    text = unicodedata.normalize("NFKC", (name or "")[:200]).lower()
    return re.sub(r"[\W_]", "", _UNIT.sub("", re.sub(r"(?<=.)\[(.*?)\]", r"(\1)", text)))


@functools.lru_cache(4096)
def identify(name: str | None) -> tuple[str, int, Side | None] | None:
    """A column's role, the rank of its name, and the side it belongs to if the name says so.

    >>> identify("Strike Price ($)"), identify("[P_IV]")
    (('strike', 1, None), ('volatility', 2, 'put'))
    """
    key = simplified(name)
    if key in _RANKS:
        return *_RANKS[key], None
    # A short name with the long one after it: "Mkt Val (Market Value)".
    if both := re.fullmatch(r"(\w.*?) ?[(\[](\w.{3,})[)\]]", (name or "")[:200]):
        short, long = identify(both[1]), identify(both[2])
        if long and (short[0] == long[0] if short else both[1][0].lower() == both[2][0].lower()):
            return long
    span = re.fullmatch(r"(.+?)(?:in)?(days?|months?|years?)", key)
    if span and _RANKS.get(span[1], [""])[0] in ("maturity", "expiry", "time"):
        return "days" if span[2].startswith("day") else "maturity", 1, None
    sides: tuple[tuple[Side, str], ...] = (("call", "calls call ce c"), ("put", "puts put pe p"))
    for side, marks in sides:
        for mark in marks.split():
            for rest in (key.removeprefix(mark), key.removesuffix(mark)):
                if rest in _RANKS and _RANKS[rest][0] in (*QUOTE_ROLES, "symbol") and len(rest) > 1:
                    return *_RANKS[rest], side
    # Data frames number a repeated name, "Bid.1", and prefix a nested one, "details.strike_price".
    inner = re.fullmatch(r"(.+)[._]1|(?!underlying)[a-z_]+\.([a-z_]{3,})", (name or "")[:200])
    return identify(inner[1] or inner[2]) if inner else None


def says_percent(name: str) -> bool:
    return bool(re.search(r"%|pct|percent", name.lower()))


def header_score(cells: Sequence[str | None]) -> int:
    """How many different roles a row names."""
    return len({found[0] for cell in cells[:1000] if (found := identify(cell))})
