"""Merton's and Bates's jumps."""

import dataclasses

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import poisson

import jaxfd as fd
import references

MARKET, GRID, STRIKES = (
    fd.Market(100.0, 0.05, 0.02),
    fd.FiniteDifference(),
    np.array([80, 100, 125.0]),
)
BATES = 0.04, 1.5, 0.05, 0.6, -0.7, 0.8, -0.12, 0.15
# Vol, intensity, mean and deviation: usual, frequent, ruinous, all of one size, and absent.
MERTONS = np.array(
    [
        [0.2, 0.8, -0.12, 0.15],
        [0.1, 20, -0.02, 0.03],
        [0.15, 0.1, -0.9, 0.45],
        [0.05, 2, 0.1, 0],
        [0.2, 0, 0, 0.1],
    ]
)


def series(vol, intensity, mean, deviation, life=1.0):
    count, growth = np.arange(150)[:, None], mean + deviation**2 / 2
    spots = 100 * np.exp(count * growth - intensity * np.expm1(growth) * life)
    vols = np.sqrt(vol**2 + count * deviation**2 / life)
    puts = references.black_scholes("put", spots, STRIKES, life, vols, 0.05, 0.02)
    return np.sum(poisson.pmf(count, intensity * life) * puts, axis=0)


@pytest.mark.parametrize(("method", "error"), [(None, 1e-10), (GRID, 1e-3)])
def test_europeans_match_mertons_series(method, error):
    found = fd.price(
        fd.Vanilla(STRIKES, 1.0, "put"), MARKET, fd.Merton(*MERTONS.T[..., None]), method=method
    )
    np.testing.assert_allclose(found, [series(*row) for row in MERTONS], atol=error)


def test_americans_match_the_published_ones():
    """d'Halluin, Forsyth and Labahn (2004), as refined by Toivanen (2008)."""
    put, model = fd.Vanilla(100.0, 0.25, "put", "american"), fd.Merton(0.15, 0.1, -0.9, 0.45)
    found = fd.price(put, fd.Market([90.0, 100.0, 110.0], 0.05), model)
    np.testing.assert_allclose(found, [10.003822, 3.241251, 1.419803], atol=1e-4)


@pytest.mark.parametrize(
    ("method", "error"), [(None, 1e-7), pytest.param(GRID, 1e-3, marks=pytest.mark.slow)]
)
def test_bates_matches_quantlib(method, error):
    engine = ql.BatesEngine(references.bates_model(100.0, 0.05, 0.02, *BATES), 1e-12, 100_000)
    expected = [
        [
            references.valued(
                references.option("put", x, references.european_exercise(days)), engine
            )
            for x in STRIKES
        ]
        for days in (30, 365, 1825)
    ]
    puts = fd.Vanilla(STRIKES, np.array([[30], [365], [1825]]) / 365, "put")
    np.testing.assert_allclose(
        fd.price(puts, MARKET, fd.Bates(*BATES), method=method), expected, atol=error
    )


@pytest.mark.slow
def test_an_american_under_bates_matches_the_published_one():
    """Salmi, Toivanen and von Sydow (2014)."""
    model = fd.Bates(0.04, 2.0, 0.04, 0.25, -0.5, 0.2, -0.5, 0.4)
    found = fd.price(
        fd.Vanilla(100.0, 0.5, "put", "american"), fd.Market([90.0, 100, 110], 0.03), model
    )
    np.testing.assert_allclose(found, [11.619920, 6.714240, 4.261583], atol=1e-3)


@pytest.mark.parametrize("method", [None, pytest.param(GRID, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "model",
    [fd.Merton(*MERTONS[0]), pytest.param(fd.Bates(*BATES), marks=pytest.mark.slow)],
    ids=["merton", "bates"],
)
def test_theta_counts_the_jumps(model, method):
    found = fd.greeks(fd.Vanilla(STRIKES, 1.0, "put"), MARKET, model, method=method, only="theta")
    sooner, later = fd.price(fd.Vanilla(STRIKES, [[0.999], [1.001]], "put"), MARKET, model)
    np.testing.assert_allclose(found.theta, (sooner - later) / 0.002, atol=5e-3)


def test_the_slope_in_an_intensity_of_zero():
    def put(intensity):
        return fd.price(fd.Vanilla(100.0, 1.0, "put"), MARKET, fd.Merton(0.2, intensity, -0.1, 0.1))

    bumped = (series(0.2, 1e-7, -0.1, 0.1) - series(0.2, 0.0, -0.1, 0.1))[1] / 1e-7
    assert jax.grad(put)(0.0) == pytest.approx(bumped, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [fd.Merton(*MERTONS[0]), fd.Bates(*BATES)], ids=["merton", "bates"]
)
def test_it_is_recovered_from_its_own_vols_and_simulates(model):
    calls = fd.Vanilla(np.linspace(75.0, 125.0, 9), np.array([[0.1], [0.5], [2.0]]))
    prices = fd.price(calls, MARKET, model)
    quotes = fd.Quotes(calls, vol=fd.implied_vol(prices, calls, MARKET).vol)
    fit = fd.calibrate(dataclasses.replace(model, intensity=0.4, jump_vol=0.25), quotes, MARKET)
    np.testing.assert_allclose(jax.tree.leaves(fit.model), jax.tree.leaves(model), rtol=1e-4)
    spots = fd.simulate([0.5], MARKET, model, key=jax.random.key(0), paths=200_000)[:, 0]
    paid = np.exp(-0.025) * np.maximum(spots - 100, 0)
    assert abs(paid.mean() - prices[1, 4]) < 4 * paid.std() / np.sqrt(len(paid))


def test_what_no_method_takes_is_refused():
    put = fd.Vanilla(100.0, 1.0, "put")
    with pytest.raises(ValueError, match="at most 100 jumps expected") as refusal:
        fd.price(put, MARKET, fd.Merton(0.2, 150.0, 0.0, 0.01))
    assert "escape" not in str(refusal.value) and "escrow" not in str(refusal.value)
    with pytest.raises(ValueError, match="one factor without jumps"):
        fd.price(put, MARKET, fd.Merton(*MERTONS[0]), method=fd.ThetaScheme())
