import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfd as fd
import references

STRIKES = np.array([60.0, 85, 100, 115, 150])
CALLS, MARKET = fd.Vanilla(STRIKES, 1.0), fd.Market(100.0)


def cev(scale):
    return fd.LocalVol(lambda spot, time: scale / jnp.sqrt(spot))


def exact_cev(scale):
    return np.array([references.cev_call(100.0, strike, 1.0, scale, 0.5) for strike in STRIKES])


def test_a_function_matches_the_cev_formula():
    assert_allclose(fd.price(CALLS, MARKET, cev(3.0)), exact_cev(3.0), atol=3e-5, rtol=0)


def test_gradients_reach_what_a_function_closes_over():
    slope = jax.grad(lambda scale: fd.price(CALLS, MARKET, cev(scale)).sum())(3.0)
    assert slope == pytest.approx((exact_cev(3.001) - exact_cev(2.999)).sum() / 0.002, rel=1e-5)


def test_a_function_is_read_when_the_model_is_made():
    level = [0.2]

    def sigma(spot, time):
        return level[0]

    first = fd.LocalVol(sigma)
    level[0] = 0.4
    for model, vol in [(first, 0.2), (fd.LocalVol(sigma), 0.4)]:
        exact = references.black_scholes("call", 100, STRIKES, 1, vol)
        assert_allclose(fd.price(CALLS, MARKET, model), exact, atol=1e-5)


def test_a_jump_in_time_is_exact_once_declared():
    model = fd.LocalVol(lambda spot, time: jnp.where(time < 0.37, 0.5, 0.1), times=[0.37])
    exact = references.black_scholes("call", 100, STRIKES, 1, np.sqrt(0.37 * 0.25 + 0.63 * 0.01))
    assert_allclose(fd.price(CALLS, MARKET, model), exact, atol=3e-5)


def test_a_grid_is_linear_between_nodes_and_flat_outside():
    spots = np.geomspace(5, 600, 300)
    grid = fd.LocalVol(times=[0.0], spots=spots, vols=[3 / np.sqrt(spots)])
    assert_allclose(fd.price(CALLS, MARKET, grid), exact_cev(3.0), atol=5e-4)
    rising = fd.LocalVol(times=[0.2, 0.6], spots=[100.0], vols=[[0.1], [0.4]])
    variance = 0.2 * 0.01 + 0.4 * (0.01 + 0.04 + 0.16) / 3 + 0.4 * 0.16
    exact = references.black_scholes("call", 100, STRIKES, 1, np.sqrt(variance))
    assert_allclose(fd.price(CALLS, MARKET, rising), exact, atol=3e-5)


@pytest.mark.slow
def test_gradients_reach_every_grid_value():
    vols = np.linspace(0.35, 0.2, 12).reshape(3, 4)

    def put(vols):
        model = fd.LocalVol(times=[0.0, 0.5, 1.0], spots=[70, 90, 110, 130], vols=vols)
        return fd.price(fd.Vanilla(105.0, 1.0, "put", "american"), fd.Market(100.0, 0.05), model)

    bumps = 1e-3 * np.eye(12).reshape(12, 3, 4)
    bumped = [(put(vols + bump) - put(vols - bump)) / 2e-3 for bump in bumps]
    assert_allclose(jax.grad(put)(vols).ravel(), bumped, atol=5e-3)


@pytest.mark.slow
def test_an_own_model_has_greeks():
    class Flat(fd.Model):
        level: jax.Array

        def local_vol(self, spot, time):
            return self.level

    found = fd.greeks(CALLS, MARKET, Flat(jnp.array(0.3)))
    exact = fd.greeks(CALLS, MARKET, fd.BlackScholes(0.3))
    for name, tolerance in [("price", 1e-5), ("theta", 1e-4), ("vega", 1e-3), ("volga", 1e-2)]:
        assert_allclose(getattr(found, name), getattr(exact, name), atol=tolerance)


def test_a_negative_vol_is_an_error():
    with pytest.raises(ValueError, match="not finite at index 0"):
        fd.price(CALLS, MARKET, fd.LocalVol(lambda spot, time: 0.2 - 0.01 * (spot - 100)))
