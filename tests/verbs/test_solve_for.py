import jax
import numpy as np
import pytest
from figures import near
from scipy.stats import norm

import jaxfd as fd

MARKET, MODEL = fd.Market(100.0, 0.04), fd.BlackScholes(0.25)


def test_the_par_coupon_of_a_note_with_one_date():
    """It pays 1 and a coupon above 80, so the coupon buys the interest with a digital."""
    note = fd.Autocallable([1.0], 100.0, 1.0, 0.0, 0.8)
    chance = norm.cdf((np.log(100 / 80) + 0.04 - 0.25**2 / 2) / 0.25)
    assert fd.solve_for("coupon", note, MARKET, MODEL) == near(np.expm1(0.04) / chance, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("strike", [40.0, 100.0, 260.0]),
        ("spot", [60.0, 400.0]),
        ("vol", [0.03, 2.5]),
        ("rate", [-0.05, 0.3]),
    ],
)
def test_it_finds_a_term_of_any_noun_far_from_its_start(name, values):
    def problem(strike=100.0, spot=100.0, vol=0.25, rate=0.04):
        return fd.Vanilla(strike, 1.0), fd.Market(spot, rate), fd.BlackScholes(vol)

    prices = fd.price(*problem(**{name: values}))
    np.testing.assert_allclose(fd.solve_for(name, *problem(), price=prices), values, rtol=1e-7)


def test_its_derivatives_are_those_of_the_inverse():
    def strike(price):
        return fd.solve_for("strike", fd.Vanilla(100.0, 1.0), MARKET, MODEL, price=price)

    slope = jax.grad(lambda x: fd.price(fd.Vanilla(x, 1.0), MARKET, MODEL))
    at = strike(8.0)
    assert jax.jit(jax.grad(strike))(8.0) == near(1 / slope(at), rel=1e-8)
    assert jax.jit(jax.hessian(strike))(8.0) == near(
        -jax.grad(slope)(at) / slope(at) ** 3, rel=1e-6
    )
    assert np.isnan(jax.jit(strike)(101.0))


@pytest.mark.thorough
def test_a_correlation_from_margrabe_s_formula():
    deviation = np.sqrt(2 * 0.25**2 * (1 - 0.7))
    swap = (
        fd.Basket(fd.Vanilla(0.0, 1.0), [1.0, -1.0]),
        fd.JointMarket([MARKET] * 2),
        fd.Correlated([MODEL] * 2, 0.0),
    )
    method = fd.MonteCarlo(jax.random.key(0), paths=2**15)
    found = fd.solve_for(
        "correlation", *swap, price=100 * (2 * norm.cdf(deviation / 2) - 1), method=method
    )
    assert found == near(0.7, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "price", "message"),
    [
        (
            "strike",
            [5.0, 101.0],
            r"no strike gives a price of 101 at index \[?1.*the nearest found is 100",
        ),
        ("coupon", 1.0, "no term 'coupon'.*one of expiry, strike, spot"),
        ("strike", np.nan, "price must be finite"),
    ],
)
def test_refusals(name, price, message):
    with pytest.raises(ValueError, match=message):
        fd.solve_for(name, fd.Vanilla(100.0, 1.0), MARKET, MODEL, price=price)
