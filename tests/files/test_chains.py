"""Chains: made-up files in the shapes that exchanges and data vendors use."""

import datetime as dt
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxfd._files.chain import read_chain
from jaxfd._files.chains.symbols import parse_symbol

HOUR = 1 / 365 / 24

# Saved on Sunday 9 March 2031, the day New York's clocks go forward.
EXCHANGE = """
Some Index,Last: 1003.5,Change:  1.5
"Date: March 9, 2031 at 8:05 PM EDT",Bid: 1000,Ask: 1006,Size: 1*1
Expiration Date,Calls,Last Sale,Bid,Ask,Strike,Puts,Last Sale,Bid,Ask
Fri Mar 07 2031,SPXW310307C01000000,3,3,4,1000.00,SPXW310307P01000000,0,0,0.05
Fri Mar 21 2031,SPX310321C01000000,0,20,21,1000.00,SPX310321P01000000,17,16,17
Fri Mar 21 2031,SPXW310321C01000000,0,22,0,1000.00,SPXW310321P01000000,0,0,0.5
Fri Mar 21 2031,SPXW310321C01010000,0,9,8,1010.00,SPXW310321P01010000,0,0,0
Fri Mar 21 2031,SPX1310321C01000000,0,5,6,1000.00,SPX1310321P01000000,0,oops,6
"""
STACKED = """,contractSymbol,lastTradeDate,strike,lastPrice,bid,ask
0,XYZ310321C00050000,2031-03-10 19:00:00+00:00,50.0,2.4,2.5,2.6
1,XYZ310321P00052500,2031-03-11 15:00:00+00:00,52.5,1.1,1.2,1.3
"""
BARE = "Strike;Bid;Ask;Expiry\n100;5,5;5,75;73\n110;1;1,25;365\n"


def said(chain):
    return "\n".join(chain.notes)


def test_calls_and_puts_side_by_side_under_titles(saved):
    chain = read_chain(saved(EXCHANGE))
    assert (chain.spot, chain.date, chain.exercise) == (1003.5, dt.date(2031, 3, 7), "european")
    assert chain.kind.tolist() == ["call", "put"] * 5
    assert chain.status.tolist() == [
        *("expired", "expired", "ok", "ok", "no ask", "no bid", "crossed", "no quote"),
        *("adjusted contract", "Bid_2 'oops' is not a number"),
    ]
    np.testing.assert_equal(chain.bid[2:8], [20, 16, 22, 0, 9, np.nan])
    np.testing.assert_equal(chain.ask[2:8], [21, 17, np.nan, 0.5, 8, np.nan])
    assert (chain.source[3], chain.root[4], chain.underlying[4]) == ("line 6", "SPXW", "SPX")
    # From Friday 16:15 to the open or the close a fortnight on, less the hour summer time takes.
    hours = 14 * 24 - 1 + np.array([-6.75, -0.25])
    assert chain.time_to_expiry[[2, 4]] == pytest.approx(hours * HOUR)
    assert "market was closed" in said(chain)


@pytest.mark.parametrize(
    "date",
    ["10 de marzo de 2031, 11:00 GMT-4", "10. März 2031 um 16:00 MEZ", "Mar 10 2031 @ 11:00 ET"],
)
def test_titles_in_other_locales(saved, date):
    chain = read_chain(saved(EXCHANGE.replace("March 9, 2031 at 8:05 PM EDT", date)))
    assert chain.valuation_time == dt.datetime(2031, 3, 10, 15, tzinfo=dt.UTC)


def test_what_is_given_wins(saved):
    chain = read_chain(saved(EXCHANGE), spot=990, date="2031-03-21 10:00", exercise="american")
    assert (chain.spot, chain.exercise) == (990, "american")
    assert chain.status[2] == "expired"
    assert chain.time_to_expiry[4] == pytest.approx(6 * HOUR)


def test_an_old_layout_with_terms_only_in_its_symbols(saved):
    chain = read_chain(
        saved(
            "SPX (SOME INDEX),1003.50,+1.50,\nMar 13 2012 @ 09:30 ET,\n"
            "Calls,Last Sale,Bid,Ask,Puts,Last Sale,Bid,Ask,\n"
            "12 Mar 1000.00 (SPX1217C1000-E),0,9,10,12 Mar 1000.00 (SPX1217O1000-E),0,5,6,\n"
        )
    )
    assert (chain.spot, chain.strike.tolist(), chain.bid.tolist()) == (1003.5, [1000] * 2, [9, 5])
    # Dated Saturday the 17th, but settled at Friday's open.
    assert chain.time_to_expiry == pytest.approx(72 * HOUR)


