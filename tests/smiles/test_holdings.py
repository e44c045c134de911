"""What a book of positions adds up to, and which of its rows one market may serve."""

import polars as pl
import pytest
from one_vol import DATE, EUROPEAN, MARKET, RATE, VOL, european, lines, occ, options

import jaxfd as fd
import references

HELD = [
    x | {"quantity": quantity, "symbol": occ(x), "value": round(100 * quantity * x["mid"], 2)}
    for x, quantity in zip(options()[4::9], [10, -5, 3], strict=True)
]


def worth(spot):
    """Of the options, if a contract is on one unit."""
    terms = ((x["quantity"], x["kind"], x["strike"], x["days"] / 365) for x in HELD)
    return sum(n * references.black_scholes(c, spot, k, t, VOL, RATE) for n, c, k, t in terms)


def check_totals(jaxfd, text, multiplier, *flags, shares=0):
    rows = jaxfd.table("price", text, *DATE, *MARKET, *EUROPEAN, *flags)
    found = dict(each.split() for each in jaxfd.said.splitlines()[-1].split(": ")[1].split(", "))
    delta = (worth(100.01) - worth(99.99)) / 0.02
    expected = [multiplier * worth(100.0) + 100 * shares, multiplier * delta + shares]
    assert [float(found["value"]), float(found["delta"])] == pytest.approx(expected, rel=1e-4)
    assert "without" not in jaxfd.said
    return rows


STATEMENT = "XYZ {expiry:%d%b%y} {strike} {letter},{quantity},{mid}"


@pytest.mark.parametrize(
    ("header", "row", "flags", "multiplier", "note"),
    [
        ("", "{symbol},{quantity},{mid}", (), 100, "symbols give a multiplier of 100"),
        ("", "XYZ {expiry:%m/%d/%Y} {strike} {letter},{quantity},{mid}", (), 100, "symbols give"),
        (",Market Value", STATEMENT + ",${value}", (), 100, "'Market Value' give XYZ a mul"),
        ("", STATEMENT, (), 1, "nothing gives the multiplier of XYZ"),
        # What the file or the user states comes first, and an empty cell states nothing.
        (",Mult", "{symbol},{quantity},{mid},10", (), 10, "'Mult' is read"),
        (",Mult", "{symbol},{quantity},{mid},", (), 100, "symbols give"),
        ("", "{symbol},{quantity},{mid}", ("--column", "multiplier="), 1, "totals"),
    ],
)
def test_the_multiplier(jaxfd, header, row, flags, multiplier, note):
    check_totals(jaxfd, lines(f"Symbol,Qty,Mark{header}", row, HELD), multiplier, *flags)
    assert note in jaxfd.said


@pytest.mark.parametrize(
    ("symbol", "ratio", "multiplier"),
    [
        ("{symbol},{quantity},{mid}", 1, 1),
        ("{symbol},{quantity},{mid}", 150 * 100, 100),
        (STATEMENT, 75, 75),
    ],
    ids=["quantities in units", "values in another currency", "a lot of an odd size"],
)
def test_the_values_check_the_multiplier(jaxfd, symbol, ratio, multiplier):
    held = [x | {"value": ratio * x["quantity"] * x["mid"]} for x in HELD]
    check_totals(jaxfd, lines("Symbol,Qty,Mark,Value", symbol + ",{value}", held), multiplier)


@pytest.mark.parametrize(
    ("header", "row", "share"),
    [
        ("Symbol,Qty,Mark", "{symbol},{quantity},{mid}", "XSP,-200,100"),
        ("Symbol,Qty,Mark,Mult", "{symbol},{quantity},{mid},100", "XSP,-200,100,"),
        ("Symbol,Qty,Mark,Mult", "{symbol},{quantity},{mid},100", "XSP,-200,100,100"),
        (
            "Ticker,Qty,Mark,Kind,Strike,Days,Mult",
            "XSP,{quantity},{mid},{kind},{strike},{days},100",
            "XSP,-200,100,stock,,,",
        ),
    ],
)
def test_shares_count(jaxfd, header, row, share):
    rows = check_totals(jaxfd, f"{lines(header, row, HELD)}{share}\n", 100, shares=-200)
    figures = rows.select("status", "price", "delta", "gamma", "vega", "vol").row(-1)
    assert figures == ("ok", 100, 1, 0, 0, None)
    assert ("whatever its multiplier" in jaxfd.said) == share.endswith("100,100")


