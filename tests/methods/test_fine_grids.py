"""The largest grids, where rounding in the sweeps would show."""

import numpy as np
import pytest

import jaxfd as fd
import references

pytestmark = [pytest.mark.platform, pytest.mark.both_paths]

MARKET, MODEL = fd.Market(100.0, 0.05), fd.BlackScholes(0.25)


@pytest.mark.parametrize(
    ("dtype", "nodes", "error"),
    [(np.float64, 20_000, 1e-5), (np.float32, 1024, 1e-3), (np.float32, 20_000, 2e-2)],
)
def test_an_american_put(dtype, nodes, error):
    put = fd.Vanilla(np.array([100], dtype), 1.0, "put", "american")
    found = fd.price(put, MARKET, MODEL, method=fd.FiniteDifference(nodes=nodes, steps=200))
    assert found.dtype == dtype
    assert found == pytest.approx(references.american("put", 100, 100, 365, 0.25, 0.05), abs=error)


def test_two_exercise_boundaries():
    put, method = (
        fd.Vanilla(100.0, 10.0, "put", "american"),
        fd.FiniteDifference(nodes=8192, steps=200),
    )
    found = fd.price(put, fd.Market(100.0, -0.005, -0.01), fd.BlackScholes(0.08), method=method)
    assert found == pytest.approx(8.5978, abs=1e-4)


def test_two_factors():
    """Ikonen and Toivanen's put, read second-hand."""
    put, model = fd.Vanilla(10.0, 0.25, "put", "american"), fd.Heston(0.0625, 5.0, 0.16, 0.9, 0.1)
    found = fd.price(
        put, fd.Market(10.0, 0.1), model, method=fd.FiniteDifference(nodes=512, steps=64)
    )
    assert found == pytest.approx(0.520038, abs=1e-4)
