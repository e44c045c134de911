"""Books whose rows are not all vanillas."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from whole_books import read_book

import jaxfd as fd

EXAMPLE = Path(__file__).parents[2] / "examples" / "exotics.csv"
ROW = {"kind": "call", "exercise": "european", "spot": "100", "strike": "100", "days": "365"}
ROW |= {"vol": "0.25", "rate": "0.05"}
PAIR = {"spot2": "90", "vol2": "0.2", "correlation": "0.5", "payoff": "max"}


def test_each_row_is_priced_as_what_it_is():
    flat = fd.Market(100.0, 0.05), fd.BlackScholes(0.25)
    dates = np.array([91, 182, 273, 365]) / 365
    floating = {"payoff": "average_strike", "average": "geometric", "fixing_times": dates}
    pair = fd.TwoAssetMarket([100, 95], 0.05), fd.TwoAssetBlackScholes([0.25, 0.3], 0.4)
    expected = [
        fd.price(fd.Vanilla(100, 1), *flat),
        fd.price(fd.Barrier(100, 1, upper=130, rebate=1), *flat),
        fd.price(fd.Barrier(100, 1, "put", lower=85, knock="in"), *flat),
        fd.price(fd.Asian(100, 1), *flat),
        fd.price(fd.Asian(None, 1, "put", **floating), *flat),
        fd.price(fd.TwoAsset(5, 1, payoff="spread"), *pair),
        fd.price(fd.Vanilla(100, 1, "put"), flat[0], fd.Heston(0.05, 1.5, 0.06, 0.7, -0.7)),
    ]
    figures = fd.price_book(EXAMPLE)
    np.testing.assert_allclose(figures["price"], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("cells", "status"),
    [
        ({"barrier": "90", "barrier_type": "knock out"}, "must say down or up"),
        ({"upper": "120", "barrier_type": "down-and-out"}, "names the other side"),
        ({"lower": "120", "upper": "110", "knock": "in"}, "not below the upper"),
        ({"barrier": "90", "barrier_type": "DO", "monitoring_days": "0"}, "no date after today"),
        (
            {"barrier": "90", "barrier_type": "DO", "average": "geometric"},
            "mixes barrier and asian",
        ),
        ({"product": "Barrier"}, "needs a column for barrier_type"),
        ({"fixing_days": "0;100"}, "belongs in past_fixings"),
        ({"fixing_days": "100;400"}, "after expiry"),
        ({"past_average": "99"}, "needs past_days or past_fixings"),
        (PAIR | {"correlation": "50"}, "is not from -1 to 1"),
        (PAIR | {"payoff": "dual"}, "needs a column for strike2"),
        ({"theta": "-3", "average": "4.5", "payoff": "12", "correlation": "x"}, "ok"),
    ],
)
def test_doubtful_terms_give_a_status(cells, status):
    assert status in read_book(pl.DataFrame([ROW | cells])).status[0]


@pytest.mark.parametrize(
    ("cells", "question"),
    [
        ({"barrier": "90"}, "which column is the barrier_type"),
        ({"barier": "90"}, "whether 'barier' is the barrier"),
        ({"v0": "0.04"}, "which column is the kappa"),
    ],
)
def test_a_book_is_not_priced_as_vanillas_by_mistake(cells, question):
    with pytest.raises(ValueError, match=question):
        read_book(pl.DataFrame([ROW | cells]))
