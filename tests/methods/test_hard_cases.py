"""Inputs far from an ordinary book, on which a default that nothing checked would be wrong."""

import warnings

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import jaxfd as fd
import references

pytestmark = pytest.mark.thorough

MARKET, MINUTE = fd.Market(100.0, 0.05), 1 / 525_600
# The same market, in a form that only the grid takes.
CURVED = fd.Market(100.0, fd.ZeroCurve([1.0], [0.05]))


def right_or_loud(expected, accuracy, *inputs):
    """Each price is within `accuracy`, or within three times the error that its warning gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fd.AccuracyWarning)
        found = fd.price(*inputs)
    admitted = sum(each.message.error for each in caught if each.category is fd.AccuracyWarning)
    np.testing.assert_array_less(np.abs(np.asarray(found) - expected), accuracy + 3 * admitted)


def test_lookbacks_at_high_vols():
    puts, model = fd.Lookback([1.0, 3.0, 10.0, 3.0], "put"), fd.BlackScholes([1.5, 1.5, 1.0, 3.0])
    exact = fd.price(puts, MARKET, model, method=fd.ClosedForm())
    np.testing.assert_allclose(fd.price(puts, CURVED, model), exact, rtol=2e-5)
    puts, model = fd.Lookback([30.0, 10.0], "put"), fd.BlackScholes([3.0, 0.01])
    right_or_loud([7014.14, 0.1], 1e-3, puts, CURVED, model)


def test_a_drift_that_swamps_the_vol():
    found = fd.price(fd.Touch(30.0, lower=99.9), CURVED, fd.BlackScholes(0.01))
    assert found == pytest.approx(0.08213, abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("life", "model"),
    [(30.0, fd.Merton(0.01, 1, -0.2, 0)), (1.0, fd.Bates(0.0625, 1.5, 0.0625, 2, 0.999, 0, 0, 0))],
    ids=["jumps and no vol", "a correlation near one"],
)
def test_a_call_that_is_never_exercised_early(life, model):
    european = fd.price(fd.Vanilla(100.0, life), MARKET, model)
    right_or_loud(european, 2e-3, fd.Vanilla(100.0, life, "call", "american"), MARKET, model)


def put_spread(spot, low, high):
    return (high - spot).clip(0, high - low)


def test_kinks_that_jumps_spread_and_little_smooths():
    market, model = fd.Market(100.0, 0.0156, 0.0115), fd.Merton(0.0477, 1.431, -0.126, 0.192)
    puts = fd.price(fd.Vanilla([71.67, 139.94], 7.717, "put"), market, model)
    spread = fd.Payoff(put_spread, 7.717, parameters=[71.67, 139.94])
    assert fd.price(spread, market, model) == pytest.approx(float(puts[1] - puts[0]), abs=2e-3)


def after_a_date(worth, spot, time, vol, breaks=()):
    """The discounted mean of `worth(spot)` at `time`, under Black and Scholes's model."""
    centre, deviation = np.log(spot) + (0.05 - vol**2 / 2) * time, vol * np.sqrt(time)
    points = np.clip((np.log(breaks) - centre) / deviation, -8, 8)
    mean = quad(lambda z: worth(np.exp(centre + deviation * z)) * norm.pdf(z), -9, 9, points=points)
    return np.exp(-0.05 * time) * mean[0]


@pytest.mark.parametrize(
    ("spot", "times"),
    # In the second, the first date plus the interval after it is not quite the second date.
    [(99.9483, [MINUTE, 5.0]), (99.99, [5.886895104657135e-06, 2.8385306126545388e-05])],
)
def test_an_autocall_minutes_away(spot, times):
    def worth(level):
        life = times[1] - times[0]
        deviation, discount = 0.25 * np.sqrt(life), np.exp(-0.05 * life)
        earns, safe = (np.log(level / np.array([80, 70])) + 0.05 * life) / deviation - deviation / 2
        rest = discount * (0.02 * norm.cdf(earns) + norm.cdf(safe))
        return 0.02 + (1.0 if level >= 100 else rest + level / 100 * norm.cdf(-safe - deviation))

    note = fd.Autocallable(times, 100.0, 1.0, 0.02, 0.8, 0.7)
    found = fd.price(note, fd.Market(spot, 0.05), fd.BlackScholes(0.25))
    assert found == pytest.approx(after_a_date(worth, spot, times[0], 0.25, [100.0]), abs=2e-5)


def test_a_dividend_minutes_away():
    def worth(level):
        return references.black_scholes("put", level - 0.6, 100.0, 40 * MINUTE, 0.07, 0.05)

    market = fd.Market(100.0, 0.05, dividends=fd.Dividends([40 * MINUTE], [0.6]))
    found = fd.price(fd.Vanilla(100.0, 80 * MINUTE, "put"), market, fd.BlackScholes(0.07))
    assert found == pytest.approx(after_a_date(worth, 100.0, 40 * MINUTE, 0.07, [100.6]), abs=1e-4)


def test_a_call_whose_value_is_in_a_few_high_paths():
    call, model = fd.Barrier(880.0, 12.0, lower=99.8), fd.BlackScholes(2.8)
    exact = fd.price(call, MARKET, model, method=fd.ClosedForm())
    assert fd.price(call, CURVED, model) == pytest.approx(float(exact), abs=2e-3)


def test_a_table_gives_a_doubtful_price_a_status():
    terms = {"contract": "lookback", "kind": "put", "expiry": [1.0, 30.0], "vol": [0.3, 3.0]}
    table = fd.price_book(pl.DataFrame(terms), market=CURVED)
    assert table["status"][0] == "ok" and table["status"][1].startswith("doubtful: its price of")
