"""A contract's members that concerned meshes still work, and an override of one is followed."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfd as fd
from references import black_scholes

MARKET, MODEL, GRID = fd.Market(100.0, 0.05), fd.BlackScholes(0.2), fd.FiniteDifference(nodes=192)
SPOTS = np.linspace(80.0, 120.0, 9)[:, None] + 1.0


def test_they_give_what_they_did():
    put, touch = fd.Vanilla([100.0], [1.0], "put"), fd.Digital([100.0], [1.0], exercise="american")
    assert put.plain and fd.Vanilla.plain and not fd.Barrier.plain
    assert touch.has_corners and not put.has_corners
    assert put.level() == 100.0 and fd.Asian(100.0, 1.0).level() is None
    assert [np.squeeze(x) for x in put.line()] == [-1.0, 100.0]
    assert_allclose(put.obstacle(SPOTS), 100 - SPOTS)
    # The average against the hat function of the node at 101, whose cells are 5 wide.
    assert_allclose(put.averaged_payoff(SPOTS)[4], 4**3 / (6 * 5**2))
    assert_allclose(touch.placed(SPOTS), np.minimum(SPOTS, 100.0))
    assert (touch.settles(SPOTS) == (SPOTS > 100)).all()
    assert put.bounded(90.0, -1.0) == 0.0 and fd.Lookback(1.0).begun(95.0).extreme == 95.0
    assert_allclose(fd.Autocallable([1.0], 100.0, 1.1).date_breaks(0.0, 1.0), 110.0, rtol=1e-7)
    assert fd.TwoAsset(100.0, 1.0, payoff="min").ridge() == (True, 1.0)


class Floored(fd.Contract):
    """A call, written with the old members, whose price is given a floor of one."""

    strike: float
    has_corners = False

    def payoff(self, spot):
        return jnp.maximum(spot - self.strike, 0.0)

    def level(self):
        return self.strike

    def averaged_payoff(self, spots):
        return 2 * super().averaged_payoff(spots)

    def bounded(self, spot, value, exercised=False):
        return jnp.maximum(super().bounded(spot, value, exercised), 1.0)


def test_overrides_are_followed():
    found = fd.price(Floored(expiry=1.0, strike=[100.0, 200.0]), MARKET, MODEL, method=GRID)
    doubled = 2 * black_scholes("call", 100.0, 100.0, 1.0, 0.2, 0.05)
    assert found.tolist() == pytest.approx([doubled, 1.0], abs=1e-3)