@pytest.mark.parametrize(
    ("symbol", "root", "kind", "strike"),
    [
        ("XYZ   310321P00052500", "XYZ", "put", 52.5),
        ("O:XYZ1310321C00005000", "XYZ1", "call", 5),
        (".XYZ310321C52.5", "XYZ", "call", 52.5),
        ("$SPX|20310321|1000.00WP", "SPXW", "put", 1000),
        ("XYZ3121O52.5", "XYZ", "put", 52.5),
        ("XRP_USDC-21MAR31-0d625-C", "XRP", "call", 0.625),
        ("BTC-USD-310321-50000-P", "BTC", "put", 50000),
        ("NIFTY21MAR31C30000", "NIFTY", "call", 30000),
    ],
)
def test_symbols(symbol, root, kind, strike):
    terms = parse_symbol(symbol)
    assert (terms.listing.root, *terms[1:]) == (root, dt.date(2031, 3, 21), kind, strike)


def test_a_chain_with_no_date_asks_for_it(saved):
    path = saved(STACKED)
    with pytest.raises(ValueError, match=r"latest trade is on 2031-03-11.*--date.*date="):
        read_chain(path)
    for source in (path, pd.read_csv(path, parse_dates=["lastTradeDate"]), pl.read_csv(path)):
        chain = read_chain(source, date=dt.date(2031, 3, 11))
        assert (chain.spot, chain.exercise) == (None, "american")
        assert chain.strike.tolist() == [50, 52.5]
        assert chain.expiry.tolist() == [dt.date(2031, 3, 21)] * 2
        assert chain.time_to_expiry == pytest.approx(10 / 365)


def test_a_damaged_or_contradicted_symbol_has_a_status(saved):
    rows = "2,XYZ31,,,1,1,2\n3,XYZ310321C00060000,,65,1,1,2\n"
    chain = read_chain(saved(STACKED + rows), date="2031-03-11")
    assert "ok" not in chain.status[2:]
    assert chain.status[3] == "strike '65' contradicts the symbol"


def test_a_workbook_of_two_underlyings(workbook):
    header = ["contractSymbol", "bid", "ask"]
    path = workbook({root: [header, [f"{root}310321C00050000", 1, 2]] for root in ("AB", "CD")})
    with pytest.raises(ValueError, match=r"(?s)\(AB, CD\).*--underlying.*--date"):
        read_chain(path)
    chain = read_chain(path, date="2031-03-11", underlying="cd")
    assert chain.status.tolist() == ["another underlying", "ok"]
    assert chain.source[1] == "sheet CD row 2"


def test_two_header_rows_and_an_expiry_in_the_file_name(saved):
    text = (
        "CALLS,,PUTS\r\n,OI,LTP,BID QTY,BID,ASK,STRIKE,BID,ASK,BID QTY,LTP,OI,\r\n"
        ',"1,20,000",-,50,"1,010.50","1,020.00","30,000.00",-,7.25,-,7,-,\r\n'
    )
    path = saved(text, "chain-NIFTY-27-Mar-2031.csv")
    chain = read_chain(path, date="2031-03-17 09:30")
    np.testing.assert_equal([chain.bid, chain.ask], [[1010.5, np.nan], [1020, 7.25]])
    assert (chain.strike[0], chain.exercise) == (30000, "european")
    assert chain.time_to_expiry == pytest.approx((246 + 1 / 6) * HOUR)
    with pytest.raises(ValueError, match="--expiry"):
        read_chain(path, date="2031-03-27")


def test_prices_in_coins(saved):
    text = (
        "instrument_name,bid_price,ask_price,mark_price,underlying_price,index_price,timestamp\n"
        "BTC-15MAR31-50000-C,0.01,0.02,0.015,51000,50500,1931212800123\n"
        "BTC-15MAR31-40000-P,,0.001,0.0005,51000,50500,1931212800456\n"
    )
    chain = read_chain(saved(text))
    assert (chain.spot, chain.forward[0], chain.exercise) == (50500, 51000, "european")
    np.testing.assert_allclose([chain.bid, chain.ask], [[510, np.nan], [1020, 51]])
    assert chain.time_to_expiry == pytest.approx(32 * HOUR)
    in_dollars = text.replace("0.01,0.02,0.015", "510,1020,765").replace("0.001,0.0005", "51,25")
    assert read_chain(saved(in_dollars)).ask.tolist() == [1020, 51]


