import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxfd as fd
import references
from books import american_prices, fitted_order, flat_book, rms

GRID = fd.FiniteDifference()


def price(kind, exercise, spot, strike, expiry, vol, rate=0.0, q=0.0, cash=None, method=GRID):
    market = fd.Market(spot, rate, q, cash and fd.Dividends(*cash))
    contract = fd.Vanilla(strike, expiry, kind, exercise)
    return np.asarray(fd.price(contract, market, fd.BlackScholes(vol), method=method))


@pytest.mark.both_paths
def test_an_american_book_meets_the_default_accuracy():
    book = flat_book(200)
    errors = fd.price(*book.inputs, method=GRID) - american_prices(book)
    assert rms(errors) < 1e-4
    assert np.abs(errors).max() < 1e-3


@pytest.mark.parametrize(("method", "tolerance"), [(GRID, 1e-4), (fd.ClosedForm(), 1e-12)])
@pytest.mark.both_paths
def test_europeans_match_black_scholes(method, tolerance):
    b = flat_book(200, exercise="european")
    exact = references.black_scholes(
        b.kind, 100, b.strike, b.days / 365, b.vol, b.rate, b.dividend_yield
    )
    assert_allclose(fd.price(*b.inputs, method=method), exact, atol=tolerance, rtol=0)


@pytest.mark.thorough
@pytest.mark.parametrize("axis", ["nodes", "steps"])
def test_early_exercise_converges_at_second_order(axis):
    exact = references.american("put", 100, 105, 365, 0.3, 0.06)
    sizes, other = (
        ([64, 128, 256], {"steps": 1024}) if axis == "nodes" else ([16, 32, 64], {"nodes": 2048})
    )
    methods = [fd.FiniteDifference(extrapolate=False, **{axis: n}, **other) for n in sizes]
    errors = [price("put", "american", 100, 105, 1.0, 0.3, 0.06, method=m) - exact for m in methods]
    assert fitted_order(sizes, errors) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        (("call", "american", 2900, 2800, 28 / 365, 0.2, 0, 0, ([27 / 365], [40])), 124.3031),
        (("call", "american", 100, 100, 1, 0.2, 0, 0, ([182 / 365], [20])), 5.66603),
        (("put", "american", 5, 5, 1, 0.5, 0.03, 0, ([0.5], [6])), 4.55334),
        (("call", "american", 100, 80, 3, 0.03, -0.05), 20.0),
        (("put", "american", 100, 100, 10, 0.08, -0.005, -0.01), 8.5978),
        (("put", "european", 100, 100, 10, 0.08, -0.005, -0.01), 8.3681),
    ],
    ids=[
        "before ex-date",
        "large dividend",
        "dividend above spot",
        "negative rate",
        "two boundaries",
        "its European",
    ],
)
@pytest.mark.parametrize("method", [GRID, None])
@pytest.mark.both_paths
def test_hard_cases(inputs, expected, method):
    assert price(*inputs, method=method) == pytest.approx(expected, abs=1e-5 * inputs[2])


@pytest.mark.both_paths
def test_extreme_americans_match_quantlib():
    rng = np.random.default_rng(1)
    kind, days = rng.choice(["call", "put"], 80), rng.choice([1, 5, 365, 3650], 80)
    vol, rate = rng.choice([0.05, 0.2, 0.8, 3.0], 80), rng.choice([0.0, 0.01, 0.1], 80)
    q = rng.choice([0.0, 0.04, 0.1], 80)
    strike = 100 * np.exp(rng.normal(size=80) * np.minimum(vol * np.sqrt(days / 365), 1))
    exact = np.vectorize(references.american)(kind, 100, strike, days, vol, rate, q)
    errors = price(kind, "american", 100, strike, days / 365, vol, rate, q) - exact
    assert np.abs(errors / np.maximum(100, strike)).max() < 2e-5


@pytest.mark.both_paths
def test_a_thin_boundary_layer_gives_the_perpetual_put():
    """With drift this strong, ten years is for ever."""
    vol, rate = np.array([0.02, 0.05]), 0.2
    power = 2 * rate / vol**2
    boundary = 100 * power / (1 + power)
    perpetual = (100 - boundary) * (100 / boundary) ** -power
    assert_allclose(price("put", "american", 100, 100, 10, vol, rate), perpetual, atol=2e-4)


def test_one_dividend_table():
    """The cases of Haug, Haug and Lewis (2003), with values computed by AQFED.jl."""
    values = [46.22595216815442, 11.106242462849208, 1.4707115939143225, 0.16022461133659802]
    found = price("call", "european", 100, [50, 100, 150, 200], 1, 0.3, 0.06, cash=([0.5], [7]))
    assert_allclose(found, values, atol=1e-4, rtol=0)


@pytest.mark.both_paths
def test_seven_dividends_table():
    """The cases of Vellekoop and Nieuwenhuis (2006), with values computed by AQFED.jl."""
    cash = np.arange(7) + 0.9, [6, 6.5, 7, 7.5, 8, 8, 8]
    found = price("call", "european", 100, [50, 100, 150], 7, 0.25, 0.06, cash=cash)
    assert_allclose(found, [34.19664044, 19.48228598, 11.49435473], atol=2e-4, rtol=0)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_americans_with_dividends_match_quantlib(kind):
    cash = [(40, 1.5), (131, 1.5), (222, 1.5)]
    option = references.option(kind, 102, references.american_exercise(300))
    expected = references.on_grid(option, references.process(100, 0.25, 0.05), cash)
    schedule = [day / 365 for day, _ in cash], [1.5] * 3
    found = price(kind, "american", 100, 102, 300 / 365, 0.25, 0.05, cash=schedule)
    assert found == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("method", [GRID, None])
