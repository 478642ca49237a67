"""One made-up book, as brokers lay it out."""

from pathlib import Path

import pytest

from jais.io import InputError
from jais.io.books.positions import read_book
from jais.io.messages import Notes
from jais.io.roles.fields import Fields
from jais.io.roles.hints import Hints
from tests.io.reading import held

BOOKS = Path(__file__).with_name("books")
CLEAN = [
    ("QUIL", "call", -200, 180, 190, 182, 0.3),
    ("QUIL", "share", 50, 180, None, None, None),
    ("ZORB", "put", -500, 52, 50, 91, 0.25),
    ("ZORB", "share", 300, 52, None, None, None),
]

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(
    "name",
    [
        "clean",
        "side-column",
        "entry-and-mark",
        "summary-and-lots",
        "bracketed-terms",
        "descriptions",
        "nested-statement",
    ],
)
def test_each_habit_gives_the_clean_book(book_from, name):
    book = book_from((BOOKS / f"{name}.csv").read_text())
    assert (held(book), book.cash, book.warned) == (CLEAN, 2500 * (name == "descriptions"), "")


# Each carries its own date, and states its values.
STATEMENTS = {
    "short and long names, two accounts": """"Positions for all accounts as of 04:15 PM ET, 2026/03/20"

"Individual ...001"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Cost Basis","Security Type",
"ZORB","ZORB INC","300","$52.00","$15,600.00","$1.00","Equity",
"ZORB 06/19/2026 50.00 P","PUT ZORB INC $50 EXP 06/19/26","-5","$1.66","-$830.00","$1.00","Option",
"Cash & Cash Investments","--","--","--","$1,000.00","--","Cash and Money Market",
"Account Total","--","--","--","$15,770.00","--","--",

"Roth IRA ...002"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Cost Basis","Security Type",
"QUIL","QUIL TOTAL MARKET","50","$180.00","$9,000.00","$1.00","ETFs & Closed End Funds",
"QUIL 09/18/2026 190.00 C","CALL QUIL $190 EXP 09/18/26","-2","$11.11","-$2,222.00","$1.00","Option",
"Positions Total","--","--","--","$6,778.00","--","--",
""",
    "tagged sections": """Statement,Header,Field Name,Field Value
Statement,Data,Period,"March 2, 2026 - March 20, 2026"
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost Price,Close Price,Value
Open Positions,Data,Summary,Stocks,USD,ZORB,300,1,40,52,15600
Open Positions,Data,Lot,Stocks,USD,ZORB,300,,40,52,15600
Open Positions,Data,Summary,Stocks,USD,QUIL,50,1,40,180,9000
Open Positions,Total,,Stocks,USD,,,,,,24600
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost Price,Close Price,Value
Open Positions,Data,Summary,Equity and Index Options,USD,ZORB 19JUN26 50 P,-5,100,1,1.66,-830
Open Positions,Data,Summary,Equity and Index Options,USD,QUIL 18SEP26 190 C,-2,100,1,11.11,-2222
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price
Trades,Data,Order,Stocks,USD,ZORB,"2026-03-05, 10:00:00",100,40
""",
    "a summary on top, lots by date": """Account Summary
Account,Net Account Value,Total Gain $
Brokerage -0001,22548,5
Symbol,Security type(s),Sort by,Sort order,
,All,Symbol,Asc,
Symbol,Last Price $,Change $,Quantity,Price Paid $,Total Gain $,Value $
ZORB,52,1,300,40,1,15600
  01/05/2026,52,1,100,40,1,5200
  02/17/2026,52,1,200,40,1,10400
ZORB Jun 19 '26 $50 Put,1.66,0,-5,3,1,-830
QUIL,180,1,50,40,1,9000
QUIL Sep 18 '26 $190 Call,11.11,0,-2,3,1,-2222
VMFXX,1.00,0,400,1,0,400
CASH,,,,,,600,
TOTAL,,,,1,1,22548,
Generated at Mar 20 2026 04:37 PM ET
""",
    "a table for each class": """Account Statement for 0001 on 3/20/26

Account Trade History
Exec Time,Side,Qty,Symbol,Type,Price
3/2/26 10:00:00,BUY,+100,ZORB,STOCK,40

Equities
Symbol,Description,Qty,Trade Price,Mark,Mark Value
ZORB,ZORB INC COM,+300,40,52,"$15,600.00"
QUIL,QUIL CORP,+50,40,180,"$9,000.00"
,OVERALL TOTALS,,,,"$24,600.00"

Options
Symbol,Option Code,Exp,Strike,Type,Qty,Trade Price,Mark,Mark Value
ZORB,ZORB260619P50,19 JUN 26,50,PUT,-5,3,1.66,($830.00)
QUIL,QUIL260918C190,18 SEP 26,190,CALL,-2,3,11.11,"($2,222.00)"
,OVERALL TOTALS,,,,,,,"($3,052.00)"
""",
    "sides as sections": """As of 20 March 2026
Instrument,Quantity,Last,Market Value
Long Positions
ZORB,300,52,15600
QUIL,50,180,9000
Subtotal long,350,,24600
Short Positions
ZORB $50 Put 6/19/2026,5,1.66,830
QUIL18Sep26C190.00,2,11.11,2222
Total,,,21548
""",
}