@pytest.mark.parametrize("count", ["{quantity}", "{size}"])
def test_a_short_side_is_negative_however_its_quantity_is_signed(jaxfd, count):
    sides = [
        {"size": abs(x["quantity"]), "side": "Buy" if x["quantity"] > 0 else "Sell"} for x in HELD
    ]
    held = [x | side for x, side in zip(HELD, sides, strict=True)]
    check_totals(jaxfd, lines("Symbol,Mark,Side,Qty", "{symbol},{mid},{side}," + count, held), 100)


def test_lots_count_once(jaxfd):
    header = "DataDiscriminator,Symbol,Quantity,Mult,Close Price"
    summary, lot = "Summary,{symbol},{quantity},100,{mid}", "Lot,{symbol},{half},100,{mid}"
    held = [x | {"half": x["quantity"] / 2} for x in HELD]
    shares = "Summary,XSP,30,1,100\nLot,XSP,30,1,100\n"
    text = lines(header, "\n".join([summary, lot, lot]), held) + shares
    rows = check_totals(jaxfd, text, 100, shares=30)
    assert (rows["status"] == "ok").to_list() == [True, False, False] * 3 + [True, False]
    assert "is a lot" in rows["status"][1]
    # With no row to sum them up, the lots are the positions.
    check_totals(jaxfd, lines(header, "\n".join([lot, lot]), held), 100)


def statuses(columns, **given):
    terms = {"kind": "call", "exercise": "european", "days": 109, "strike": 105.0}
    given = given or {"market": fd.Market(100.0, RATE), "model": fd.BlackScholes(VOL)}
    priced = fd.price_book(pl.DataFrame(terms | columns), **given)
    sound = priced.filter(status="ok", strike=105.0)["price"]
    assert sound.to_list() == pytest.approx([european("call", 105, 109)] * len(sound))
    return priced["status"].to_list()


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"spot": [103.0, 2.4]}, ["ok", "another underlying"]),
        ({"spot": [2.4]}, ["another underlying"]),
        ({"spot": [100.0, 125.0]}, ["ok", "another underlying"]),
        ({"strike": [105.0, 2.5]}, ["ok", "another underlying"]),
        ({"strike": [105.0, 2.5], "spot": 100.0}, ["ok", "ok"]),
        ({"strike": [105.0, 2.5, 25.0], "ticker": ["A", "A", "B"]}, ["ok", "ok", "another under"]),
        ({"ticker": ["AAA", "BBB"]}, ["cannot serve AAA, BBB"] * 2),
        ({"ticker": ["SPX", "SPXW", "^spx"]}, ["ok"] * 3),
        ({"symbol": ["trade 1", "trade 2"]}, ["ok"] * 2),
    ],
)
def test_one_market_serves_one_underlying(columns, words):
    for status, expected in zip(statuses(columns), words, strict=True):
        assert expected in status


def test_a_saved_fit_knows_its_underlying(tmp_path):
    records = [x | {"symbol": occ(x)} for x in options()]
    (chain := tmp_path / "chain.csv").write_text(
        lines("symbol,bid,ask", "{symbol},{bid},{ask}", records)
    )
    fd.read_smiles(chain, date=DATE[1]).calibrate("flat").save(saved := tmp_path / "model.json")
    assert fd.load_model(saved).underlying == "XSP"
    found = statuses({"ticker": ["XSP", "XYZ"], "strike": 100.0}, model=saved)
    assert found == ["ok", "is on XYZ, and the market is that of XSP"]
