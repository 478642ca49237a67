"""The same made-up call and put, as vendors and people lay them out."""

import datetime
import io

import polars as pl
import pytest
import xlsxwriter

# On 2024-01-05, with an expiry of 2024-03-18. The Black-Scholes prices are 33.21 and 93.52.
BOTH = [("call", 1200, 1250, 73, 0.25), ("put", 1200, 1250, 73, 0.3)]
SPOT, DATE, EXPIRY = {"spot": 1200}, {"date": "2024-01-05"}, {"expiry": "2024-03-18"}
PLAIN = "symbol,type,spot,strike,maturity,volatility\nÉtoile,call,1200,1250,0.2,0.25\nB,put,1200,1250,0.2,0.3\n"

LAYOUTS = {
    "yfinance": (
        "contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,impliedVolatility,contractSize\n"
        "ZZ240318C01250000,2023-12-28 16:20:02+00:00,1250.0,40,33,33.2,5,0.25,REGULAR\n"
        "ZZ240318P01250000,2024-01-02 17:59:26+00:00,1250.0,90,93,93.1,40,0.3,REGULAR\n",
        SPOT | DATE,
    ),
    "cboe": (
        '\nZZ 500 INDEX,Last: 1200.00,Change:  8.56\n"Date: January 5, 2024 at 10:52 AM EST",Bid: 1190,Ask: 1210\n'
        "Expiration Date,Calls,Last Sale,Bid,Ask,IV,Delta,Strike,Puts,Last Sale,Bid,Ask,IV,Delta\n"
        "Mon Mar 18 2024,ZZW240318C01250000,0,33.0,33.41,0,0,1250.00,ZZW240318P01250000,0,93,93.1,0.3,0\n",
        {},
    ),
    "optionsdx": (
        "\ufeff[QUOTE_UNIXTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], [C_THETA], [C_IV], [C_BID],"
        " [C_ASK], [STRIKE], [P_BID], [P_ASK], [P_THETA], [P_IV], [STRIKE_DISTANCE]\n"
        "1704488400, 2024-01-05, 1200.0, 2024-03-18, 73.0, -0.3, , 33.0, 33.41, 1250.0, 93, 93.1, -0.4, 0.3, 50\n",
        {},
    ),
    "barchart": (
        'Symbol,Symbol,Strike,Bid,Midpoint,Ask,Vol/OI,IV,Type,DTE,"Exp Date",Time,"Imp Vol"\n'
        '$ZZ|20240318|1250.00C,$ZZ,"1,250.00",33,33.1,33.2,0.03,25.00%,Call,73,03/18/24,12/11/23,12.18%\n'
        '$ZZ|20240318|1250.00P,$ZZ,"1,250.00",93,93.1,93.2,0.03,30.00%,Put,73,03/18/24,01/02/24,12.18%\n'
        '"Downloaded from Example.com as of 01-05-2024 12:34pm CST"\n',
        SPOT,
    ),
    "nse": (
        "CALLS,,PUTS\n,OI,IV,LTP,BID QTY,BID,ASK,STRIKE,BID,ASK,ASK QTY,LTP,IV,OI,\n"
        ',"1,07,458",25.00,-,780,33.00,33.20,"1,250.00",93.00,93.10,"14,105",-,30.00,-,\n',
        SPOT | DATE | EXPIRY,
    ),
    "datashop": (
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_1545,ask_1545,"
        "active_underlying_price_1545,implied_volatility_1545,bid_eod\n"
        "^ZZ,2024-01-05,ZZW,2024-03-18,1250,C,0,33,33.2,1200,0.25,1\n"
        "^ZZ,2024-01-05,ZZW,2024-03-18,1250,P,0,93,93.2,1200,0.3,1\n",
        {},
    ),
    "orats": (
        "ticker,stkPx,expirDate,yte,strike,cBidPx,cAskPx,pBidPx,pAskPx,cBidIv,cMidIv,pMidIv,iRate,trade_date\n"
        "ZZ,1200,3/18/2024,0.2,1250,33,33.2,93,93.2,0.24,0.25,0.3,0,1/5/2024\n",
        {},
    ),
    "bhavcopy": (
        "TradDt,TckrSymb,XpryDt,StrkPric,OptnTp,ClsPric,UndrlygPric\n"
        "2024-01-05,ZZ,18-Mar-2024,1250,CE,33.21,1200\n2024-01-05,ZZ,18-Mar-2024,1250,PE,93.52,1200\n",
        {},
    ),
    "nested": (
        "details.contract_type,details.expiration_date,details.strike_price,implied_volatility,underlying_asset.price\n"
        "call,2024-03-18,1250,0.25,1200\nput,2024-03-18,1250,0.3,1200\n",
        DATE,
    ),
    "deribit": (
        "instrument_name,underlying_price,mark_iv,timestamp\n"
        "ZZ-18MAR24-1250-C,1200,25,1704456000000\nZZ-18MAR24-1250-P,1200,30,1704456000000\n",
        {},
    ),
    "brokers": ("Ticker,Description,IV\nZZ,ZZ Mar18'24 1250 CALL,25%\nZZ,-ZZ240318P1250,30%\n", SPOT | DATE),
    "terminals": ("Security,IVM\nZZ US 03/18/24 C1250 Equity,25\nZZ 03/18/2024 1250.00 P,30\n", SPOT | DATE),
    "headings": (
        "Spot: 1200\nExpiry: 18 Mar 2024\nCalls\nStrike,Bid,Ask,IV\n1250,33,33.2,25\nTotal,,,\n\n"
        "Puts\nStrike,Bid,Ask,IV\n1250,93,93.2,30\n",
        DATE,
    ),
    "textbook": ("S,K,expiry,sigma,flag\n1200,1250,0.2,.25,c\n1200,1250,0.2,.3,p\n", {}),
    "days": ("Type,Spot,Strike,Time to expiry (days),Vol (%)\nC,1200,1250,73,25.0%\nP,1200,1250,73,30.0%\n", {}),
    "days by the prices": ("type,spot,strike,T,iv,mid\nc,1200,1250,73,0.25,33.1\np,1200,1250,73,0.3,93.1\n", {}),
    "spaces": ("type  s  k  maturity_months  iv\ncall  1200  1250  2.4  .25\nput  1200  1250  2.4  .3\n", {}),
    "two prices": ("Strike,Expiry,Call,Put\nMarch 18 2024\n1250,Mar 18,33.21,93.52\n", SPOT | DATE),
    "tickers like totals": (
        "symbol,type,s,k,t,iv,note\nSUM,European Call,1200,1250,.2,.25,x\nTOTAL,PE,1200,1250,.2,.3,\n",
        {},
    ),
    "tenors": ("type,spot,strike,tenor,iv\ncall,1.2K,1250,73D,0.25\nPut.,１２００,1250,2.4M,0.3\n", {}),
    "units row": ("type,spot,strike,maturity,iv\n,$,$,days,%\ncall,1200,1250,73,25\nput,1200,1250,73,30\n```\n", {}),
    "german": (
        "sep=;\r\nType;Spot;Strike;Date;Expiry;IV\r\n"
        "Call;1.200,00 €;1.250;05.01.2024;18.03.2024;25,0 %\r\nPut;1.200,00 €;1.250;05.01.2024;18.03.2024;30,0 %\r\n",
        {},
    ),
    "serials": (
        "type\tspot\tstrike\tdate\texpiry\tiv\rC\t1200\t1250\t45296\t45369\t0.25\rP\t1200\t1250\t45296.6\t45369\t0.3",
        {},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(read, name):
    text, given = LAYOUTS[name]
    result = read(text, **given)
    assert (result.rows, result.status) == (BOTH, ["ok", "ok"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    result = read(PLAIN.encode(encoding))
    assert result.rows == BOTH
    assert "Étoile" in result.notes


def test_a_named_encoding_and_a_stray_byte(read):
    text = PLAIN.replace("Étoile", "Газпром")
    assert "Газпром" in read(text.encode("cp1251"), encoding="cp1251").notes
    assert "Газпром" in read(text.encode().replace(b"B", b"\xe9")).notes


def test_each_expiry_under_its_heading(read):
    section = "{}  (30)  100\n,,BID,ASK,Strike,BID,ASK\n,,33,33.2,1250,93,93.2\n"
    result = read(section.format("18 MAR 24") + section.format("19 APR 24"), **SPOT, **DATE)
    assert [row[3] for row in result.rows] == [73, 73, 105, 105]


def test_a_workbook(read):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"default_date_format": "dd/mm/yy"}) as book:
        book.add_worksheet("About").write("A1", "Made up")
        sheet = book.add_worksheet("Quotes")
        sheet.write("B1", "Option quotes")
        sheet.write_row("B3", ["Type", "Spot", "Strike", "Date", "Expiry", "IV"])
        for row, (kind, spot, strike, _, volatility) in enumerate(BOTH, 3):
            sheet.write_row(row, 1, [kind, spot, strike, datetime.datetime(2024, 1, 5, 16), datetime.date(2024, 3, 18)])
            sheet.write(row, 6, volatility, book.add_format({"num_format": "0%"}))
    result = read(stream.getvalue())
    assert result.rows == BOTH
    assert '"Quotes"' in result.notes


def test_parquet(read):
    stream = io.BytesIO()
    pl.DataFrame({"is_call": [True, False], "iv": [0.25, 0.3], "tags": [[1], [2]]}).with_columns(
        spot=pl.lit(1200, pl.Decimal(8, 2)),
        strike=1250,
        date=pl.datetime(2024, 1, 5, 23, time_zone="America/New_York"),
        expiry=pl.date(2024, 3, 18),
    ).write_parquet(stream)
    assert read(stream.getvalue()).rows == BOTH
