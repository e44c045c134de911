import jax
import numpy as np
import pytest
import QuantLib as ql
from figures import stacked

import jaxfd as fd
import references

KEY = jax.random.key(0)
MARKET, MODEL = fd.Market(100.0, 0.06), fd.BlackScholes(0.4)


@pytest.mark.slow
def test_the_greeks_of_an_american_put():
    put, method = (
        fd.Vanilla(120.0, 0.5, "put", "american"),
        fd.LongstaffSchwartz(KEY, paths=30_000, steps=25),
    )
    found = stacked(fd.greeks(put, MARKET, MODEL, method=method))
    # The boundary integral's, and limits of about three standard errors plus the bias.
    expected = [23.011, -0.6986, 0.01515, -6.549, 23.76, -24.62, 19.49, 0.842, 35.7]
    limits = [0.2, 0.015, 0.002, 1.5, 0.8, 2.0, 1.5, 0.15, 8.0]
    np.testing.assert_array_less(np.abs(found - expected), limits)


def test_intervals_for_each_style_with_a_dividend():
    market = fd.Market(100.0, 0.06, dividends=fd.Dividends([0.4], [6.0]))
    dates = [references.TODAY + day for day in (73, 219, 365)]
    kinds, strikes = ["call", "put", "put"], [90.0, 120.0, 120.0]
    styles = references.american_exercise(365), ql.BermudanExercise(dates)
    expected = [
        references.on_grid(
            references.option(*terms), references.process(100, 0.4, 0.06), [(146, 6.0)], 365, 300
        )
        for terms in zip(kinds, strikes, (*styles, ql.EuropeanExercise(dates[-1])), strict=True)
    ]
    contract = fd.Vanilla(strikes, 1.0, kinds, ["american", "bermudan", "european"], [0.2, 0.6])
    method = fd.LongstaffSchwartz(KEY, paths=200_000, steps=5)
    found = fd.sample_price(contract, market, MODEL, method=method, confidence=0.999)
    assert np.all((found.low < np.array(expected)) & (np.array(expected) < found.high))
    assert np.all(found.high - found.low < 0.5) and np.isnan(found.bias).all()


def test_refusals():
    method = fd.LongstaffSchwartz(KEY, paths=100, steps=2)

    def price(strike):
        return fd.price(fd.Vanilla(strike, 1.0, "put", "american"), MARKET, MODEL, method=method)

    with pytest.raises(ValueError, match=r"second derivatives only.*FiniteDifference"):
        jax.eval_shape(jax.jacfwd(jax.jacfwd(price)), 100.0)
    with pytest.raises(ValueError, match="cannot meet a tolerance"):
        fd.sample_price(fd.Vanilla(100.0, 1.0), MARKET, MODEL, method=method, tolerance=0.1)
    with pytest.raises(ValueError, match="from 1 to 1000,"):
        fd.LongstaffSchwartz(KEY, steps=5000)
