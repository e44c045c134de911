"""Forwards, rates and vols recovered from European chains made with known ones."""

import numpy as np
import polars as pl
import pytest
from made_up import SPOT, TODAY, chain, day, european, moved, quotes, smile, vol_errors

import jaxfd as fd
import references
from jaxfd._chains.find import find_smiles

FLAT = quotes(european())
YEARS = np.array([2, 30, 91, 182, 365]) / 365
FORWARDS = SPOT * np.exp(0.025 * YEARS)


@pytest.mark.parametrize("spot", [SPOT, 101.5, None])
def test_parity_finds_the_market_whatever_the_spot(spot):
    smiles = find_smiles(chain(FLAT, spot=spot))
    assert smiles.forwards.forward == pytest.approx(FORWARDS, rel=1e-7)
    assert smiles.forwards.rate == pytest.approx(0.04, abs=2e-4)
    assert smiles.forwards.spot == pytest.approx(SPOT, rel=1e-6)
    assert vol_errors(smiles, FLAT).max() < 1e-4
    assert (smiles.iv_bid < smiles.iv)[smiles.out_of_the_money].all()
    assert (smiles.iv < smiles.iv_ask).all()
    assert any("101.5 does not match" in note for note in smiles.notes) == (spot == 101.5)


@pytest.mark.parametrize("level", [-0.01, 0.03, 0.35])
def test_a_sloping_curve_of_rates(level):
    frame = quotes(european(lambda days: level + 0.01 * days / 365), (7, 91, 365, 730))
    forwards = find_smiles(chain(frame)).forwards
    assert forwards.discount == pytest.approx(
        np.exp(-(level + 0.01 * forwards.time) * forwards.time), abs=2e-4
    )


def test_stale_and_rounded_quotes_leave_the_forwards_alone():
    random = np.random.default_rng(1)
    stale = np.flatnonzero((random.random(len(FLAT)) < 0.15) & (FLAT["bid"] > 1).to_numpy())
    frame = moved(FLAT, stale, random.uniform(0.2, 0.9, len(stale)))
    frame = frame.with_columns(pl.col("bid", "ask").round(2))
    forwards = find_smiles(chain(frame)).forwards
    assert forwards.forward == pytest.approx(FORWARDS, abs=0.005)
    # Two days of rounded prices could not tell this rate from 0 or 10%.
    assert forwards.rate == pytest.approx(0.04, abs=1e-3)


def test_a_lone_short_expiry_admits_that_its_rate_is_vague():
    smiles = find_smiles(chain(FLAT.filter(life=2)))
    assert smiles.forwards.forward == pytest.approx(FORWARDS[0], rel=1e-5)
    assert any("--rate" in note for note in smiles.notes)


def test_a_given_rate_is_used():
    assert find_smiles(chain(FLAT), rate="3%").forwards.rate.tolist() == [0.03] * 5


def test_expiries_without_pairs_follow_their_neighbours():
    frame = FLAT.filter((pl.col("kind") == "call") | pl.col("life").is_in([30, 182]))
    forwards = find_smiles(chain(frame)).forwards
    assert forwards.source.tolist() == ["neighbours", "parity"] * 2 + ["neighbours"]
    assert forwards.forward == pytest.approx(FORWARDS, rel=1e-5)


def test_calls_alone_need_a_spot_and_a_rate():
    calls = FLAT.filter(kind="call")
    with pytest.raises(ValueError, match=r"(?s)--exercise.*--spot.*--rate"):
        find_smiles(chain(calls, exercise=None, spot=None))
    smiles = find_smiles(chain(calls), rate=0.04, dividends=[(day(60), 1.0)])
    left = SPOT - (YEARS > 0.2) * np.exp(-0.04 * 60 / 365)
    assert smiles.forwards.forward == pytest.approx(left * np.exp(0.04 * YEARS), rel=1e-6)


def test_prices_without_quotes():
    frame = FLAT.with_columns(last=(pl.col("bid") + pl.col("ask")) / 2).drop("bid", "ask")
    smiles = find_smiles(chain(frame))
    assert vol_errors(smiles, frame).max() < 1e-4
    assert np.isnan(smiles.iv_bid).all() and (smiles.arbitrage == "").all()


def test_roots_that_settle_at_different_hours_are_different_expiries():
    rows = [
        (f"{root}310620{kind[0].upper()}{strike * 1000:08}", price - 0.01, price + 0.01)
        for root, days in (("SPX", 18 - 6.5 / 24), ("SPXW", 18))
        for strike in range(94, 107, 2)
        for kind in ("call", "put")
        for price in [float(references.black_scholes(kind, SPOT, strike, days / 365, 0.2, 0.05))]
    ]
    frame = pl.DataFrame(rows, schema=["symbol", "bid", "ask"], orient="row")
    smiles = find_smiles(fd.read_chain(frame, date=TODAY), rate=0.05)
    assert smiles.forwards.name == ("2031-06-20 SPX", "2031-06-20 SPXW")
    assert smiles.iv == pytest.approx(0.2, abs=1e-8)


@pytest.mark.parametrize(("stated", "source"), [(61_000, "file"), (61_500, "parity")])
def test_coin_prices_keep_the_files_forward_unless_parity_disagrees(stated, source):
    years = 18 / 365
    rows = [
        (f"BTC-20JUN31-{strike}-{kind[0].upper()}", coins - 2e-4, coins + 2e-4, stated)
        for strike in range(56_000, 67_000, 1000)
        for kind in ("call", "put")
        for coins in [float(references.black_scholes(kind, 61_000, strike, years, 0.6)) / stated]
    ]
    names = ["instrument_name", "bid_price", "ask_price", "underlying_price"]
    frame = pl.DataFrame(rows, schema=names, orient="row")
    smiles = find_smiles(fd.read_chain(frame, date=TODAY), rate="5%")
    assert smiles.forwards.source.tolist() == [source]
    assert (smiles.discount == 1).all()
    assert smiles.iv == pytest.approx(0.6, abs=1e-7)


def test_the_market_reprices_the_mids():
    smiles = find_smiles(chain(FLAT, spot=None))
    rows = smiles.out_of_the_money
    model = fd.BlackScholes(smile(FLAT["strike"], FLAT["life"])[rows])
    assert fd.price(*smiles.options(rows), model) == pytest.approx(smiles.mid[rows], abs=5e-5)


def test_a_few_tight_quotes_outweigh_many_wide_and_lopsided_ones():
    frame = quotes(european(), (365,), count=41)
    wide = (pl.col("kind") == "call") & ~pl.col("strike").is_between(88, 113)
    forwards = find_smiles(chain(frame.with_columns(pl.col("ask") + 2.0 * wide))).forwards
    assert forwards.forward == pytest.approx(FORWARDS[-1], abs=1e-3)