def test_prefixed_columns_over_several_snapshots(saved):
    path = saved(
        "[QUOTE_READTIME], [UNDERLYING_LAST], [EXPIRE_DATE], [C_BID], [C_ASK], [STRIKE], "
        "[P_BID], [P_ASK]\n"
        " 2031-03-11 16:00, 50, 2031-03-21, 1, 2, 50, 3, 4\n"
        " 2031-03-12 10:00, 51, 2031-03-21, 1, 2, 50, 3, 4\n"
        " 2031-03-12 15:00, 52, 2031-03-21, 5, 6, 50, 7, 8\n"
    )
    with pytest.raises(ValueError, match=r"2031-03-11, 2031-03-12.*--date"):
        read_chain(path)
    chain = read_chain(path, date="2031-03-12", settlement="13:00 Europe/Berlin")
    assert chain.status[::2].tolist() == ["quoted on another day", "quoted at another time", "ok"]
    assert (chain.spot, chain.exercise, chain.bid[4:].tolist()) == (52, None, [5, 7])
    assert chain.time_to_expiry[4] == pytest.approx((9 * 24 - 2) * HOUR)


def test_a_footer_dates_the_quotes(saved):
    chain = read_chain(
        saved(
            "Symbol,Symbol,Strike,Bid,Ask,Last,Type,Exp Date,Time\n"
            '$SPX|20310321|1000.00WC,$SPX,"1,000.00",5.00,6.00,unch,Call,03/21/31,N/A\n'
            '"Downloaded as of 03-11-2031 1:00pm CDT"\n'
        )
    )
    assert chain.status.tolist() == ["ok"]
    assert chain.time_to_expiry == pytest.approx(242 * HOUR)


def test_captions_that_disagree_on_the_date_are_asked_about(saved):
    path = saved(f"Exported: 2031-03-12\n{STACKED}As\u00a0of 11\u00a0 Mar 2031 13:00 ET\n")
    with pytest.raises(ValueError, match=r"2031-03-11, 2031-03-12.*--date"):
        read_chain(path)
    assert read_chain(path, date="2031-03-11").time_to_expiry == pytest.approx(243 * HOUR)


def test_an_ambiguous_file_asks_for_everything_at_once(saved):
    with pytest.raises(ValueError, match=r"(?s)--kind.*kind=.*--expiry-unit.*expiry_unit="):
        read_chain(saved(BARE))
    chain = read_chain(saved(BARE), kind="put", expiry_unit="days")
    assert (chain.time_to_expiry.tolist(), chain.ask.tolist()) == ([0.2, 1], [5.75, 1.25])
    assert (chain.date, chain.exercise, np.isnat(chain.expiry).all()) == (None, None, True)
    dated = read_chain(saved(BARE), kind="put", expiry_unit="days", date="2030-12-31")
    assert dated.expiry[0] == np.datetime64("2031-03-14")


def test_mapped_columns_and_day_order(saved):
    path = saved("Level,W,Until,Worth\n100,C,01/04/2031,2.5\n100,P,01/04/2031,0\n")
    columns = {"strike": "Level", "kind": "W", "expiry": "Until", "last": "Worth"}
    with pytest.raises(ValueError, match="--day-first"):
        read_chain(path, columns=columns, date="2031-03-02")
    chain = read_chain(path, columns=columns, date="2031-03-02", day_first=True)
    assert chain.time_to_expiry == pytest.approx(30 / 365)
    assert chain.status.tolist() == ["ok", "no quote"]


def test_headings_give_kind_and_expiry(saved):
    text = (
        "Calls expiring 21 Mar 2031\nStrike,Bid,Ask\n50,3,4\n"
        "Puts\nStrike,Bid,Ask\n50,1,2\nApril 18 2031\n50,5,6\n"
    )
    chain = read_chain(saved(text), date="2031-03-11")
    assert chain.kind.tolist() == ["call", "put", "put"]
    assert chain.time_to_expiry * 365 == pytest.approx([10, 10, 38])


def test_unlabelled_sides_are_told_apart_by_parity(saved):
    text = "Bid,Ask,Strike,Bid,Ask,Days\n1,2,90,11,12,30\n11,12,110,1,2,30\n"
    chain = read_chain(saved(text))
    assert chain.bid[chain.kind == "call"].tolist() == [11, 1]
    assert "check the headings" in said(read_chain(saved("Calls,,,Puts\n" + text)))


@pytest.mark.parametrize(
    "keyword", ["spot", "date", "exercise", "expiry", "expiry_unit", "kind", "settlement"]
)
def test_a_bad_argument_is_named(saved, keyword):
    with pytest.raises(ValueError, match=f"{keyword} is 'soon'"):
        read_chain(saved(EXCHANGE), **{keyword: "soon"})


def test_a_chain_is_immutable_and_fits_a_frame(saved):
    chain = read_chain(saved(EXCHANGE))
    with pytest.raises(ValueError, match="read-only"):
        chain.bid[0] = 1
    with pytest.raises(AttributeError):
        chain.spot = 1
    frame = pl.DataFrame({name: getattr(chain, name) for name in ("expiry", "kind", "status")})
    assert frame.row(2) == (dt.date(2031, 3, 21), "call", "ok")


def test_importing_the_reader_loads_no_table_library():
    code = "import sys, jaxfd._files.chain; print({'polars', 'typer', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
