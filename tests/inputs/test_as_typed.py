"""Inputs and results as a user of NumPy, pandas or polars expects them."""

import datetime as dt
from importlib.metadata import version

import jax
import numpy as np
import own
import pandas as pd
import polars as pl
import pytest

import jaxfd as fd

MARKET, MODEL = fd.Market(100.0, 0.05), fd.BlackScholes(0.2)
SURFACE = fd.Vanilla([90, 100, 110], [[0.5], [1.0]], ["put", "put", "call"])


def test_words_are_spelled_as_in_files():
    typed = fd.Vanilla(
        100, 1, pd.Series(["Call", "C", " put", "P"]), ["American", "E", "amer", "EU"]
    )
    assert typed.kind.tolist() == ["call", "call", "put", "put"]
    assert typed.exercise.tolist() == ["american", "european"] * 2
    assert fd.Barrier(100, 1, lower=90, knock="In").knock == "in"
    with pytest.raises(ValueError, match="got 'A' at index 1"):
        fd.Vanilla(100, 1, ["C", "A"])


@pytest.mark.parametrize(
    "span",
    [
        dt.timedelta(73),
        [dt.timedelta(73), 0.2],
        np.timedelta64(73 * 24, "h"),
        pd.Timedelta(days=73),
        pd.Series(pd.to_timedelta([73, 73], "D")),
        pl.Series([dt.timedelta(73)]),
    ],
)
def test_a_timedelta_stands_for_years_and_nothing_else(span):
    assert fd.Vanilla(100, span).expiry == pytest.approx(0.2)
    assert fd.Dividends(span, np.ones(np.size(span))).times == pytest.approx(0.2)
    assert own.BestOf(expiry=span, strike=1.0, times=span).times == pytest.approx(0.2)
    assert MARKET.discount(span) == pytest.approx(np.exp(-0.01))
    with pytest.raises(ValueError, match="strike must be a number"):
        fd.Vanilla(span, 1.0)


@pytest.mark.parametrize(
    "date",
    [
        "2031-06-20",
        dt.date(2031, 6, 20),
        np.array(["2031-06-20"], "M8[ns]"),
        pd.Series(pd.to_datetime(["2031-06-20"], utc=True)),
        pl.Series([dt.date(2031, 6, 20)]),
    ],
)
def test_a_date_given_as_years_names_the_clock(date):
    with pytest.raises(ValueError, match=r"expiry is in years.*Clock"):
        fd.Vanilla(100, date)


def test_a_gap_in_a_column_points_to_price_book():
    with pytest.raises(ValueError, match=r"got nan at index 1; fd\.price_book"):
        fd.Vanilla(pd.Series([100.0, None]), 1.0)


@pytest.mark.parametrize(
    "index", [0, (1, 2), np.s_[:, 1:], np.s_[..., -1], np.array([[True, False, True]] * 2), [1, 0]]
)
def test_a_batch_is_indexed_as_its_prices_are(index):
    prices = np.asarray(fd.price(SURFACE, MARKET, MODEL))[index]
    assert SURFACE[index].shape == prices.shape
    np.testing.assert_allclose(fd.price(SURFACE[index], MARKET, MODEL), prices, rtol=1e-14)


def test_indexing_keeps_each_schedule_whole():
    market = fd.Market([90, 100, 110], dividends=fd.Dividends([0.1, 0.2], [[1, 2], [3, 4], [5, 6]]))
    assert (len(market), market.shape, MARKET.shape) == (3, (3,), ())
    assert market[1].dividends.amounts.tolist() == [3, 4]
    assert [float(each.spot) for each in market] == [90, 100, 110]


def test_a_model_may_still_have_a_field_named_shape():
    class Shaped(fd.Model):
        shape: float = fd.parameter(0.0, 1.0)

        def local_vol(self, spot, time):
            return self.shape

    assert Shaped(0.3).shape == 0.3


@pytest.mark.parametrize(
    "text",
    [
        "Vanilla(strike=[90.0, 100.0], expiry=0.5, kind=['put', 'call'], exercise='american')",
        "Market(spot=100.0, rate=ZeroCurve(times=[1.0], rates=[0.05]), dividend_yield=0.0)",
        "Asian(strike=9.0, expiry=1.0, kind='put', exercise='european', payoff='average_price', "
        "average='geometric', past_average=8.0, past_years=0.5)",
        "Heston(v0=0.04, kappa=1.0, theta=0.04, vol_of_vol=0.5, correlation=-0.7)",
    ],
)
def test_a_repr_is_what_was_typed(text):
    made = eval(text, vars(fd).copy())
    assert repr(made) == text
    for leaf in (lambda x: 0 * x, lambda x: None, lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype)):
        assert repr(jax.tree.map(leaf, made)).startswith(type(made).__name__)


def test_discounts_and_forwards():
    curve, times = fd.ZeroCurve([1.0, 2.0], [0.02, 0.04]), np.array([0.25, 1.5])
    market = fd.Market([[100.0], [50.0]], curve, 0.01, fd.Dividends([0.5], [2.0]))
    np.testing.assert_allclose(curve.discount(times), np.exp([-0.005, -0.045]))
    np.testing.assert_allclose(market.discount(times), curve.discount(times))
    np.testing.assert_allclose([curve.forward(1.0, 2.0), curve.forward(1.5)], 0.06, rtol=1e-6)
    expected = (market.spot - [0, 2 * np.exp(-0.005)]) * np.exp([0.0025, 0.03])
    np.testing.assert_allclose(market.forward(times), expected)
    closed_over = jax.tree.map(jax.numpy.asarray, market)
    np.testing.assert_allclose(jax.jit(lambda: closed_over.forward(times))(), expected)
    slope = jax.grad(lambda rate: fd.Market(100.0, rate).forward(2.0))(0.05)
    assert slope == pytest.approx(200 * np.exp(0.1))
    with pytest.raises(ValueError, match="times must be finite and not negative"):
        market.forward(-1.0)


def test_results_are_tables():
    greeks = fd.greeks(SURFACE, MARKET, MODEL, only=["delta"])
    table = greeks.to_pandas()
    assert list(table) == ["price", "delta"] and table.loc[(1, 2), "delta"] == greeks.delta[1, 2]
    assert greeks.to_polars()["price"].to_list() == greeks.price.ravel().tolist()
    vols = fd.implied_vol([0.0, 8.0], fd.Vanilla(100, 1), MARKET)
    assert vols.to_polars()["vol"].null_count() == 1
    assert vols.to_pandas(index=["a", "b"])["status"].to_dict() == {"a": "too low", "b": "ok"}
    assert "<table" in vols._repr_html_() and "too low" in vols._repr_html_()


def test_every_result_has_both_tables():
    results = "Chain ChainFit Estimate Fit Greeks History ImpliedVol ModelEstimate SampledPrice"
    for name in [*results.split(), "Smiles", "Solution", "TwoAssetGreeks"]:
        assert {"to_pandas", "to_polars", "_repr_html_"} <= {*dir(getattr(fd, name))}
    prices = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, 300)))
    plain = fd.estimate(prices, periods_per_year=252)
    assert plain.to_polars()["vol"].item() == plain.vol
    fitted = (
        fd.estimate_model(prices, MODEL, periods_per_year=252).to_pandas().set_index("parameter")
    )
    assert fitted.loc["vol", "value"] == pytest.approx(plain.vol, rel=0.01)


def test_the_version():
    assert fd.__version__ == version("jaxfd")
