import numpy as np
import pytest

import jaxfd as fd
from references import black_scholes, cev_call

TERM = fd.TermVol([0.5, 1.0], [0.3, 0.1])


def term_call(expiry, shift=0.0):
    early = np.minimum(expiry, 0.5)
    variance = (0.3 + shift) ** 2 * early + (0.1 + shift) ** 2 * (expiry - early)
    return black_scholes("call", 100, 105, expiry, np.sqrt(variance / expiry), 0.03)


def test_term_vol_before_between_and_after_its_times():
    expiry = np.array([0.1, 0.5, 0.8, 3.0])
    contract, market = fd.Vanilla(105, expiry), fd.Market(100, 0.03)
    found = fd.greeks(contract, market, TERM)
    np.testing.assert_allclose(found.price, term_call(expiry), rtol=1e-12)
    vega = (term_call(expiry, 1e-5) - term_call(expiry, -1e-5)) / 2e-5
    np.testing.assert_allclose(found.vega, vega, rtol=1e-7)
    on_grid = fd.price(contract, market, TERM, method=fd.FiniteDifference())
    np.testing.assert_allclose(on_grid, term_call(expiry), atol=1e-4)


def test_cev_matches_its_closed_form():
    strikes, betas = [80, 100, 125], [0.2, 0.5, 0.8]
    prices = fd.price(fd.Vanilla(strikes, 1.0), fd.Market(100), fd.CEV(0.25, betas, level=100))
    pairs = zip(strikes, betas, strict=True)
    expected = [cev_call(100, k, 1.0, 0.25 * 100 ** (1 - beta), beta) for k, beta in pairs]
    np.testing.assert_allclose(prices, expected, atol=1e-4)


def test_a_term_structure_needs_a_vol_for_each_time():
    with pytest.raises(ValueError, match="2 times and 3 vols"):
        fd.TermVol([1, 2], [0.1, 0.2, 0.3])


def test_a_vol_that_overflows_far_away_does_not_spoil_a_price_with_dividends():
    put, model = fd.Vanilla(80.0, 0.5, "put"), fd.CEV(0.25, -0.5, 100.0)
    market = fd.Market(100.0, 0.05, dividends=fd.Dividends([0.15, 0.4], [1.2, 1.2]))
    expected = float(fd.price(put, market, model, method=fd.Dupire()))
    assert fd.price(put, market, model) == pytest.approx(expected, abs=2e-4)


def test_steps_go_where_the_variance_is():
    model = fd.TermVol([0.24, 0.2401, 1.0], [0.2, 12.0, 0.2])
    puts, market = fd.Vanilla([85.0, 100.0, 115.0], 0.25, "put"), fd.Market(100.0, 0.03)
    on_grid = fd.price(puts, market, model, method=fd.FiniteDifference())
    np.testing.assert_allclose(on_grid, fd.price(puts, market, model), atol=1e-4)
