"""Arbitrage planted in a clean chain."""

import numpy as np
import polars as pl
import pytest
from made_up import chain, european, moved, quotes

import references
from jaxfd._chains.find import find_smiles

CLEAN = quotes(european(), (30, 91, 182))


def row_of(kind, days, place):
    return np.flatnonzero(((CLEAN["kind"] == kind) & (CLEAN["life"] == days)).to_numpy())[place]


def flagged(frame, name):
    return np.flatnonzero([name in flags for flags in find_smiles(chain(frame)).arbitrage])


@pytest.mark.parametrize("rate", [-0.02, 0.1])
def test_a_clean_chain_has_none(rate):
    frame = quotes(european(lambda days: rate), (2, 30, 31, 365, 372), half_spread=0.001)
    assert (find_smiles(chain(frame)).arbitrage == "").all()


@pytest.mark.parametrize("kind", ["call", "put"])
def test_a_butterfly_flags_its_three_legs(kind):
    legs = [row_of(kind, 91, place) for place in (9, 10, 11)]
    assert flagged(moved(CLEAN, legs[1], 0.3), "butterfly").tolist() == legs
    assert legs[1] in flagged(moved(CLEAN, legs[1], -0.4), "butterfly")


def test_a_bump_inside_the_spread_cannot_be_traded():
    wide = CLEAN.with_columns(pl.col("ask") + 0.5)
    assert not flagged(moved(wide, row_of("call", 91, 10), 0.3), "butterfly").size


@pytest.mark.parametrize(
    ("kind", "places", "by"),
    [("call", (20, 19), 0.2), ("put", (0, 1), 0.2), ("call", (0, 1), 0.5), ("put", (20, 19), 0.5)],
)
def test_a_vertical_spread_below_zero_or_above_its_width(kind, places, by):
    legs = [row_of(kind, 91, place) for place in places]
    assert flagged(moved(CLEAN, legs[0], by), "vertical").tolist() == sorted(legs)


@pytest.mark.parametrize(("by", "status"), [(-1.0, "too low"), (100.0, "too high")])
def test_bounds(by, status):
    row = row_of("call", 30, 0)
    frame = moved(CLEAN, row, by)
    assert flagged(frame, "bounds").tolist() == [row]
    assert find_smiles(chain(frame)).status[row] == status


def test_a_calendar_where_total_variance_falls():
    def price(kind, strike, days):
        vol = {30: 0.2, 91: 0.3, 98: 0.25}[days]
        return float(references.black_scholes(kind, 100.0, strike, days / 365, vol, 0.04))

    frame = quotes(price, (30, 91, 98))
    assert set(frame["life"].gather(flagged(frame, "calendar"))) == {91, 98}
    assert not flagged(frame, "butterfly").size
