from typing import ClassVar

import jax
import numpy as np
import pytest
import QuantLib as ql
from figures import bumped, digital_call, stacked

import jaxfd as fd
import references
from books import fitted_order

KEY = jax.random.key(0)
MARKET, MODEL = fd.Market(100.0, 0.05, 0.02), fd.BlackScholes(0.3)
PUT = fd.Vanilla(105.0, 0.7, "put")
TRUE_PUT = references.black_scholes("put", 100.0, 105.0, 0.7, 0.3, 0.05, 0.02)


def normal_vol(spot, time):
    return 40 / spot


def assert_within_noise(samples, expected):
    """The mean over keys is within four of its standard errors."""
    error = samples.std(0, ddof=1) / np.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(samples.mean(0) - expected), 4 * error)


@pytest.mark.parametrize(("antithetic", "paths"), [(False, 5000), (True, 2**16)])
def test_intervals_cover_the_true_price(antithetic, paths):
    covered = 0
    for seed in range(200):
        method = fd.MonteCarlo(jax.random.key(seed), paths=paths, antithetic=antithetic)
        found = fd.sample_price(PUT, MARKET, MODEL, method=method)
        covered += float(found.low) <= TRUE_PUT <= float(found.high)
    assert 182 <= covered <= 198


def test_every_greek_of_a_digital():
    digital = fd.Digital(110.0, 0.7)
    methods = [fd.MonteCarlo(jax.random.key(seed), paths=50_000, steps=3) for seed in range(20)]
    samples = np.stack([stacked(fd.greeks(digital, MARKET, MODEL, method=m)) for m in methods])
    expected = bumped(lambda s, *terms: digital_call(s, 110.0, *terms), 100.0, 0.7, 0.3, 0.05, 0.02)
    assert_within_noise(samples, expected)
    np.testing.assert_allclose(samples.mean(0), expected, rtol=0.1)


def test_curves_dividends_and_a_batch_equal_to_its_elements():
    curve, cash = ([0, 73, 365], [0.02, 0.02, 0.07]), [(200, 3.0), (50, 2.0)]
    priced = references.option("call", 100, ql.EuropeanExercise(references.TODAY + 365))
    expected = references.on_grid(priced, references.process(100, 0.3, curve), cash, 100, 400)

    def price(expiry):
        dividends = fd.Dividends([200 / 365, 50 / 365], [3.0, 2.0])
        market = fd.Market(100.0, fd.ZeroCurve([0.2, 1.0], [0.02, 0.07]), 0.0, dividends)
        method = fd.MonteCarlo(KEY, paths=200_000)
        return np.asarray(fd.price(fd.Vanilla(100.0, expiry), market, MODEL, method=method))

    expiries = [1.0, 0.1, 0.3, 0.0, 200 / 365]
    batch = price(expiries)
    assert batch[0] == pytest.approx(expected, abs=0.08)
    np.testing.assert_allclose(batch, [price(expiry) for expiry in expiries], rtol=1e-12)


def test_eulers_bias_is_first_order_and_estimated():
    problem = fd.Vanilla(130.0, 1.0), fd.Market(100.0), fd.LocalVol(normal_vol)
    true = references.cev_call(100.0, 130.0, 1.0, 40.0, 0.0)
    rough, better = (
        fd.sample_price(*problem, method=fd.MonteCarlo(KEY, paths=2**16, steps=n)) for n in (4, 16)
    )
    assert fitted_order([4, 16], [rough.bias, better.bias]) == pytest.approx(1, abs=0.2)
    for found in (rough, better):
        assert found.price - found.bias == pytest.approx(true, abs=3 * float(found.standard_error))
    met = fd.sample_price(*problem, method=fd.MonteCarlo(KEY, paths=2**16, steps=4), tolerance=0.4)
    assert met.steps == 16
    assert met.price == pytest.approx(true, abs=0.4)


def test_sampling_to_a_tolerance():
    method = fd.MonteCarlo(KEY, paths=2**16)
    found = fd.sample_price(PUT, MARKET, MODEL, method=method, tolerance=0.01)
    assert 0.009 < found.high - found.price <= 0.01
    assert found.price == pytest.approx(TRUE_PUT, abs=0.01)
    with pytest.raises(ValueError, match=r"needs at least .* over the limit.*FiniteDifference"):
        fd.sample_price(PUT, MARKET, MODEL, method=method, tolerance=1e-6)


def test_paths_have_the_right_law_and_drop_on_ex_dates():
    market = fd.Market(100.0, 0.05, dividends=fd.Dividends([1.0], [5.0]))
    paths = np.asarray(fd.simulate([0, 0.25, 0.5, 1], market, MODEL, key=KEY, paths=50_000))
    assert paths.shape == (50_000, 4) and (paths[:, 0] == 100).all()
    assert_within_noise(paths[:, 1:], 100 * np.exp([0.0125, 0.025, 0.05]) - [0, 0, 5])
    covariance = np.cov(np.log(paths[:, 1:3]).T)
    np.testing.assert_allclose(covariance, 0.09 * np.array([[0.25, 0.25], [0.25, 0.5]]), rtol=0.03)


class TwoFactors(fd.BlackScholes):
    one_factor: ClassVar[bool] = False


@pytest.mark.parametrize(
    "method",
    [fd.GreensIntegral(), fd.BinomialTree(), fd.MonteCarlo(KEY), fd.LongstaffSchwartz(KEY)],
)
def test_a_second_factor_is_refused(method):
    with pytest.raises(ValueError, match="cannot price"):
        fd.price(PUT, MARKET, TwoFactors(0.3), method=method)


def test_refusals():
    def price(contract):
        return fd.price(contract, MARKET, MODEL, method=fd.MonteCarlo(KEY))

    def step(level):
        return price(fd.Payoff(lambda spot, level: spot > level, 1.0, parameters=[level]))

    for message, attempt in {
        "parameters.*GreensIntegral": lambda: jax.grad(step)(100.0),
        "jax.random.key": lambda: fd.MonteCarlo(0),
        "paths must be an integer": lambda: fd.MonteCarlo(KEY, paths=10**12),
        "must be even": lambda: fd.MonteCarlo(KEY, paths=101),
        "steps in all": lambda: fd.MonteCarlo(KEY, paths=10**8, steps=100),
        "over the limit": lambda: fd.simulate([1.0], MARKET, MODEL, key=KEY, paths=10**9),
        "increasing": lambda: fd.simulate([1.0, 0.5], MARKET, MODEL, key=KEY, paths=1),
    }.items():
        with pytest.raises(ValueError, match=message):
            attempt()
