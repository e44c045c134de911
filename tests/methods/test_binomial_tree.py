import jax
import numpy as np
import pytest
import QuantLib as ql
from figures import digital_call, stacked

import jaxfd as fd
import references
from books import american_prices, fitted_order, flat_book, rms

MARKET, MODEL = fd.Market(100.0, 0.06), fd.BlackScholes(0.4)


def test_unsmoothed_it_is_the_textbook_tree():
    steps, dt = 7, 0.5 / 7
    up = np.exp(0.4 * np.sqrt(dt))
    chance = (np.exp(0.06 * dt) - 1 / up) / (up - 1 / up)
    values = np.maximum(105 - 100 * up ** np.arange(-steps, steps + 1, 2), 0)
    for step in reversed(range(steps)):
        held = np.exp(-0.06 * dt) * (chance * values[1:] + (1 - chance) * values[:-1])
        values = np.maximum(held, 105 - 100 * up ** np.arange(-step, step + 1, 2))
    put, method = fd.Vanilla(105.0, 0.5, "put", "american"), fd.BinomialTree(steps, smooth=False)
    assert fd.price(put, MARKET, MODEL, method=method) == pytest.approx(values[0], abs=1e-12)


@pytest.mark.slow
def test_american_greeks_and_first_order_convergence():
    book = flat_book(16)
    found = stacked(fd.greeks(*book.inputs, method=fd.BinomialTree(800)))

    def at(**bumps):
        return american_prices(book, **bumps)

    def slope(name, size, **fixed):
        return (at(**{name: size}, **fixed) - at(**{name: -size}, **fixed)) / (2 * size)

    true = at()
    expected_and_limit = [
        (true, 0.005),
        (slope("spot", 0.1), 0.001),
        ((at(spot=0.2) - 2 * true + at(spot=-0.2)) / 0.04, 1e-4),
        (-365 * slope("days", 1), 0.05),
        (slope("vol", 1e-3), 0.15),
        (slope("rate", 1e-4), 0.15),
        (slope("dividend_yield", 1e-4), 0.15),
        ((slope("spot", 0.2, vol=0.002) - slope("spot", 0.2, vol=-0.002)) / 0.004, 0.02),
        ((at(vol=0.004) - 2 * true + at(vol=-0.004)) / 0.004**2, 3.0),
    ]
    for column, (expected, limit) in zip(found.T, expected_and_limit, strict=True):
        np.testing.assert_allclose(column, expected, atol=limit, rtol=0)
    finer = fd.price(*book.inputs, method=fd.BinomialTree(3200))
    order = fitted_order([800, 3200], [rms(found[:, 0] - true), rms(finer - true)])
    assert order == pytest.approx(1, abs=0.2)


def test_a_digital_has_a_delta():
    def price(spot):
        market = fd.Market(spot, 0.06)
        return fd.price(fd.Digital(107.0, 0.5), market, MODEL, method=fd.BinomialTree(400))

    value, delta = jax.jit(lambda spot: jax.jvp(price, (spot,), (1.0,)))(100.0)
    low, middle, high = digital_call(np.array([99.99, 100, 100.01]), 107, 0.5, 0.4, 0.06, 0)
    assert value == pytest.approx(middle, abs=3e-4)
    assert delta == pytest.approx((high - low) / 0.02, rel=5e-3)


def test_a_bermudan_on_a_curve():
    days, curve = np.array([100, 211]), ([0, 73, 365], [0.02, 0.02, 0.07])
    dates = ql.BermudanExercise([references.TODAY + int(day) for day in (*days, 365)])
    expected = references.on_grid(
        references.option("put", 110, dates), references.process(100, 0.4, curve), (), 365, 400
    )
    put = fd.Vanilla(110.0, 1.0, "put", "bermudan", days / 365)
    market = fd.Market(100.0, fd.ZeroCurve([0.2, 1.0], [0.02, 0.07]))
    found = fd.price(put, market, MODEL, method=fd.BinomialTree(1000))
    assert found == pytest.approx(expected, abs=0.006)


def test_refusals():
    put, calm = fd.Vanilla(100.0, 1.0, "put"), fd.BlackScholes([0.4, 0.0041])
    with pytest.raises(ValueError, match=r"outside \[0, 1\] at index 1: it needs steps=215 "):
        fd.price(put, MARKET, calm, method=fd.BinomialTree(214))
    with pytest.raises(ValueError, match=r"too low.*FiniteDifference"):
        fd.price(put, MARKET, fd.BlackScholes(0.0), method=fd.BinomialTree())
    with pytest.raises(ValueError, match=r"only of a Vanilla.*FiniteDifference"):
        fd.price(
            fd.Digital(110.0, 1.0, "call", "american"), MARKET, MODEL, method=fd.BinomialTree()
        )
    with pytest.raises(ValueError, match="from 1 to 20000"):
        fd.BinomialTree(10**6)
