"""Files that can be read in a wrong way without a sign: they give 20%, or stop and say why."""

import pytest
from one_vol import DATE, EUROPEAN, MARKET, PLAIN, RATE, VOL, lines, options

import jaxfd as fd
import references

HEADER, FUTURES = "expiry,strike,kind,bid,ask", {32: 100.0, 109: 96.0, 200: 92.0}


@pytest.mark.parametrize("zeros", ["000", "00"])
@pytest.mark.parametrize(
    ("kinds", "flags"), [(["call", "put"], ()), (["call", "put"], MARKET), (["put"], MARKET)]
)
def test_scaled_strikes(jaxfd, zeros, kinds, flags):
    text = lines(
        HEADER, f"{{expiry}},{{strike}}{zeros},{{kind}},{{bid}},{{ask}}", options(kinds=kinds)
    )
    rows = jaxfd.finds_the_vol(text, *DATE, *EUROPEAN, *flags, count=15 * len(kinds))
    assert rows["strike"][0] == 90 and f"divided by 1{zeros}" in jaxfd.said


def changed(**fields):
    records = [x | {name: change(x) for name, change in fields.items()} for x in options()]
    return lines(HEADER, "{expiry},{strike},{kind},{bid},{ask}", records)


def scaled(by):
    return changed(bid=lambda x: x["bid"] * by, ask=lambda x: x["ask"] * by)


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (changed(strike=lambda x: 10 * x["strike"]), (), "--strike-scale"),
        (
            changed(strike=lambda x: 1000 * x["strike"]),
            ("--strike-scale", 1, *MARKET),
            "--strike-scale",
        ),
        (scaled(100), (), "whole contract"),
        (scaled(100), MARKET, "--strike-scale|whole contract"),
        (scaled(0.01), MARKET, "--quoted-in"),
        (PLAIN, ("--spot", 140), "spot is wrong"),
        (
            lines(HEADER, "{expiry},{strike},call,{bid},{ask}", options(kinds=["call"])),
            ("--spot", 125, "--rate", 0),
            "spot is wrong",
        ),
        (changed(kind=lambda x: "put" if x["kind"] == "call" else "call"), (), "mixed up"),
        (changed(bid=lambda x: 0.195, ask=lambda x: 0.205), MARKET, "--quoted-in vols"),
        (
            changed(bid=lambda x: 30 - x["strike"] / 10, ask=lambda x: 31 - x["strike"] / 10),
            MARKET,
            "--quoted-in vols",
        ),
        (changed(expiry=lambda x: x["days"] / 365), ("--expiry-unit", "days"), "--expiry-unit"),
        (
            changed(expiry=lambda x: x["days"] / 5),
            ("--expiry-unit", "years", *MARKET),
            "--expiry-unit",
        ),
    ],
)
def test_an_implausible_result_stops_the_run(jaxfd, text, flags, cause):
    said = jaxfd.refusal(text, *DATE, *EUROPEAN, *flags)
    assert "implausible" in said and any(each in said for each in cause.split("|"))


def test_a_skew_in_percent_is_not_taken_for_calls(jaxfd):
    calls = [x | {"vol": 40 - x["strike"] / 5} for x in options(kinds=["call"])]
    text = lines("expiry,strike,bid,ask", "{expiry},{strike},{vol},{vol}", calls)
    assert "--quoted-in vols" in jaxfd.refusal(text, *DATE, *EUROPEAN, *MARKET, "--kind", "call")


def test_it_can_be_accepted(jaxfd):
    jaxfd.finds_the_vol(PLAIN, *DATE, *EUROPEAN, "--spot", 140, "--accept-implausible")
    assert "accepted, though implausible" in jaxfd.said


def coin_options(name, unit):
    """On a coin worth 600, with no interest, where the far options cost under a dollar."""
    return [
        {"name": name.format(strike=strike, letter=kind[0].upper()), "mark": price / unit}
        for strike, kind in [(540, "put"), (660, "call")]
        for price in [references.black_scholes(kind, 600.0, strike, 32 / 365, VOL)]
    ]


