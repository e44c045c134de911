import jax
import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql

import jaxfd as fd
from jaxfd._numerics import complex_math
from references import TODAY, black_scholes, option, process

LEWIS = {"v0": 0.04, "kappa": 4.0, "theta": 0.25, "vol_of_vol": 1.0, "correlation": -0.5}
ROUGH = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "vol_of_vol": 0.9, "correlation": -0.7}
CURVES = ([0, 180, 800], [0.02, 0.03, 0.05]), ([0, 800], [0.01, 0.03])


def lewis_call(strike, expiry, v0, kappa, theta, sigma, rho):
    """Lewis's integral on a straight line in 30 digits, for a forward of 100."""

    def integrand(u):
        s = mp.mpc(0.5, u)
        pull = kappa - rho * mp.mpf(sigma) * s
        root = mp.sqrt(pull**2 - mp.mpf(sigma) ** 2 * s * (s - 1))
        g, decay = (pull - root) / (pull + root), mp.exp(-root * expiry)
        level = (pull - root) * expiry - 2 * mp.log((1 - g * decay) / (1 - g))
        loading = (pull - root) * (1 - decay) / (1 - g * decay)
        log_moment = (mp.mpf(kappa) * theta * level + v0 * loading) / mp.mpf(sigma) ** 2
        return mp.exp(log_moment - 1j * u * mp.log(strike / 100)).real / (u * u + 0.25)

    with mp.workdps(30):
        pieces = [0, *(2.0**k for k in range(-1, 14))]
        integral = mp.quad(integrand, pieces, method="gauss-legendre", maxdegree=4)
        return float(100 - mp.sqrt(100 * strike) / mp.pi * integral)


def quantlib(kind, strike, days, spot=100.0, rate=0.03, dividend_yield=0.01, **parameters):
    market = process(spot, 0.2, rate, dividend_yield)
    terms = market.riskFreeRate(), market.dividendYield(), market.stateVariable()
    model = ql.HestonModel(ql.HestonProcess(*terms, *(ROUGH | parameters).values()))
    priced = option(kind, strike, ql.EuropeanExercise(TODAY + days))
    priced.setPricingEngine(ql.AnalyticHestonEngine(model, 1e-13, 100_000))
    return priced.NPV()


def slope(f, x, step):
    return (8 * (f(x + step) - f(x - step)) - f(x + 2 * step) + f(x - 2 * step)) / (12 * step)


def test_published_tables():
    """Lewis's table, and Kahl and Jaeckel's (2005) case, read second-hand from public code."""
    puts = [7.958878113257, 12.017966707346, 17.055270961270, 23.017825898443, 29.811026202682]
    calls = [26.774758743999, 20.933349000597, 16.070154917029, 12.132211516710, 9.024913483458]
    smile = fd.Vanilla([80, 90, 100, 110, 120], 1.0, [["put"], ["call"]])
    prices = fd.price(smile, fd.Market(100, 0.01, 0.02), fd.Heston(**LEWIS))
    np.testing.assert_allclose(prices, [puts, calls], rtol=0, atol=1e-8)
    wild = fd.price(fd.Vanilla(200, 10), fd.Market(100), fd.Heston(0.16, 1, 0.16, 2, -0.8))
    assert wild == pytest.approx(4.95212, abs=1e-5)


def test_hard_corners_in_one_batch():
    cases = np.array(
        [
            (101, 1 / 365, 0.04, 1.5, 0.06, 0.9, -0.7),
            (150, 30, 0.04, 0.3, 0.09, 1.5, -0.9),
            (120, 30, 0.09, 0.2, 0.2, 2.0, 0.8),  # moments explode just past the first
            (80, 20, 0.8, 2.0, 0.9, 0.5, -0.3),
            (110, 1, 0.09, 2.0, 0.09, 0.3, -1.0),
            (90, 1, 0.09, 2.0, 0.09, 0.3, 1.0),
            (105, 2, 0.04, 1e-6, 0.09, 1e-5, 0.5),
            (178.7, 29.23, 0.9, 4.56, 0.0044, 0.063, -0.23),
            (49, 8.67, 0.865, 16.2, 0.00275, 0.0094, 0.23),
            (95, 0.5, 0.0, 3.0, 0.2, 0.4, -0.5),
        ]
    )
    strike, expiry, *parameters = cases.T
    prices = fd.price(fd.Vanilla(strike, expiry), fd.Market(100), fd.Heston(*parameters))
    np.testing.assert_allclose(prices, [lewis_call(*case) for case in cases], rtol=0, atol=2e-8)