@pytest.mark.parametrize("name", STATEMENTS)
def test_a_statement_gives_the_clean_book_and_reconciles(book_from, tmp_path, name):
    assert held(book_from(STATEMENTS[name], date=None)) == CLEAN
    (tmp_path / "book").write_text(STATEMENTS[name])
    checked = read_book(Fields(tmp_path / "book", Hints(), Notes(), book=True), skip_flagged=False).reconciliation
    assert checked.agrees
    assert checked.rows >= 4


SHARES = "Symbol,Quantity,Price,Volatility,{}\nA,10,50,0.2,{}\nB,20,60,0.2,{}\n"


@pytest.mark.parametrize(
    ("text", "words", "answer", "units"),
    [
        (SHARES.format("Stance", "Long", "Short"), "direction=#5", {"columns": {"direction": "#5"}}, [10, -20]),
        (SHARES.format("Term", "Long", "Short"), "direction= to go", {"columns": {"direction": ""}}, [10, 20]),
        (SHARES.format("Phi", "1", "-1"), "direction=#5", {"columns": {"direction": "Phi"}}, [10, -20]),
        (SHARES.format("Sold Units", "0", "5"), "short_quantity=#5", {"columns": {"short_quantity": "#5"}}, [10, 15]),
        (SHARES.format("Price Factor", "1", "5"), "multiplier=#5", {"columns": {"multiplier": "#5"}}, [10, 100]),
        (SHARES.format("Class", "Stock", "Future"), "asset_class=#5", {"columns": {"asset_class": ""}}, [10, 20]),
        (
            SHARES.format("Denom", "USD", "EUR"),
            "currency=#5",
            {"columns": {"currency": "#5"}, "fx": {"eur": 2}},
            [10, 40],
        ),
        (SHARES.format("Status", "Open", "Closed"), "closed=#5", {"columns": {"closed": "Status"}}, [10]),
        (SHARES.format("Row", "Summary", "Lot"), "detail=#5", {"columns": {"detail": ""}}, [10, 20]),
        (SHARES.format("Note", "", "").replace("50", "$50").replace("60", "€60"), "--fx", {"fx": {"EUR": 2}}, [10, 40]),
        (SHARES.format("Market Value", 500, -1200), "market_value=", {"columns": {"market_value": ""}}, [10, 20]),
        (SHARES.format("Market Value", 500, 12), "another sign or size", {"skip_flagged": True}, [10]),
        (SHARES.format("Asset Class", "STK", "BOND"), '"B", on line 3.*--skip-flagged', {"skip_flagged": True}, [10]),
        (SHARES.format("Asset Class", "STK", "FUT"), "--multiplier NAME", {"multiplier": {"B": 50}}, [10, 1000]),
        (SHARES.format("Mult", 1, 50).replace("B,", "XYM6,"), "--type future", {"type": "future"}, [10, 1000]),
        (
            SHARES.format("Trade Date", "2026-01-05", "2026-02-17"),
            "--column market_price",
            {"columns": {"market_price": "Price"}},
            [10, 20],
        ),
    ],
)
def test_what_could_change_a_position_is_asked(book_from, text, words, answer, units):
    with pytest.raises(InputError, match=words):
        book_from(text)
    assert book_from(text, **answer).portfolio.quantity.tolist() == units