@pytest.mark.parametrize(
    ("price", "records"),
    [
        ("mark_price", coin_options("BNB_USDC-4APR31-{strike}-{letter}", 1)),
        ("mark_price", coin_options("BNB-310404-{strike}-{letter}", 1)),
        ("mark_price", coin_options("ETH-4APR31-{strike}-{letter}-USDT", 1)),
        ("mark_price", coin_options("ETH-4APR31-{strike}-{letter}", 600)),
        ("mark_price", coin_options("SOL-USD-310404-{strike}-{letter}", 600)),
        ("Mark (USD)", coin_options("ETH-4APR31-{strike}-{letter}", 1)),
        (
            "mark",
            coin_options("ETH-4APR31-{strike}-{letter}", 600)
            + coin_options("ETH_USDC-4APR31-{strike}-{letter}", 1),
        ),
    ],
)
def test_the_currency_is_the_instruments_or_the_headers(jaxfd, price, records):
    text = lines(f"instrument_name,{price},underlying_price", "{name},{mark},600", records)
    jaxfd.finds_the_vol(text, *DATE, count=len(records))


def test_a_numbered_order_book_is_in_cash_and_the_user_has_the_last_word(jaxfd):
    records = coin_options("ETH-4APR31-{strike}-{letter}", 1)
    row = "{name},{mark},{mark},600"
    jaxfd.finds_the_vol(
        lines("symbol,bid1Price,ask1Price,underlyingPrice", row, records), *DATE, count=2
    )
    text = lines("symbol,bid,ask,underlyingPrice", row, records)
    jaxfd.finds_the_vol(text, *DATE, "--quoted-in", "cash", count=2)
    assert "--quoted-in" in jaxfd.refusal(text, *DATE)


def test_times_of_listing_are_not_those_of_the_quotes(jaxfd):
    records = coin_options("ETH-4APR31-{strike}-{letter}", 600)
    records = [
        x | {"listed": day} for x, day in zip(records, ["2031-01-01", "2031-03-03"], strict=True)
    ]
    text = lines(
        "instrument_name,creation_timestamp,mark_price,spot_ref",
        "{name},{listed},{mark},600",
        records,
    )
    jaxfd.finds_the_vol(text, *DATE, count=2)
    said = jaxfd.refusal(text.replace("creation_", "quote_"), "--date", "2031-03-04")
    assert "--column date=" in said and "give --date" not in said


def test_one_option_twice(jaxfd):
    first = PLAIN.splitlines()[1]
    jaxfd.finds_the_vol(PLAIN + first, *DATE, *EUROPEAN)
    assert "repeated (1)" in jaxfd.said
    jaxfd.finds_the_vol(PLAIN + "2031-04-04,90,call,12,12.1", *DATE, *EUROPEAN, count=29)
    assert "line 2, line 32" in jaxfd.said and "quoted twice, differently (2)" in jaxfd.said
    assert "more than once" in jaxfd.refusal(PLAIN + scaled(2), *DATE, *EUROPEAN)


def on_futures(style):
    def price(kind, strike, days):
        if style == "american":
            return references.american(kind, FUTURES[days], strike, days, VOL, RATE, RATE)
        return float(
            references.black_scholes(kind, FUTURES[days], strike, days / 365, VOL, RATE, RATE)
        )

    return [x | {"future": FUTURES[x["days"]]} for x in options(price)]


@pytest.mark.parametrize("style", ["european", "american"])
@pytest.mark.parametrize(
    ("column", "flags"),
    [
        ("futures_price", ()),
        ("underlying_price", ()),
        ("forward", ("--futures",)),
        ("note", ("--futures",)),
    ],
)
def test_options_on_futures(jaxfd, style, column, flags):
    text = lines(
        f"expiry,strike,type,settlement,{column}",
        "{expiry},{strike},{letter},{mid},{future}",
        on_futures(style),
    )
    rows = jaxfd.finds_the_vol(text, *DATE, "--exercise", style, *flags)
    assert rows["forward"].unique(maintain_order=True).to_list() == pytest.approx(
        [100, 96, 92], abs=2e-3
    )
    assert rows["arbitrage"].is_null().all()


def test_a_fit_to_americans_on_futures(jaxfd, tmp_path):
    text = lines(
        "expiry,strike,type,bid,ask,future",
        "{expiry},{strike},{letter},{bid},{ask},{future}",
        on_futures("american"),
    )
    flags = *DATE, "--exercise", "american", "--model", "flat", "-o", tmp_path / "m.json"
    assert jaxfd.run("calibrate", text, *flags) == 0
    assert fd.load_model(tmp_path / "m.json").model.vol == pytest.approx(VOL, abs=2e-4)
    assert "for Europeans only" in jaxfd.said