def test_no_vol_of_vol_is_black_scholes_far_into_the_wings():
    strikes, kinds = np.array([30, 70, 100, 150, 400]), ["put", "put", "call", "call", "call"]
    model = fd.Heston(0.04, 2.0, 0.04, 0.0, -0.5)
    prices = fd.price(fd.Vanilla(strikes, 0.1, kinds), fd.Market(100), model)
    np.testing.assert_allclose(prices, black_scholes(kinds, 100, strikes, 0.1, 0.2), rtol=1e-9)
    assert prices[-1] < 1e-100


def test_far_wings_and_no_randomness():
    wings = fd.Vanilla([200, 50, 1e4, 1], 1 / 365, ["call", "put", "call", "put"])
    prices = fd.price(wings, fd.Market(100), fd.Heston(**ROUGH))
    assert ((prices >= 0) & (prices < 1e-30)).all()
    still = fd.Heston([0.04, 0.0], 1.0, [0.04, 0.0], 0.5, -0.5)
    prices = fd.price(fd.Vanilla(90, [0.0, 1.0]), fd.Market(100, 0.05), still)
    np.testing.assert_allclose(prices, [10, 100 - 90 * np.exp(-0.05)], rtol=1e-14)


def test_digitals_under_curves():
    market = fd.Market(100, *(fd.ZeroCurve(np.array(d) / 365, r) for d, r in CURVES))
    strikes, kinds = [85, 85, 120, 120], ["call", "put"] * 2
    prices = fd.price(fd.Digital(strikes, 1.0, kinds, payout=3), market, fd.Heston(**ROUGH))
    for price, strike, kind in zip(prices, strikes, kinds, strict=True):
        spread = slope(lambda k, kind=kind: quantlib(kind, k, 365, 100, *CURVES), strike, 0.05)
        assert price == pytest.approx(3 * abs(spread), abs=1e-7)


def test_gradient_in_every_parameter():
    contract, market = fd.Vanilla([90, 100, 90], [1, 1, 0], "put"), fd.Market(100, 0.03, 0.01)
    gradient = jax.grad(lambda model: fd.price(contract, market, model).sum())(fd.Heston(**ROUGH))
    for name, value in ROUGH.items():

        def total(x, name=name):
            return sum(quantlib("put", strike, 365, **{name: x}) for strike in (90, 100))

        assert getattr(gradient, name) == pytest.approx(slope(total, value, 1e-3), rel=1e-6)


def test_greeks():
    found = fd.greeks(fd.Vanilla(105, 1.0), fd.Market(100, 0.03, 0.01), fd.Heston(**ROUGH))

    def price(shift=0.0, days=365, **changes):
        vols = {name: (ROUGH[name] ** 0.5 + shift) ** 2 for name in ("v0", "theta")}
        return quantlib("call", 105, days, **vols, **changes)

    def delta(spot=100.0, shift=0.0):
        return slope(lambda x: price(shift, spot=x), spot, 0.1)

    expected = {
        "price": price(),
        "delta": delta(),
        "gamma": slope(delta, 100.0, 0.1),
        "theta": -365 * slope(lambda days: price(days=days), 365, 1),
        "vega": slope(price, 0.0, 1e-3),
        "rho": slope(lambda x: price(rate=x), 0.03, 1e-3),
        "dividend_rho": slope(lambda x: price(dividend_yield=x), 0.01, 1e-3),
        "vanna": slope(lambda x: delta(shift=x), 0.0, 1e-3),
        "volga": slope(lambda x: slope(price, x, 1e-3), 0.0, 1e-3),
    }
    assert {name: getattr(found, name) for name in expected} == pytest.approx(expected, rel=1e-5)


def test_what_cannot_be_priced_is_refused():
    model, market, call = fd.Heston(**ROUGH), fd.Market(100), fd.Vanilla(100, 1)
    with pytest.raises(ValueError, match="Fourier cannot price the option at index 1"):
        mixed = fd.Vanilla(100, 1, exercise=["european", "american"])
        fd.price(mixed, market, model, method=fd.Fourier())
    with pytest.raises(ValueError, match=r"Fourier cannot .* FiniteDifference\(\)"):
        fd.price(call, market, fd.BlackScholes(0.2), method=fd.Fourier())
    with pytest.raises(ValueError, match=r"correlation must be .* -1 to 1, got -70\.0 at index 1"):
        fd.Heston(0.04, 1, 0.04, 0.5, [0, -70])


@pytest.mark.parametrize("name", ["exp", "log", "sqrt", "reciprocal"])
def test_complex_functions_in_every_quadrant(name):
    z = np.geomspace(1e-3, 50, 40)[:, None] * np.exp(1j * np.linspace(-3.14, 3.14, 41))
    found = jax.jit(getattr(complex_math, name))(complex_math.Complex(z.real, z.imag))
    np.testing.assert_allclose(found.real + 1j * found.imag, getattr(np, name)(z), rtol=1e-13)