@pytest.mark.parametrize("cash", [([0.3, 0.6], [0, 0]), ([], []), ([-0.1, 0.0, 1.5], [2, 2, 2])])
def test_dividends_that_change_nothing(cash, method):
    inputs = ["call", "put"], "american", 100, 100, 1, 0.3, 0.05
    assert_allclose(
        price(*inputs, cash=cash, method=method), price(*inputs, method=method), rtol=1e-12
    )


def test_each_option_has_its_own_schedule_in_any_order():
    inputs = "put", "american", 100, 100, 1, 0.3, 0.05
    together = price(*inputs, cash=([[0.7, 0.0, 0.2], [0.5, 0.9, 0.0]], [[2, 0, 1], [3, 0, 0]]))
    apart = [price(*inputs, cash=([0.2, 0.7], [1, 2])), price(*inputs, cash=([0.5], [3]))]
    assert_allclose(together, apart, rtol=1e-12)


def test_an_ex_date_at_expiry_drops_the_spot_unless_exercised_first():
    found = price("call", ["european", "american"], 100, 100, 1, 0.3, 0.05, cash=([1.0], [4.0]))
    expected = references.black_scholes("call", 100, np.array([104, 100]), 1, 0.3, 0.05)
    assert_allclose(found, expected, atol=2e-4)


@pytest.mark.parametrize("method", [GRID, None])
@pytest.mark.both_paths
def test_no_time_or_no_vol(method):
    strikes = np.array([90, 104, 110.0])
    payoff = np.maximum(strikes - 100, 0)
    for exercise in ("european", "american"):
        assert_allclose(price("put", exercise, 100, strikes, 0, 0.2, 0.05, method=method), payoff)
    for vol in (0.0, 0.001):
        european = price("put", "european", 100, strikes, 1, vol, 0.05, method=method)
        assert_allclose(european, np.maximum(strikes * np.exp(-0.05) - 100, 0), atol=1e-9)
        assert_allclose(
            price("put", "american", 100, strikes, 1, vol, 0.05, method=method), payoff, atol=1e-9
        )
    times = np.linspace(0, 10, 100_001)
    best = np.max(120 * np.exp(-0.1 * times) - 100 * np.exp(-0.15 * times))
    assert price("put", "american", 100, 120, 10, 0, 0.1, 0.15, method=method) == pytest.approx(
        best, abs=2e-3
    )


def test_bermudans_match_quantlib_and_mix_with_other_styles():
    days = [91, 182, 273, 365]
    option = references.option(
        "put", 105, ql.BermudanExercise([references.TODAY + d for d in days])
    )
    expected = references.on_grid(option, references.process(100, 0.3, 0.06), nodes=2400)
    styles = ["european", "bermudan", "american"]
    contract = fd.Vanilla(
        105, 1.0, "put", styles, exercise_times=np.array([273, 91, 91, 182, 365]) / 365
    )
    european, bermudan, american = fd.price(contract, fd.Market(100, 0.06), fd.BlackScholes(0.3))
    assert european == pytest.approx(references.black_scholes("put", 100, 105, 1, 0.3, 0.06))
    assert bermudan == pytest.approx(expected, abs=1e-4)
    assert american == pytest.approx(references.american("put", 100, 105, 365, 0.3, 0.06), abs=2e-4)


def test_curves():
    days, rates, yields = [0, 90, 365, 800], [0.01, 0.02, 0.06, 0.05], [0.04, 0.03, 0.0, 0.01]
    market = fd.Market(100, *(fd.ZeroCurve(np.array(days) / 365, z) for z in (rates, yields)))
    contract = fd.Vanilla(105, 500 / 365, "put", ["american", "european"])
    american, european = fd.price(contract, market, fd.BlackScholes(0.25))
    option = references.option("put", 105, references.american_exercise(500))
    expected = references.on_grid(
        option, references.process(100, 0.25, (days, rates), (days, yields))
    )
    assert american == pytest.approx(expected, abs=5e-4)
    zeros = np.interp(500, days, rates), np.interp(500, days, yields)
    assert european == pytest.approx(
        references.black_scholes("put", 100, 105, 500 / 365, 0.25, *zeros)
    )


@given(
    expiry=st.floats(0.01, 3),
    vol=st.floats(0.05, 1),
    rate=st.floats(-0.02, 0.1),
    q=st.floats(-0.02, 0.1),
    scale=st.floats(0.01, 1000),
)
def test_no_arbitrage(expiry, vol, rate, q, scale):
    strike = np.linspace(60, 160, 21)
    kind, style = (
        np.array(["call", "put"])[:, None],
        np.array(["european", "american"])[:, None, None],
    )
    prices = price(kind, style, 100, strike, expiry, vol, rate, q)
    (calls, puts), americans = prices
    assert_allclose(
        calls - puts, 100 * np.exp(-q * expiry) - strike * np.exp(-rate * expiry), atol=1e-5
    )
    assert (americans >= prices[0] - 1e-3).all()
    assert (americans >= np.maximum([[1], [-1]] * (100 - strike), 0)).all()
    assert (np.diff(prices) * [[1], [-1]] <= 1e-6).all()
    assert (np.diff(prices, 2) >= -1e-4).all()
    scaled = price(kind, style, 100 * scale, strike * scale, expiry, vol, rate, q)
    assert_allclose(scaled / scale, prices, atol=1e-8)
