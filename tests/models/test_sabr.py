"""SABR, with absorption at zero."""

import jax
import numpy as np
import pytest

import jaxfd as fd
import references

MARKET, STRIKES = fd.Market(100.0), np.array([60.0, 100.0, 140.0])


def test_with_no_vol_of_vol_it_is_cev_and_is_absorbed():
    found = fd.price(fd.Vanilla(STRIKES, 3.0), MARKET, fd.SABR(0.5, 0.3, 100.0, 0.0, 0.0))
    expected = [references.cev_call(100.0, x, 3.0, 0.5 * 100**0.7, 0.3) for x in STRIKES]
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("method", [None, pytest.param(fd.Dupire(), marks=pytest.mark.slow)])
def test_it_matches_quantlib(method):
    found = fd.price(
        fd.Vanilla(STRIKES, 1.0), MARKET, fd.SABR(0.25, 0.5, 100.0, 0.4, -0.4), method=method
    )
    coarse, fine = (
        np.array(
            [references.sabr("call", 100.0, x, 365, 0.25, 0.5, 0.4, -0.4, grid) for x in STRIKES]
        )
        for grid in [(25, 200, 50), (50, 400, 100)]
    )
    np.testing.assert_allclose(found, fine + (fine - coarse) / 3, atol=2e-3)


def test_a_positive_correlation_lets_the_spot_escape():
    """The values are a simulation's, with the vol drawn exactly."""
    puts = fd.Vanilla([50.0, 100.0], [3.0, 10.0], "put")
    found = fd.price(puts[0], MARKET, fd.SABR(0.2, 1.0, 100.0, 1.0, 0.5))
    assert found == pytest.approx(1.819, abs=0.005)
    found = fd.price(puts[1], fd.Market(100.0, 0.05), fd.SABR(0.25, 1.0, 100.0, 1.5, 0.99))
    assert found == pytest.approx(5.78, abs=0.06)


@pytest.mark.slow
def test_it_is_recovered_from_its_own_prices():
    model, calls = fd.SABR(0.25, 0.5, 100.0, 0.4, -0.4), fd.Vanilla(STRIKES, [[0.5], [2.0]])
    quotes = fd.Quotes(calls, price=fd.price(calls, MARKET, model))
    fit = fd.calibrate(fd.SABR(0.3, 0.5, 100.0, 0.3, 0.0), quotes, MARKET, frozen="beta")
    np.testing.assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(model), rtol=2e-3)
