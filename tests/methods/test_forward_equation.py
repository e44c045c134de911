import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfd as fd
import references

pytestmark = pytest.mark.both_paths

FORWARD = fd.Dupire()
STRIKES, EXPIRIES = np.array([60.0, 90, 100, 115, 170]), np.array([[0.0], [7 / 365], [1.0], [3.0]])
SURFACE = fd.Vanilla(STRIKES, EXPIRIES, [[["call"]], [["put"]]])


def test_one_solve_matches_the_cev_formula_and_its_slope():
    def calls(vol):
        return fd.price(
            fd.Vanilla(STRIKES, 1.0), fd.Market(100.0), fd.CEV(vol, 0.5, 100.0), method=FORWARD
        )

    def exact(vol):
        return np.array([references.cev_call(100.0, k, 1.0, 10 * vol, 0.5) for k in STRIKES])

    prices, pull_back = jax.vjp(calls, 0.3)
    assert_allclose(prices, exact(0.3), atol=5e-5, rtol=0)
    slope = (exact(0.3001) - exact(0.2999)).sum() / 2e-4
    assert float(pull_back(np.ones(5))[0]) == pytest.approx(slope, rel=1e-5)


@pytest.mark.thorough
def test_it_agrees_with_the_backward_equation_under_curves_and_dividends():
    market = fd.Market(
        100.0, fd.ZeroCurve([0.5, 2], [0.02, 0.05]), 0.01, fd.Dividends([0.4, 1.0, 2.2], [2, 3, 30])
    )
    model = fd.SplineLocalVol(
        times=[0.3, 2.0],
        spots=[[70, 100, 120], [40, 100, 180]],
        widths=[0.1, 0.4],
        vols=[[0.9, 0.3, 0.15, 0.1, 0.3], [0.6, 0.35, 0.25, 0.15, 0.2]],
    )
    assert_allclose(
        fd.price(SURFACE, market, model, method=FORWARD),
        fd.price(SURFACE, market, model, method=fd.FiniteDifference()),
        atol=3e-4,
        rtol=0,
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda m: fd.price(
            fd.Vanilla(100, 1, "put", "american"), fd.Market(100), m, method=FORWARD
        ),
        lambda m: fd.price(fd.Vanilla(100, 1), fd.Market([90, 100]), m, method=FORWARD),
        lambda m: fd.solve(fd.Vanilla(100, 1), fd.Market(100), m, method=FORWARD),
    ],
)
def test_what_it_cannot_do_is_refused(call):
    with pytest.raises(ValueError, match=r"Dupire.*FiniteDifference"):
        call(fd.BlackScholes(0.2))
