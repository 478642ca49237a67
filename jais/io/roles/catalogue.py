"""Each role that a column may play: its names, its parser, its units and its range. A new broker is rows here."""

from typing import Literal, NamedTuple

from jais.finance.terms import Range

STRIKE_UNITS = {"units": 1, "cents": 100, "thousandths": 1000}
_PERCENT = ("percent", "fraction")
# The suffixes that each parser of numbers takes. In a maturity, `3M` is not three million.
SUFFIXES = {"amount": "kmb", "fraction": "%", "plain": ""}


class Role(NamedTuple):
    """Names are as `simplified` leaves them, and the best comes first. The role's own ranks above them all.

    Attributes:
        names: In English.
        units: What `--unit` may say of it.
        foreign: In German, Dutch, French and Spanish.
    """

    names: str = ""
    parser: Literal["amount", "fraction", "plain", "date", "text"] = "amount"
    range: Range = "finite"
    units: tuple[str, ...] = ()
    foreign: tuple[str, ...] = ()


ROLES = {
    "symbol": Role(
        "contractsymbol optionsymbol occsymbol osisymbol sym ticker tickersymbol tckrsymb actsymbol contractname "
        "contractid optionroot option calls puts call put instrumentname financialinstrument instrument security "
        "description name id financialinstrumentdescription securitydescription contractdescription "
        "instrumentdescription investmentname securityname productname localsymbol tradingsymbol optioncode ric "
        "holding isin cusip securityid",
        parser="text",
        foreign=(
            "wertpapier bezeichnung wkn kurzel",
            "symbool omschrijving naam",
            "symbole libelle mnemo nom",
            "simbolo descripcion nombre",
        ),
    ),
    "underlying": Role(
        "underlyingsymbol underlyingticker underlyingassetticker underlier root stock asset",
        parser="text",
        foreign=("basiswert", "onderliggendewaarde onderliggende", "sousjacent", "subyacente activosubyacente"),
    ),
    "type": Role(
        "optiontype cp callput putcall pc callorput putorcall cpflag right opttype optiontyp optntp contracttype "
        "putcallind callputindicator putcallindicator iscall kind flag side positiontype transactiontype",
        parser="text",
        foreign=("typ optionstyp", "soort optietype", "typedoption", "tipo tipodeopcion"),
    ),
    "asset_class": Role(
        "assetcategory securitytype sectype instrumenttype assettype producttype instrumentclass",
        parser="text",
        foreign=("anlageklasse wertpapierart gattung", "beleggingscategorie", "classedactifs", "clasedeactivo"),
    ),
    "spot": Role(
        "spotprice underlyingprice underlyinglast underlyinglastprice underlyingvalue underlyingspot underlyingmid "
        "underlyingclose underlyingassetprice activeunderlyingprice stockprice shareprice assetprice underlyingpx "
        "spotpx underlyingmark underlierprice stkpx undprice undrlygpric indexprice s0 s futureprice futuresprice "
        "underlyingfutureprice",
        range="positive",
        foreign=(
            "basiswertkurs kursbasiswert kassakurs",
            "koersonderliggendewaarde",
            "coursdusousjacent courssousjacent",
            "preciodelsubyacente preciosubyacente",
        ),
    ),
    "strike": Role(
        "strikeprice strikepr strikepx strkpric strikeprc exerciseprice strikes k",
        range="positive",
        units=tuple(STRIKE_UNITS),
        foreign=("basispreis ausubungspreis", "uitoefenprijs", "prixdexercice", "preciodeejercicio precioejercicio"),
    ),
    "maturity": Role(
        "timetomaturity timetoexpiry timetoexpiration yearstoexpiry yearstoexpiration yearstomaturity years ttm tte "
        "yte tenor tau t",
        parser="plain",
        units=("years", "days"),
        foreign=("laufzeit restlaufzeit", "looptijd", "maturite", "plazo"),
    ),
    "expiry": Role(
        "expirydate expirationdate expiration expdate expiredate expirdate expirydt xprydt exdate exp expires "
        "maturitydate expireunix expirationtimestamp expiryunix expirationunix expirytimestamp expirytime "
        "expirationtime",
        parser="date",
        foreign=(
            "verfall verfallstag verfallsdatum falligkeit",
            "expiratie expiratiedatum afloopdatum vervaldatum",
            "echeance datedecheance",
            "vencimiento fechadevencimiento",
        ),
    ),
    "date": Role(
        "valuationdate quotedate pricingdate asofdate asof datadate snapshotdate reportdate cfdate quotedatetime "
        "quotetime quotereadtime quoteunixtime",
        parser="date",
        foreign=("datum stichtag bewertungstag", "peildatum", "datedevalorisation", "fecha fechadevaloracion"),
    ),
    # In a chain this is the day of the quote, but in a book the day on which a position was opened.
    "trade_date": Role(
        "traddt opendate entrydate dateacquired purchasedate acquired dateopened",
        parser="date",
        foreign=("kaufdatum", "aankoopdatum", "datedachat", "fechadecompra"),
    ),
    # Exports use these for the time of the last trade too, so they come after every other clue to the date.
    "time": Role("timestamp datetime", parser="date"),
    "days": Role(
        "dte daystoexpiry daystoexpiration daystoexp daystomaturity",
        parser="plain",
        foreign=("tage resttage", "dagen", "jours", "dias"),
    ),
    "volatility": Role(
        "impliedvolatility iv impliedvol implvolatility implvol ivol midiv ivmid markiv ivm impvol impvolt sigma vol",
        parser="fraction",
        range="non-negative",
        units=_PERCENT,
        foreign=(
            "volatilitat implizitevolatilitat vola",
            "volatiliteit",
            "volatilite volatiliteimplicite",
            "volatilidad volatilidadimplicita",
        ),
    ),
    "market_price": Role(
        "optionprice bidask mid midpoint midprice mark markprice mktprice markpx currentprice mtmprice",
        units=("currency", "underlying"),
    ),
    "bid": Role(
        "bidprice bidpx bestbid bestbidprice pxbid cfbid", foreign=("geld geldkurs", "bied biedkoers", "", "demanda")
    ),
    "ask": Role(
        "askprice askpx offer bestask bestaskprice bestoffer pxask cfask",
        foreign=("brief briefkurs", "laat laatkoers", "", "oferta"),
    ),
    "last": Role(
        "price premium lastprice lastsale latest pxlast ltp lasttradeprice close closeprice clspric settle "
        "settlement settleprice settlementprice quote cflast trdprc1 cfclose closingprice",
        foreign=(
            "schlusskurs letzterkurs aktuellerkurs kurs preis pramie",
            "slotkoers koers laatste prijs premie",
            "cloture coursdecloture derniercours cours dernier prix prime",
            "cierre preciodecierre ultimo cotizacion precio prima",
        ),
    ),
    "rate": Role(
        "riskfreerate interestrate riskfreeinterestrate riskfree intrate irate rfrate rfr rf r",
        parser="fraction",
        units=_PERCENT,
        foreign=("zins zinssatz", "rente", "taux tauxdinteret", "tipodeinteres"),
    ),
    "dividend_yield": Role(
        "divyield dividendrate divrate q",
        parser="fraction",
        units=(*_PERCENT, "cash"),
        foreign=("dividendenrendite", "dividendrendement", "rendementdudividende", "rentabilidadpordividendo"),
    ),
    "exercise": Role(
        "exercisestyle exercisetype style optionstyle",
        parser="text",
        foreign=("ausubungsart", "stijl", "typedexercice", "estilo"),
    ),
    "contract": Role("payoff product", parser="text", foreign=("produkt", "", "produit", "producto")),
    "barrier": Role("barrierlevel barrierprice", range="positive"),
    "barrier_kind": Role("barriertype", parser="text"),
    "rebate": Role(),
    "fixings": Role("numfixings observations"),
    "first_fixing": Role(parser="plain"),
    "cash": Role("payout cashamount"),
    "v0": Role("hestonv0 initialvariance", parser="fraction", range="non-negative"),
    "kappa": Role("hestonkappa meanreversion", range="non-negative"),
    "theta": Role("hestontheta longrunvariance", parser="fraction", range="non-negative"),
    "xi": Role("hestonxi volofvol", parser="fraction", range="non-negative"),
    "rho": Role("hestonrho", parser="fraction", range="between −1 and 1"),
    "jump_rate": Role("jumpintensity", range="non-negative"),
    "jump_mean": Role(parser="fraction"),
    "jump_std": Role("jumpvol jumpvolatility", parser="fraction", range="non-negative"),
    "quantity": Role(
        "qty position pos netquantity netqty netposition contracts lots units shares longquantity longqty "
        "positionsize numberofcontracts sharesheld size",
        foreign=("anzahl stuck stuckzahl menge bestand", "aantal", "quantite qte", "cantidad titulos"),
    ),
    "short_quantity": Role("shortqty quantityshort qtyshort"),
    "multiplier": Role(
        "mult contractmultiplier contractsize lotsize pointvalue sharespercontract",
        range="positive",
        foreign=("multiplikator kontraktgrosse", "contractgrootte", "multiplicateur quotite", "multiplicador"),
    ),
    "market_value": Role(
        "mktval mktvalue currentvalue positionvalue markvalue netliq mv totalvalue value endingvalue endingmarketvalue",
        foreign=(
            "marktwert kurswert wert lokalerwert",
            "marktwaarde waarde lokalewaarde",
            "valeurdemarche valorisation montant valeur",
            "valordemercado valor valorlocal",
        ),
    ),
    "currency": Role(
        "ccy currencyprimary currencycode quotecurrency tradingcurrency instrumentcurrency curr",
        parser="text",
        foreign=("wahrung", "valuta munt", "devise", "divisa moneda"),
    ),
    "direction": Role(
        "longshort buysell bs ls longorshort buyorsell positionside quantitydirection action",
        parser="text",
        foreign=("richtung kaufverkauf", "koopverkoop", "sens", "sentido"),
    ),
    "closed": Role(parser="text"),
    "detail": Role("levelofdetail datadiscriminator", parser="text"),
}
QUOTE_ROLES = ("market_price", "bid", "ask", "last", "volatility")
# In a book these may be what was paid.
ENTRY_PRICES = ("price", "premium", "preis", "pramie", "prijs", "premie", "prix", "prime", "precio", "prima")
# Names that mean another thing in some files. They yield to any other witness.
DOUBTFUL_NAMES = {"exdate": "the ex-dividend date", "dividendrate": "cash for a year", "divrate": "cash for a year"}
