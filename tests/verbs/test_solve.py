import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfd as fd
import references
from books import american_prices, flat_book


def test_the_error_estimate_covers_the_error_without_being_useless():
    book = flat_book(60, seed=3)
    solution = fd.solve(*book.inputs)
    assert_allclose(
        solution.price, fd.price(*book.inputs, method=fd.FiniteDifference()), rtol=1e-12
    )
    errors = np.abs(solution.price - american_prices(book))
    assert np.mean(errors <= solution.error + 1e-6) >= 0.95
    assert solution.error.max() < 2e-3


@pytest.mark.parametrize("kind", ["call", "put"])
def test_the_surface_is_the_price_at_each_spot_and_time(kind):
    s = fd.solve(fd.Vanilla(100, 1.0, kind), fd.Market(100, 0.05, 0.02), fd.BlackScholes(0.3))
    assert s.times[0] == 0 and s.times[-1] == 1 and (np.diff(s.times) > 0).all()
    assert (np.diff(s.spots) > 0).all()
    early = np.asarray(s.times < 0.7)
    life = 1 - np.asarray(s.times)[early, None]
    exact = references.black_scholes(kind, s.spots[early], 100, life, 0.3, 0.05, 0.02)
    assert_allclose(s.values[early], exact, atol=6e-3)
    assert_allclose(
        s.values[-1], np.maximum((1 if kind == "call" else -1) * (s.spots[-1] - 100), 0)
    )
    assert np.isnan(s.boundary).all()


@pytest.mark.parametrize(("kind", "q", "outward"), [("put", 0.0, 1), ("call", 0.09, -1)])
def test_the_boundary_is_where_quantlib_leaves_the_payoff(kind, q, outward):
    s = fd.solve(
        fd.Vanilla(100, 1.0, kind, "american"), fd.Market(100, 0.06, q), fd.BlackScholes(0.3)
    )

    def time_value(spot):
        return references.american(kind, spot, 100, 365, 0.3, 0.06, q) - abs(spot - 100)

    today = float(s.boundary[0])
    assert time_value(today - 0.15 * outward) < 1e-6 < time_value(today + 0.15 * outward)
    assert (outward * np.diff(s.boundary[:-4]) > 0).all()
    assert np.isnan(s.second_boundary).all()


def test_negative_rates_give_two_boundaries():
    s = fd.solve(
        fd.Vanilla(100, 10, "put", "american"), fd.Market(100, -0.005, -0.01), fd.BlackScholes(0.08)
    )
    late = np.asarray((s.times > 8) & (s.times < 9.9))
    assert ((s.second_boundary[late] > 50) & (s.second_boundary[late] < s.boundary[late])).all()
    assert (s.boundary[late] < 100).all()


def test_a_call_is_exercised_only_just_before_its_ex_date():
    market = fd.Market(100, 0.05, dividends=fd.Dividends([0.5], [5.0]))
    s = fd.solve(fd.Vanilla(100, [1.0, 0.0], "call", "american"), market, fd.BlackScholes(0.3))
    (row,) = np.flatnonzero(np.isfinite(s.boundary[0]))
    assert s.times[0, row] == s.times[0, row + 1] == 0.5
    spot = float(s.boundary[0, row])
    held = references.black_scholes("call", spot - 5, 100, 0.5, 0.3, 0.05)
    assert held == pytest.approx(spot - 100, abs=0.03)
    assert (s.times[1] == 0).all() and s.price[1] == 0