@pytest.mark.parametrize(
    ("rows", "units"),
    [
        ("Short Positions (2)\nStocks\nA,5,9\nFutures\nLong\nStocks\nB,7,8", [-5, 7]),
        ("Securities Sold Short\nA,5,9\nTotal short,5,\nB,7,8", [-5, 7]),
        ("Short\nA,5,9\nSubtotal,5,\nB,7,8", "may make it short"),
        ("Short Vol Ideas\nA,5,9", "may make it short"),
        ("USD\nA,5,9\nStocks (EUR)\nB,7,8", "--fx"),
        ("A,5,9\nB,7,8\nTotal,12,17", [5, 7]),
        ("A,5,9\nA Total,5,9\nB,7,8\nClosed Positions\nC,1,7", [5, 7]),
        ("Money Market\nSWVXX,500,1\nA,5,9", [5]),
        ("Stocks\nA,5,9\n/ESM6,1,5000", "--multiplier NAME"),
        ("ES=F,1,5000", "--multiplier NAME"),
        ("/XYM6,2,110'165", "market price cannot be read"),
        ("A,5,9,Short Stock", [-5]),
        ("A,5,9,,TOTAL SE\nB,7,1,Stock,Cash Converters", [5, 7]),
        ("NIFTY26MAR22000CE,75,120,,NRML", "no spot"),
    ],
)
def test_headings_and_names_do_not_mislead(book_from, rows, units):
    text = f"Symbol,Quantity,Last,Type,Name\n{rows}\n"
    if isinstance(units, str):
        with pytest.raises(InputError, match=units):
            book_from(text, volatility=0.3)
    else:
        assert book_from(text, volatility=0.3).portfolio.quantity.tolist() == units


def test_a_stale_price_does_not_set_a_multiplier_nor_a_name_the_underlying(book_from):
    rows = "A,Apple,9,200,1800\nA 19JUN26 260 C,Hedge,-10,0.5,-50\nA 19JUN26 210 C,Hedge,-2,6,-1200\n"
    book = book_from("Symbol,Name,Quantity,Last,Market Value\n" + rows)
    assert book.positions.select("underlying", "multiplier").rows() == [("A", 1), ("A", 100), ("A", 100)]
    assert "on line 3 it is -50.00" in book.warned


def test_a_value_of_one_unit_is_no_market_value(book_from):
    text = "underlying,type,quantity,spot,strike,maturity,iv,price,value\nA,call,10,100,100,0.5,0.2,5.6,5.64\n"
    assert book_from(text).portfolio.quantity.tolist() == [10]


def test_a_period_is_valued_at_its_end(book_from):
    text = "Statement period 2026-02-20 to 2026-03-20\n" + (BOOKS / "clean.csv").read_text()
    assert held(book_from(text, date=None)) == CLEAN


def test_rows_that_may_repeat_a_position_are_told(book_from):
    assert "sum of its others" in book_from("Symbol,Quantity,Last,IV\nA,3,9,.2\nA,1,9,.2\nA,2,9,.2\n").warned


def test_a_fund_takes_no_volatility_that_is_meant_for_all(book_from):
    text = "Symbol,Type,Quantity,Price\nA,Stock,10,50\nB,Mutual Fund,20,60\nC,Money Market,70,1\n"
    with pytest.raises(InputError, match='"B" has no volatility'):
        book_from(text, volatility=0.2)
    book = book_from(text, volatility={"": 0.2, "B": 0.05})
    assert (book.model.volatility.tolist(), book.cash) == ([0.2, 0.05], 70)


@pytest.mark.parametrize("mark", ["0", "", "7.5"])
def test_a_stale_mark_borrows_a_volatility(book_from, mark):
    book = book_from((BOOKS / "clean.csv").read_text() + f"ZORB,put,1,100,52,60,2026-06-19,{mark}\n")
    assert book["volatility"][-1] == book["volatility"][1]
    assert "first on line 6. The volatility is borrowed" in book.warned


def test_a_total_that_differs_is_told(book_from):
    assert (
        "rows add up to 21,548"
        in book_from(
            (BOOKS / "nested-statement.csv").read_text().replace("21,548", "25,000").replace("EQUITY", "TOTAL")
        ).warned
    )


def test_an_american_option_on_a_future(book_from):
    book = book_from(
        "AssetClass,Symbol,UnderlyingSymbol,Multiplier,Strike,Expiry,Put/Call,Quantity,Mark\n"
        "FUT,IXM6,IX,50,,20260619,,1,5000\nFUT,IXU6,IX,50,,20260918,,-1,5050\n"
        "FOP,IXM6 C5000,IXM6,50,5000,20260619,C,2,200\n",
        rate=0.05,
        exercise="american",
        volatility={"IX": 0.2},
    )
    assert book["underlying"].to_list() == ["IXM6", "IX", "IXM6"]
    assert (book.model.spot.tolist(), book.model.dividend_yield.tolist()) == ([5000, 5050], [0.05, 0.05])
    assert (book.portfolio.is_future.tolist(), book.portfolio.is_american.tolist()) == ([1, 1, 0], [0, 0, 1])
    assert book["volatility"][2] == pytest.approx(0.2029, abs=2e-4)
