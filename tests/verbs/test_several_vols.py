"""Implied vols of contracts whose price does not just rise with the vol."""

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxfd as fd
import references

YEARS, MARKET = 218 / 365, fd.Market(28.0)
DIGITAL = fd.Digital(65, YEARS, payout=100)


def vols_of(price):
    """The chance of paying gives `d2`, which is a quadratic in the deviation."""
    d2, distance = norm.ppf(price / 100), np.log(65 / 28)
    return (-d2 + np.array([-1, 1]) * np.sqrt(d2**2 - 2 * distance)) / np.sqrt(YEARS)


PEAK = 100 * norm.cdf(-np.sqrt(2 * np.log(65 / 28)))


@pytest.mark.parametrize("price", [5.1164, PEAK - 1e-4])
def test_a_digital_has_two(price):
    low, high = (fd.implied_vol(price, DIGITAL, MARKET, root=x) for x in ("lowest", "highest"))
    assert low.status == "not unique" and high.status == "not unique"
    np.testing.assert_allclose([low.vol, high.vol], vols_of(price), rtol=1e-8)


def test_each_quote_has_its_own_status():
    in_the_money = fd.Digital([65, 65, 65, 20, 20], YEARS, payout=100)
    found = fd.implied_vol([PEAK + 0.01, 0.0, -1.0, 70.0, 100.0], in_the_money, MARKET)
    assert found.status.tolist() == [
        "too high",
        "not determined",
        "invalid",
        "ok",
        "not determined",
    ]
    assert np.isfinite(found.vol).tolist() == [False, False, False, True, False]


def test_the_slope_of_the_vol():
    slope = jax.grad(lambda price: fd.implied_vol(price, DIGITAL, MARKET).vol)(5.1164)
    assert slope == pytest.approx((vols_of(5.1165) - vols_of(5.1163))[0] / 2e-4, rel=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize("method", [None, fd.FiniteDifference()])
def test_a_knock_out(method):
    price = references.up_and_out_call(100.0, 110.0, 140.0, 365, 0.35, 0.03, 0.0)
    found = fd.implied_vol(
        price, fd.Barrier(110, 1, upper=140), fd.Market(100, 0.03), method=method, root="highest"
    )
    assert found.status == "not unique" and found.vol == pytest.approx(0.35, abs=1e-4)
