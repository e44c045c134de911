"""Grids of shocks."""

import numpy as np
import pytest

import jaxfd as fd
import references

SPOTS, VOLS = np.linspace(-0.3, 0.3, 13), np.array([-0.05, 0.05])


def test_shocks_read_off_one_solve_match_quantlib():
    book = fd.Vanilla([95.0, 105.0], [[0.2], [1.0]], ["put", "call"], "american")
    inputs = book, fd.Market(100.0, 0.05, 0.03), fd.BlackScholes(0.25)
    found = fd.scenarios(*inputs, spot_shocks=SPOTS, vol_shocks=VOLS, method=fd.FiniteDifference())
    assert found.shape == (2, 2, 13, 2)
    for (life, leg, spot, vol), price in np.ndenumerate(found):
        terms = ("put", "call")[leg], 100 * (1 + SPOTS[spot]), (95, 105)[leg], (73, 365)[life]
        assert abs(price - references.american(*terms, 0.25 + VOLS[vol], 0.05, 0.03)) < 1e-3


def test_other_options_are_priced_again():
    def barrier(spot, vol):
        return fd.Barrier(100.0, 1.0, lower=82.0), fd.Market(spot, 0.05), fd.BlackScholes(vol)

    found = fd.scenarios(*barrier(100.0, 0.2), spot_shocks=SPOTS, vol_shocks=VOLS)
    expected = fd.price(*barrier(100 * (1 + SPOTS[:, None]), 0.2 + VOLS))
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("shocks", "message"),
    [({"spot_shocks": [-10, 10]}, "fractions"), ({"vol_shocks": -0.3}, "vol must be")],
)
def test_impossible_shocks_are_refused(shocks, message):
    with pytest.raises(ValueError, match=message):
        fd.scenarios(fd.Vanilla(100, 1), fd.Market(100), fd.BlackScholes(0.2), **shocks)


@pytest.mark.parametrize(
    "model",
    [
        fd.BlackScholes(0.1),
        fd.CEV(0.1, 1, 100),
        fd.TermVol([0.5, 1], [0.4, 0.1]),
        fd.LocalVol(times=[0], spots=[100, 150], vols=[[0.3, 0.1]]),
        fd.Heston(0.01, 1, 0.09, 0.5, 0),
    ],
)
def test_a_shock_below_zero_is_refused(model):
    with pytest.raises(ValueError, match=r"shock of -0\.2 would make the vol negative"):
        fd.scenarios(fd.Vanilla(100, 1), fd.Market(100), model, vol_shocks=[0, -0.2])