def test_positions_are_a_book(jaxfd):
    held = [
        x | {"quantity": quantity} for x, quantity in zip(options()[4::9], [10, -5, 3], strict=True)
    ]
    text = lines(
        "Symbol,Qty,Mark,Underlying Price,Type",
        "XSP {expiry:%m/%d/%Y} {strike}.00 {letter},{quantity},{mid},100,Margin",
        held,
    )
    text += "XYZ,100,52.1,52.1\nXSP 04/04/2031 90.00 C,1,1.0,100\n"
    rows = jaxfd.table("price", text, *DATE, "--rate", "4%")
    assert rows["vol"][:3].to_list() == pytest.approx([VOL] * 3, abs=3e-4)
    assert rows["status"][3:].to_list() == [
        "Symbol 'XYZ' is not an option symbol",
        "the mark's vol is too low",
    ]

    def value(spot):
        return 100 * sum(
            x["quantity"]
            * references.black_scholes(x["kind"], spot, x["strike"], x["days"] / 365, VOL, RATE)
            for x in held
        )

    totals = dict(each.split() for each in jaxfd.said.split("XSP: ")[1].split(", "))
    assert float(totals["value"]) == pytest.approx(value(100.0), abs=1e-2)
    assert float(totals["delta"]) == pytest.approx((value(100.01) - value(99.99)) / 0.02, abs=1e-1)
    assert "without 2 rows" in jaxfd.said


def test_a_column_of_years_is_not_steered_into_days(jaxfd):
    text = "kind,exercise,spot,strike,life,vol,rate\ncall,european,100,100,0.5,0.2,0\n"
    assert jaxfd.run("price", text) == 2
    assert "--column expiry=NAME (columns= in Python) if it holds years" in jaxfd.said
    price = jaxfd.table("price", text, "--column", "expiry=life")["price"][0]
    assert price == pytest.approx(references.black_scholes("call", 100, 100, 0.5, 0.2))


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("strikes", [range(4980, 5021, 5), (4990, 5000, 5010), (5005, 5015, 5030)])
def test_a_few_vols_are_not_taken_for_prices(jaxfd, kind, strikes):
    text = "Expiry,Strike,Bid,Ask\n" + "".join(f"2031-04-02,{x},0.199,0.201\n" for x in strikes)
    flags = *DATE, *EUROPEAN, "--spot", 5000, "--rate", "0%", "--kind", kind
    assert "--quoted-in" in jaxfd.refusal(text, *flags)
    jaxfd.finds_the_vol(text, *flags, "--quoted-in", "vols", count=len(strikes))


def calls_at(vols):
    """Tight quotes of calls, from each one's strike to its vol."""
    prices = {x: references.black_scholes("call", 100, x, 0.1, vol) for x, vol in vols.items()}
    return "days,strike,bid,ask\n" + "".join(
        f"36.5,{x},{0.999 * price:.8f},{1.001 * price:.8f}\n" for x, price in prices.items()
    )


@pytest.mark.parametrize(
    ("vols", "symptom"),
    [
        ({100: 0.3, 103: 0.25, 106: 0.21, 109: 0.18}, "meets none of its 4 quotes"),
        ({100: 0.1, 101: 0.1} | dict.fromkeys(range(114, 121), 0.3), "only 2 of 9 quotes"),
    ],
)
def test_a_fit_that_says_nothing_of_its_quotes_is_implausible(jaxfd, tmp_path, vols, symptom):
    flags = *EUROPEAN, "--spot", 100, "--rate", "0%", "--kind", "call", "--model", "flat"
    flags += "-o", (saved := tmp_path / "model.json")
    assert jaxfd.run("calibrate", calls_at(vols), *flags) == 2
    assert symptom in jaxfd.said and not saved.exists()
    assert jaxfd.run("calibrate", calls_at(vols), *flags, "--accept-implausible") == 0
    assert "though implausible" in jaxfd.said and symptom in jaxfd.said


def test_wide_quotes_deep_in_the_money_do_not_count_against_a_fit(jaxfd):
    deep = "".join(f"36.5,{x},{99.4 - x},{100.4 - x}\n" for x in range(5, 70, 5))
    text = calls_at(dict.fromkeys((96, 100, 104, 108), 0.3)) + deep
    flags = *EUROPEAN, "--spot", 100, "--rate", "0%", "--kind", "call", "--model", "flat"
    assert jaxfd.run("calibrate", text, *flags) == 0
    assert "4 of 17 options" in jaxfd.said and "implausible" not in jaxfd.said
